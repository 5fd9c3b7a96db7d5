"""Further modes of a loud orbit that the epochs see only in part.

The epochs leave a narrow ridge of periods, which Hipparcos's one position cuts into separate modes.
A wrong one fits that position, and leaves the epochs to a large jitter.
"""

from collections.abc import Callable, Iterator

import numpy as np

from kimapipe.data import Floats, Values
from kimapipe.datasets.anomaly.guesses import best_by_period
from kimapipe.datasets.gaia.noise import JITTER
from kimapipe.model.components.keplerian import Keplerian
from kimapipe.model.guesses import Guesses, Probe
from kimapipe.model.parameters import of_orbit
from kimapipe.model.periodogram import LOUD_GAIN
from kimapipe.model.signal import ELEMENTS

STARTS, STEPS = 64, 30  # of the least squares; more miss fewer modes, and cost time in proportion
LONGEST_START = 20  # time spans of the epochs; the ridge of any longer orbit passes through there
DIFFERENCE = 1e-6  # of ln P, e and the mean anomaly, for the derivatives
FIRST_DAMPING, DAMPING_STEP = 1e-2, 5
MOST_ECCENTRIC = 0.99
LEAST_JITTER = 0.3  # in errors, for a guess that leaves no excess


def ridge_modes(part: Keplerian, probe: Probe) -> Iterator[Guesses]:
    """Guesses at the other modes of the orbit `part` of a `probe`, if it is loud and long."""
    names, scans = [of_orbit(x, part.number) for x in ELEMENTS[:3]], probe.spec.datasets[0]
    span = np.ptp(scans.time_jd)
    if not set(names) <= set(probe.sampled) or probe.gain < LOUD_GAIN:
        return
    if probe.point[names[0]] < span:
        return
    yield best_by_period(part, probe)

    def values(timing: Floats) -> Values:
        return dict(zip(names, (np.exp(timing[:, 0]), *timing.T[1:]), strict=True))

    def residuals(timing: Floats) -> Floats:
        """Without any jitter, so that the epochs lead."""
        return probe.residuals(values(timing) | {JITTER.name: np.zeros(len(timing))})

    levels = probe.rng.random((STARTS, 3))
    starts = levels * [np.log(2 * LONGEST_START), MOST_ECCENTRIC, 2 * np.pi]
    starts[:, 0] += np.log(span / 2)
    timing, chi2, widths = _least_squares(residuals, starts)
    excess = np.sqrt(np.maximum(chi2 / len(scans) - 1, LEAST_JITTER**2))
    jitter, found = excess * np.median(scans.sigma), values(timing)
    widths *= np.hypot(1, excess)[:, None]
    widths[:, 0] *= found[names[0]]
    spreads = dict(zip(names, widths.T, strict=True)) | {JITTER.name: jitter / 4}
    yield Guesses(found | {JITTER.name: jitter}, spreads)


def _least_squares(
    residuals: Callable[[Floats], Floats], starts: Floats
) -> tuple[Floats, Floats, Floats]:
    """Descend from many `starts` at once, shape (starts, 3), by Levenberg and Marquardt's method.

    `residuals` takes ln P, e and the mean anomaly to residuals in errors, shape (starts, rows).
    Returns where each ends, its chi², and the width of each element with the other two held.
    """
    timing, left = starts, residuals(starts)
    damping = np.full((len(starts), 1, 1), FIRST_DAMPING)
    for _ in range(STEPS):
        moved = residuals((timing[:, None] + DIFFERENCE * np.eye(3)).reshape(-1, 3))
        slopes = np.nan_to_num(moved.reshape(len(timing), 3, -1) - left[:, None]) / DIFFERENCE
        normal = slopes @ slopes.swapaxes(1, 2) + np.eye(3)
        step = np.linalg.solve(normal + damping * normal * np.eye(3), slopes @ left[..., None])
        tried = timing - np.nan_to_num(step[..., 0]).clip(-1, 1)
        tried[:, 1] = tried[:, 1].clip(0, MOST_ECCENTRIC)
        new = residuals(tried)
        is_better = (np.sum(new**2, axis=1) < np.sum(left**2, axis=1))[:, None]
        timing, left = np.where(is_better, tried, timing), np.where(is_better, new, left)
        damping *= np.where(is_better, 1 / DAMPING_STEP, DAMPING_STEP)[..., None]
    chi2 = np.nan_to_num(np.sum(left**2, axis=1))
    return timing, chi2, normal.diagonal(axis1=1, axis2=2) ** -0.5
