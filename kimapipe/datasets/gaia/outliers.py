"""Single bad transits. Under Gaussian noise one passes for an error of its whole visit, and hides
a real orbit. A visit that is off as a whole is kept, since that is what the tests look for.
"""

import numpy as np
from numpy.typing import NDArray

from kimapipe.data import Floats
from kimapipe.model.components.base import Point
from kimapipe.model.specification import Specification

OUTLIER_SIGMA = 5  # of the residuals' own scatter; Gaussian noise reaches it once in a million
MOST_OUTLIERS = 0.1  # of the transits; more are the star's noise, and only the worst go
REWEIGHTINGS = 8  # of the robust fit, which has settled by then
CAUCHY_WIDTH = 2.4  # in that scatter; the usual one, which loses 5% on Gaussian noise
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


def sound_transits(linear: Specification, best: Point) -> NDArray[np.bool_]:
    """Which transits to keep, shape (rows,), by a model that is `linear` about its `best` fit."""
    scans = linear.scans
    rows = linear.rows_of(scans)
    columns = linear.linear_columns()[:, rows] / scans.sigma
    if len(scans) <= 2 * len(columns):
        return np.ones(len(scans), bool)  # too few to tell a bad transit from a bad fit
    z = _robust_deviations(columns, linear.residuals(best)[rows] / scans.sigma)
    far = np.abs(z) > max(OUTLIER_SIGMA, np.quantile(np.abs(z), 1 - MOST_OUTLIERS))
    others = (scans.visit[:, None] == scans.visit) & ~np.eye(len(z), dtype=bool)
    # Those of its visit that are nearer to it than to the model.
    agreeing = others & (z / np.where(z, z, 1)[:, None] > 0.5)
    return ~far | (2 * agreeing.sum(axis=1) > others.sum(axis=1))
