"""The three proper motions of the Hipparcos-Gaia Catalog of Accelerations, as a dataset.

A mission's proper motion is the slope of a straight line through the star's path over its window.
The third is the change of the mean position from one window to the other. Both follow exactly from
the first two time integrals of the path at the ends of the windows:

    mean = [F1] / T,    slope = 12 / T^3 (T (F1(start) + F1(end)) / 2 - [F2])
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from kimapipe.data import DAYS_PER_YEAR, REFERENCE_JD, REFERENCE_YEAR, Floats, Target
from kimapipe.datasets.anomaly._view import WindowView
from kimapipe.datasets.anomaly.barycentre import Barycentre
from kimapipe.datasets.anomaly.guesses import other_periods, other_planes
from kimapipe.datasets.anomaly.identity import why_another_star
from kimapipe.datasets.anomaly.table import Anomaly
from kimapipe.datasets.velocities.components import Trend
from kimapipe.model import signal
from kimapipe.model.components.acceleration import Acceleration
from kimapipe.model.components.base import Component
from kimapipe.model.components.keplerian import Keplerian
from kimapipe.model.dataset import Misfit, Noise, Rival, SkyDataset, TestedOrbit, Unexplained
from kimapipe.model.guesses import Guesses, Probe
from kimapipe.model.kind import Test
from kimapipe.model.parameters import NotApplicableError, Preset
from kimapipe.model.priors import LogUniform, ModifiedLogUniform, Prior
from kimapipe.model.specification import Specification
from kimapipe.settings import Settings

if TYPE_CHECKING:
    from kimapipe.drawing.style import Plot
    from kimapipe.model.solution import Solution
    from kimapipe.read.reader import Reader
    from kimapipe.read.settings import IngestSettings

WINDOW_YEARS = np.array([3.36, 2.76])  # of Hipparcos, and of Gaia's third release
# Evenly filled windows misstate the real scans' result by 19% at this period, and more below it.
SHORTEST_SOUND_PERIOD = 5 * DAYS_PER_YEAR
LONGEST_PERIOD = 100_000.0  # days; the anomaly still sees a star on such an orbit
# mas. At 50 pc a 10-day orbit of this size moves its star by 5 m/s. Above the velocities' reach,
# the knee would leave short periods next to no prior, and their limits too few samples.
A0_KNEE = 1e-4
WORST_CHI2 = 18.5  # of the four degrees of freedom of the anomaly; noise exceeds it once in 1000


class AnomalyParts(Settings):
    """The key of a variant that concerns the anomaly."""

    pma: bool = False
    """Fit the Hipparcos-Gaia proper-motion anomaly with the velocities, in place of the epochs."""


@dataclass(frozen=True, eq=False)
class ProperMotions(SkyDataset):
    """Six rows in mas/yr: two for each of Hipparcos, the long-term motion and Gaia.

    The first of each pair is the motion towards the east. The second is that towards the north,
    less the part that is correlated with the first, so that all rows are independent. That change
    of variables has a Jacobian of 1, and leaves the evidence as it is.
    """

    table: Anomaly

    name = "pma"
    title = "the proper-motion anomaly"
    slips = "that hip_id is not another star's"
    unit = "mas/yr"
    rank = 1
    needs = ("rv",)
    replaces: ClassVar = {
        "transits": "the catalogue's Gaia proper motion was made from the same transits, so they "
        "would count twice"
    }
    tests: ClassVar = {
        "anomaly_left": Test(
            "the χ² of the three proper motions about the best fit", tests_agreement=True
        )
    }

    @classmethod
    def make_components(cls, variant: AnomalyParts) -> list[Component]:
        return [Barycentre()]

    @classmethod
    def orbit_priors(cls, preset: Preset) -> dict[str, Prior]:
        return {"period": LogUniform(10, LONGEST_PERIOD), "a0": ModifiedLogUniform(A0_KNEE, 1000)}

    @classmethod
    def relative_cost(cls, variant: AnomalyParts) -> float:
        return 1

    @classmethod
    def reader(cls, settings: IngestSettings) -> Reader:
        from kimapipe.datasets.anomaly.sheet import CatalogueReader

        return CatalogueReader(cls.name, settings)

    @classmethod
    def attach(cls, target: Target, columns: Mapping[str, Any]) -> Target:
        fields: dict[str, Any] = {name: np.array(column) for name, column in columns.items()}
        return replace(target, anomaly=Anomaly(**fields | {"gaia_id": columns.get("gaia_id", "")}))

    @classmethod
    def objections(cls, target: Target) -> dict[str, str]:
        cause = target.anomaly and why_another_star(target, target.anomaly)
        remedy = f"so HIP {target.hip_id} is probably another star; check hip_id"
        return {"another_star": f"{cause}, {remedy}"} if cause else {}

    @classmethod
    def is_in(cls, target: Target) -> bool:
        return target.anomaly is not None

    @classmethod
    def of(cls, target: Target, variant: AnomalyParts) -> Self:
        if target.anomaly:
            return cls(target.anomaly)
        if target.hip_id is None:
            raise NotApplicableError("no proper-motion anomaly; give a hip_id in the target sheet")
        raise NotApplicableError(f"the catalogue `hgca` has no usable row for HIP {target.hip_id}")

    def _decorrelated(self, motions: Floats) -> Floats:
        """The rows, shape (..., 6), of `motions` of shape (..., 3, 2), laid out as the table's."""
        error, (east, north) = self.table.error, np.moveaxis(motions, -1, 0)
        north = north - self.table.correlation * error[:, 1] / error[:, 0] * east
        return np.stack([east, north], axis=-1).reshape(*motions.shape[:-2], 6)

    @property
    def time_jd(self) -> Floats:
        hipparcos, gaia = self.table.epoch
        years = np.concatenate([hipparcos, (hipparcos + gaia) / 2, gaia])
        return REFERENCE_JD + (years - REFERENCE_YEAR) * DAYS_PER_YEAR

    @cached_property
    def values(self) -> Floats:
        return self._decorrelated(self.table.motion)

    @cached_property
    def sigma(self) -> Floats:
        east, north = self.table.error.T
        return np.transpose([east, north * np.sqrt(1 - self.table.correlation**2)]).ravel()

    @property
    def noise(self) -> Sequence[Noise]:
        return [Noise(slice(0, 6))]  # the catalogue's errors are already calibrated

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
    def _weights(self) -> Floats:
        """What each integral adds to a motion; shape (motions 3, axes 2, integrals 2, ends 4)."""
        weights = np.zeros((3, 2, 2, 4))
        between = np.diff(self.table.epoch, axis=0).T
        for mission, length in enumerate(WINDOW_YEARS):
            ends, change = slice(2 * mission, 2 * mission + 2), np.array([-1, 1])
            weights[2 * mission, :, 0, ends] = 6 / length**2
            weights[2 * mission, :, 1, ends] = -12 / length**3 * change
            weights[1, :, 0, ends] = (2 * mission - 1) * change / (length * between)
        return weights

    @property
    def row_weights(self) -> Floats:
        """What each integral adds to a row; shape (axes 2, integrals 2, ends 4, rows 6)."""
        return self._decorrelated(np.einsum("maie,ab->aiemb", self._weights, np.eye(2)))

    def _motions(self, integrals: Callable[[int, Floats], Sequence[Floats]]) -> Floats:
        """The three motions (mas/yr) of a path, shape (..., 3, 2).

        `integrals` takes 0 for east or 1 for north, and years of shape (4,), to the path's first
        and second integral (mas yr and mas yr²), each of shape (..., 4).
        """
        found = [np.stack(integrals(axis, self.ends[axis]), axis=-2) for axis in range(2)]
        return np.einsum("maie,a...ie->...ma", self._weights, np.array(found))

    def orbit_motions(self, orbit: signal.Orbit) -> Floats:
        """An `orbit`'s share (mas/yr) of the three motions, shape (3, 2) or (samples, 3, 2)."""

        def integrals(axis: int, years: Floats) -> list[Floats]:
            time_jd = REFERENCE_JD + years * DAYS_PER_YEAR
            return [each[axis] for each in signal.integrals_on_sky(orbit, time_jd)]

        return self._motions(integrals)

    def orbit_signal(self, orbit: signal.Orbit, parallax: signal.Value) -> Floats:
        return self._decorrelated(self.orbit_motions(orbit))

    def orbit_view(self) -> WindowView:
        return WindowView(self.ends, self.row_weights)

    def motion_columns(self, power: int) -> dict[str, Floats]:
        motions = self._motions(
            lambda _, years: [years**k / math.factorial(k) for k in (power + 1, power + 2)]
        )
        names = signal.SKY_MOTION[power]
        return {name: self._decorrelated(motions * np.eye(2)[i]) for i, name in enumerate(names)}

    def as_motions(self, rows: Floats) -> Floats:
        """Some `rows`, shape (6,), as motions east and north in mas/yr, shape (3, 2)."""
        error, (east, north) = self.table.error, rows.reshape(3, 2).T
        return np.transpose(
            [east, north + self.table.correlation * error[:, 1] / error[:, 0] * east]
        )

    @property
    def projections(self) -> Floats:
        return np.empty((0, len(self)))  # an orbit of a short period averages out

    def doubtful_orbits(self, orbit: signal.Orbit, time_span: float) -> dict[str, np.ndarray]:
        return {"period_short_for_anomaly": np.less(orbit.period, SHORTEST_SOUND_PERIOD)}

    def neighbours(self, part: Keplerian, probe: Probe) -> Iterator[Guesses]:
        if probe.is_exact:
            yield from other_planes(part, probe)
            yield from other_periods(part, probe)

    def rivals(self, null: Specification, unexplained: Unexplained) -> dict[str, list[Rival]]:
        """A steady pull, which shows on the sky and in the velocities."""
        present = {type(part) for part in null.components}
        pull = [part for part in (Acceleration(), Trend(1)) if type(part) not in present]
        return {"acceleration": [Rival(pull)]}

    def misfits(self, orbit: TestedOrbit) -> list[Misfit]:
        chi2 = float(np.sum((orbit.residuals / self.sigma) ** 2))
        return [Misfit("anomaly_left", chi2, WORST_CHI2)]

    def plots(self, solution: Solution, target: Target) -> list[Plot]:
        from kimapipe.datasets.anomaly.figures import anomaly_plot

        return [anomaly_plot(self, solution)]
