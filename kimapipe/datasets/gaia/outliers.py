"""What an orbit leaves of the transits: single bad ones, and noise that a visit shares."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from kimapipe.data import Floats
from kimapipe.datasets.gaia.noise import JITTER, VISIT_JITTER
from kimapipe.model.dataset import Misfit, TestedOrbit

if TYPE_CHECKING:
    from kimapipe.datasets.gaia.dataset import AlongScan

OUTLIER_SIGMA = 5  # of the residuals' own scatter; Gaussian noise reaches it once in a million
MOST_OUTLIERS = 0.1  # of the transits; more are the star's noise, and only the worst go
REWEIGHTINGS = 8  # of the robust fit, which has settled by then
CAUCHY_WIDTH = 2.4  # in that scatter; the usual one, which loses 5% on Gaussian noise
SHARED_NOISE = 0.5  # in errors of a transit; an orbit that leaves less leaves none to detect
# Real stars have calibration errors. Those under this share of the signal cannot have made it.
SMALL_RESIDUALS = 0.2
_SD_PER_MEDIAN = 1.4826  # of a Gaussian's absolute value


def _robust_deviations(columns: Floats, residuals: Floats) -> Floats:
    """What a fit with Cauchy weights leaves, in units of its scatter or of the errors if larger.

    `columns`, shape (parameters, rows), and `residuals`, shape (rows,), are divided by the errors.
    """
    left = residuals
    for _ in range(REWEIGHTINGS):
        deviations = left / max(1, _SD_PER_MEDIAN * np.median(np.abs(left)))
        root = (1 + (deviations / CAUCHY_WIDTH) ** 2) ** -0.5
        left = residuals - np.linalg.lstsq((columns * root).T, residuals * root)[0] @ columns
    # The fit takes up as many of the residuals as it has parameters.
    scatter = _SD_PER_MEDIAN * np.median(np.sort(np.abs(left))[len(columns) :])
    return left / max(1, scatter)


def sound_transits(scans: AlongScan, columns: Floats, residuals: Floats) -> NDArray[np.bool_]:
    """Which of the `scans` to keep; `columns` and `residuals` are as in `Dataset.sound_rows`.

    Under Gaussian noise one bad transit passes for an error of its whole visit, and hides a real
    orbit. A visit that is off as a whole is kept, since that is what the tests look for.
    """
    if len(scans) <= 2 * len(columns):
        return np.ones(len(scans), bool)  # too few to tell a bad transit from a bad fit
    z = _robust_deviations(columns / scans.sigma, residuals / scans.sigma)
    far = np.abs(z) > max(OUTLIER_SIGMA, np.quantile(np.abs(z), 1 - MOST_OUTLIERS))
    others = (scans.visit[:, None] == scans.visit) & ~np.eye(len(z), dtype=bool)
    # Those of its visit that are nearer to it than to the model.
    agreeing = others & (z / np.where(z, z, 1)[:, None] > 0.5)
    return ~far | (2 * agreeing.sum(axis=1) > others.sum(axis=1))


def shared_noise_left(scans: AlongScan, orbit: TestedOrbit) -> Misfit:
    """The noise that an `orbit` leaves within visits of the `scans`, in errors of a transit."""
    error = math.hypot(np.median(scans.sigma), np.median(orbit.draws[JITTER.name]))
    shared = float(np.quantile(orbit.draws[VISIT_JITTER.name], 0.16)) / error
    size = float(scans.less_baseline(orbit.signal).std()) / error
    limit = max(orbit.noise_limit, SMALL_RESIDUALS * size)
    return Misfit("residuals", shared, limit, suggests_orbit=shared >= SHARED_NOISE)
