"""Measurements that are the mean or the slope of a star's path over a mission's window.

Both follow exactly from the first two time integrals of the path at the ends of the window:

    mean = [F1] / T,    slope = 12 / T^3 (T (F1(start) + F1(end)) / 2 - [F2])
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from kimapipe.data import DAYS_PER_YEAR, REFERENCE_JD, REFERENCE_YEAR, Floats
from kimapipe.datasets.anomaly._view import WindowView
from kimapipe.model import signal
from kimapipe.model.dataset import Noise, SkyDataset

WINDOW_YEARS = np.array([3.36, 2.76])  # of Hipparcos, and of Gaia's third release


def mean_and_slope(mission: int) -> tuple[Floats, Floats]:
    """What each integral adds to the mean and to the slope over the window of a `mission`.

    Each has shape (axes 2, integrals 2, ends 4). Hipparcos is mission 0, and Gaia 1.
    """
    (mean, slope), length = np.zeros((2, 2, 2, 4)), WINDOW_YEARS[mission]
    ends, change = slice(2 * mission, 2 * mission + 2), np.array([-1, 1])
    mean[:, 0, ends] = change / length
    slope[:, 0, ends], slope[:, 1, ends] = 6 / length**2, -12 / length**3 * change
    return mean, slope


class WindowAverages(SkyDataset):
    """Pairs of measurements towards the east and the north, with correlated errors.

    The first row of each pair is the one towards the east. The second is that towards the north,
    less the part that is correlated with the first, so that all rows are independent. That change
    of variables has a Jacobian of 1, and leaves the evidence as it is.

    The `table` has the `error`, shape (pairs, 2), the `correlation`, shape (pairs,), and the
    missions' central `epoch`, as in `Anomaly`.
    """

    table: Any

    @property
    @abstractmethod
    def measured(self) -> Floats:
        """The measurements towards the east and the north, shape (pairs, 2)."""

    @property
    @abstractmethod
    def pair_weights(self) -> Floats:
        """What each integral adds to each pair; shape (pairs, axes 2, integrals 2, ends 4)."""

    @property
    def _leaning(self) -> Floats:
        """How far each pair's noise towards the north follows that towards the east; (pairs,)."""
        return self.table.correlation * self.table.error[:, 1] / self.table.error[:, 0]

    def as_rows(self, pairs: Floats) -> Floats:
        """The rows, shape (..., rows), of some `pairs` of shape (..., pairs, 2)."""
        east, north = np.moveaxis(pairs, -1, 0)
        return np.stack([east, north - self._leaning * east], -1).reshape(*pairs.shape[:-2], -1)

    def as_pairs(self, rows: Floats) -> Floats:
        """The inverse of `as_rows`, for some `rows`."""
        east, north = rows[..., ::2], rows[..., 1::2]
        return np.stack([east, north + self._leaning * east], -1)

    @cached_property
    def values(self) -> Floats:
        return self.as_rows(self.measured)

    @cached_property
    def sigma(self) -> Floats:
        east, north = self.table.error.T
        return np.transpose([east, north * np.sqrt(1 - self.table.correlation**2)]).ravel()

    @property
    def noise(self) -> Sequence[Noise]:
        return [Noise(slice(0, len(self)))]  # the catalogue's errors are already calibrated

    @property
    def visit(self) -> None:
        return None

    def _arrays(self) -> list[np.ndarray]:
        return [self.time_jd, self.values, self.sigma, np.repeat(self.table.correlation, 2)]

    @cached_property
    def ends(self) -> Floats:
        """Years from the reference epoch to each window's start and end, shape (2, 4).

        East comes before north, and Hipparcos before Gaia.
        """
        centres = self.table.epoch.T[:, :, None] - REFERENCE_YEAR
        return (centres + WINDOW_YEARS[:, None] * [-0.5, 0.5]).reshape(2, 4)

    @cached_property
    def _row_weights(self) -> Floats:
        """What each integral adds to a row; shape (axes 2, integrals 2, ends 4, rows)."""
        return self.as_rows(np.einsum("maie,ab->aiemb", self.pair_weights, np.eye(2)))

    def _by_axis(self, integrals: Callable[[int, Floats], Sequence[Floats]]) -> Floats:
        """What a path adds to the rows through the east and the north; shape (2, ..., rows).

        `integrals` takes 0 for east or 1 for north, and years of shape (4,), to the path's first
        and second integral (mas yr and mas yr²), each of shape (..., 4).
        """
        found = [np.stack(integrals(axis, self.ends[axis]), axis=-2) for axis in range(2)]
        return np.einsum("aier,a...ie->a...r", self._row_weights, np.array(found))

    def _of_power(self, power: int) -> Floats:
        """The rows of the path t^power / power! towards the east and the north, shape (2, rows)."""
        return self._by_axis(
            lambda _, years: [years**k / math.factorial(k) for k in (power + 1, power + 2)]
        )

    def motion_columns(self, power: int) -> dict[str, Floats]:
        return dict(zip(signal.SKY_MOTION[power], self._of_power(power), strict=True))

    def orbit_signal(self, orbit: signal.Orbit, parallax: signal.Value) -> Floats:
        def integrals(axis: int, years: Floats) -> list[Floats]:
            time_jd = REFERENCE_JD + years * DAYS_PER_YEAR
            return [each[axis] for each in signal.integrals_on_sky(orbit, time_jd)]

        # Those integrals leave out the orbit's mean, which is -3e/2 along the major axis.
        north, east = -1.5 * orbit.eccentricity * np.array(signal.thiele_innes(*orbit[3:])[:2])
        of_east, of_north = self._of_power(0)
        return self._by_axis(integrals).sum(axis=0) + east * of_east + north * of_north

    def orbit_view(self) -> WindowView:
        return WindowView(self.ends, self._row_weights, self._of_power(0))

    @property
    def projections(self) -> Floats:
        return np.empty((0, len(self)))  # an orbit of a short period averages out
