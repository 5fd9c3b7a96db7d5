"""The columns through which an orbit enters the linear model, from any dataset's NumPy signal.

At a given period, eccentricity and phase, a signal that is linear in the star's displacement is a
sum of the signals of a few orbits of unit size.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from kimapipe.data import Floats
from kimapipe.errors import FitError
from kimapipe.model.signal import Orbit, thiele_innes

if TYPE_CHECKING:
    from kimapipe.model.dataset import Dataset

_QUARTER = np.pi / 2
# The orbit and the parallax (mas) of `check_orbit_signal`. Any will do that have no symmetry.
_TEST_ORBIT, _TEST_PARALLAX = Orbit(437.0, 0.4, 0.9, 1.7, 2.1, 0.6, -0.35), 23.0
_ROUNDING = 1e-7  # of the largest signal


def orbit_columns(
    dataset: Dataset, timing: Floats, plane: Floats | None, parallax: Floats
) -> Floats:
    """The signal per unit of each linear coefficient of an orbit; shape (columns, points, rows).

    Args:
        dataset: Whose signal it is.
        timing: The period (days), eccentricity and mean anomaly (rad), shape (3, points).
        plane: The node (rad) and cos i, shape (2, points). The coefficients are then a0 cos omega
            and a0 sin omega. With None they are A, B, F and G, and then those two times sin i.
        parallax: mas, shape (points,).
    """
    points = timing.shape[1]
    if plane is None:
        node, cos_i = _QUARTER * np.arange(4)[:, None, None], np.zeros(1)
    else:
        node, cos_i = plane
    omega = np.array([[0], [_QUARTER]])
    *elements, parallax = np.broadcast_arrays(*timing, 1.0, omega, node, cos_i, parallax)
    orbit = Orbit(*(each.reshape(-1, 1) for each in elements))
    signals = dataset.orbit_signal(orbit, parallax.reshape(-1, 1))
    if plane is not None:
        return signals.reshape(2, points, -1)
    # Half a turn of the node reverses the motion on the sky, and keeps that in depth.
    first, opposite = signals.reshape(2, 2, 2, points, -1)
    (a, f), (b, g) = (first - opposite) / 2
    return np.array([a, b, -f, -g, *(first[0] + opposite[0]) / 2])


def check_orbit_signal(dataset: Dataset) -> None:
    """Raise FitError unless the columns add up to the `dataset`'s own signal of an orbit."""
    orbit, depth = _TEST_ORBIT, dataset.sees_line_of_sight
    tilted = orbit.a0 * np.sqrt(1 - orbit.cos_i**2) * depth
    weights = [
        *thiele_innes(*orbit[3:]),
        tilted * np.cos(orbit.omega),
        tilted * np.sin(orbit.omega),
    ]
    timing, parallax = np.array(orbit[:3])[:, None], np.array([_TEST_PARALLAX if depth else 1.0])
    summed = weights @ orbit_columns(dataset, timing, None, parallax)[:, 0]
    direct = dataset.orbit_signal(orbit, _TEST_PARALLAX)
    if not np.abs(summed - direct).max() <= _ROUNDING * np.abs(direct).max():
        remedy = "set sees_line_of_sight if it depends on the motion in depth or on the parallax"
        raise FitError(
            f"orbit_signal of {type(dataset).__name__} must be linear in the star's displacement"
            + ("" if depth else f" on the sky; {remedy}")
        )
