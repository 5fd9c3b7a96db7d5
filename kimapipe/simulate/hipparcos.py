"""The row that a simulated star would have in the Hipparcos-Gaia catalogue."""

from collections.abc import Mapping, Sequence

import erfa
import numpy as np

from kimapipe.data import DAYS_PER_YEAR, REFERENCE_JD, REFERENCE_YEAR, Floats
from kimapipe.datasets.anomaly.table import Anomaly
from kimapipe.model import signal

MAS = np.radians(1 / 3.6e6)
EPOCH = np.array([[1991.1, 1991.4], [2016.05, 2015.9]])  # as in `Anomaly`
WINDOWS = (3.36, 2.76)  # years
CORRELATION = np.array([0.2, -0.3, 0.0])
NODES = 48  # of the integral over a window


def _directions(
    values: Mapping[str, float], orbits: Sequence[signal.Orbit], place: Floats, years: Floats
) -> Floats:
    """Vectors towards a star that moves straight through space, at some `years`; (3, dates).

    The other arguments are those of `catalogue_row`.
    """
    (ra, dec), since = np.radians(place), years - REFERENCE_YEAR
    time_jd = REFERENCE_JD + since * DAYS_PER_YEAR
    across = np.array(signal.sky_motion(values, time_jd))
    across += sum(np.array(signal.orbit_on_sky(orbit, time_jd)) for orbit in orbits)
    across += np.outer([values.get(f"frame_spin_{x}", 0) for x in ("ra", "dec")], since)
    receding = values.get("radial_velocity", 0) * values["parallax"] / signal.KM_S_PER_AU_YEAR
    towards, east = erfa.s2c(ra, dec), np.array([-np.sin(ra), np.cos(ra), 0])
    basis = np.transpose([east, np.cross(towards, east), towards])
    return basis @ np.vstack([across * MAS, 1 + receding * MAS * since])


def catalogue_row(
    rng: np.random.Generator,
    values: Mapping[str, float],
    orbits: Sequence[signal.Orbit],
    place: Floats,
    error: float = 0.7,
) -> Anomaly:
    """Observe a star with Hipparcos.

    Args:
        rng: Gives the noise.
        values: The star's parameters by their names in a fit, in those units.
        orbits: Of its photocentre.
        place: The right ascension and declination (degrees) from which its offsets count.
        error: Of Hipparcos's position (mas), and of its motion (mas/yr).
    """
    x, weights = np.polynomial.legendre.leggauss(NODES)
    mean, slope = np.zeros((2, 2, 2))  # radians, by mission and axis
    for (mission, axis), centre in np.ndenumerate(EPOCH):
        years = centre + x * WINDOWS[mission] / 2
        angles = np.unwrap(erfa.c2s(_directions(values, orbits, place, years).T))
        mean[mission, axis] = angles[axis] @ weights / 2
        shrink = np.cos(angles[1].mean()) if axis == 0 else 1
        slope[mission, axis] = shrink * angles[axis] @ (weights * x) * 3 / WINDOWS[mission]
    travel = (mean[1] - mean[0] + np.pi) % (2 * np.pi) - np.pi
    between = travel * [np.cos(mean[:, 1].mean()), 1] / (EPOCH[1] - EPOCH[0])
    errors = np.array([[error, error], error / (EPOCH[1] - EPOCH[0]), [0.02, 0.02]])
    east, other = rng.standard_normal((2, 3))
    noise = np.transpose([east, CORRELATION * east + np.sqrt(1 - CORRELATION**2) * other])
    return Anomaly(
        np.array([slope[0], between, slope[1]]) / MAS + errors * noise,
        errors,
        CORRELATION,
        EPOCH,
        np.array([values["parallax"], 0.02]),
        position=np.degrees(mean[1]),
        nonlinear=np.zeros(2),
    )
