"""Eccentric orbits in a few dozen velocities.

Such an orbit shows mainly in the handful of points near periastron, so a circular periodogram ranks
its period no higher than hundreds of others. This one tries every shape at every period. It fits
the velocities alone, and so is cheap enough to.
"""

import math
from functools import cache

import numpy as np

from kimapipe.data import REFERENCE_JD, Floats
from kimapipe.model.signal import Orbit, eccentric_anomaly, radial_velocity

MOST_VELOCITIES = 100  # more cover the phases well enough for a circular periodogram
OVERSAMPLING = (
    8  # trial frequencies per 1 / time span; a periastron is brief, so the peaks are thin
)
MOST_FREQUENCIES = 20_000  # bounds the time, at the expense of the shortest periods
# Eccentricity, and phase in turns. More of them miss fewer orbits, and cost time in proportion.
SHAPES = np.array([(e, k / count) for e, count in ((0.4, 4), (0.7, 12)) for k in range(count)])
# The best peaks are improved by rounds of random steps, each half the size of the last.
PEAKS_IMPROVED, ROUNDS, TRIES = 100, 4, 30
FIRST_STEP = np.array([0.08, 0.12, 0.05])  # in cycles over the span, eccentricity and turns
# The curves are looked up in a table, of this many eccentricities below 1 and phases.
ECCENTRICITIES, PHASES = 40, 2048
CHUNK = 2048  # trials at a time, which keeps the work in cache


@cache
def _table() -> Floats:
    """The cosine and sine of the true anomaly, shape (2, ECCENTRICITIES * PHASES)."""
    e = np.arange(ECCENTRICITIES)[:, None] / ECCENTRICITIES
    anomaly = eccentric_anomaly(2 * math.pi * (np.arange(PHASES) + 0.5) / PHASES, e)
    distance = 1 - e * np.cos(anomaly)
    curves = (np.cos(anomaly) - e, np.sqrt(1 - e**2) * np.sin(anomaly))
    return np.array([(each / distance).ravel() for each in curves])


def _curves(trials: Floats, days: Floats) -> Floats:
    """The two curves of which an orbit's velocities are a sum, shape (2, trials, rows).

    `trials` has the frequency (1/d), the eccentricity and the phase (turns) at day 0, with shape
    (trials, 3). `days` has shape (rows,).
    """
    frequency, e, phase = trials.T[:, :, None]
    steps = np.floor((frequency * days + phase) * PHASES).astype(np.int64) % PHASES
    row = np.clip(np.rint(e * ECCENTRICITIES), 0, ECCENTRICITIES - 1).astype(np.int64)
    return _table().take(row * PHASES + steps, axis=1)


def adjustments(orbit: Orbit, time_jd: Floats) -> list[Floats]:
    """The changes that an `orbit` can make to its velocities at `time_jd`, each of shape (rows,).

    One that was fitted alone has bent to take up some of the orbit that is sought.
    """
    curve, step = radial_velocity(orbit, 1, time_jd), 1e-6
    free = ("period", "eccentricity", "mean_anomaly", "omega")
    moved = (orbit._replace(**{name: getattr(orbit, name) * (1 - step)}) for name in free)
    return [curve, *(radial_velocity(each, 1, time_jd) - curve for each in moved)]


class EccentricScan:
    """The chi² that an orbit takes out of some velocities, beside terms that are already known."""

    def __init__(self, time_jd: Floats, values: Floats, errors: Floats, known: Floats) -> None:
        """Take the `values` and `errors` (m/s) at `time_jd`, each of shape (rows,).

        `known` has the columns of the other terms, shape (terms, rows).
        """
        self._middle = float(time_jd.mean())
        self._days, self._errors = time_jd - self._middle, errors
        self._absorbed = np.linalg.qr((known[known.any(axis=1)] / errors).T)[0]
        self._left = values / errors - self._absorbed @ (self._absorbed.T @ (values / errors))

    def _gains(self, trials: Floats) -> Floats:
        """That of each of the `trials`, which are as in `_curves`; shape (trials,)."""
        gains = []
        for start in range(0, len(trials), CHUNK):
            both = _curves(trials[start : start + CHUNK], self._days) / self._errors
            taken, (a, b) = both @ self._absorbed, both @ self._left
            aa, ab, bb = (
                np.einsum("kr,kr->k", both[i], both[j]) - np.einsum("kr,kr->k", taken[i], taken[j])
                for i, j in ((0, 0), (0, 1), (1, 1))
            )
            # The ridge keeps a curve that the known terms absorb from seeming to fit.
            aa, bb = (x + 1e-4 * np.mean(self._errors**-2.0) for x in (aa, bb))
            gains.append((a * a * bb - 2 * a * b * ab + b * b * aa) / (aa * bb - ab * ab))
        return np.concatenate(gains)

    def peaks(
        self, shortest: float, longest: float, count: int, rng: np.random.Generator
    ) -> Floats:
        """The best `count` orbits with periods from `shortest` to `longest` (days), found by `rng`.

        Returns their periods (days), eccentricities and mean anomalies (rad) at the reference
        epoch, shape (3, at most count).
        """
        span, low, high = float(np.ptp(self._days)), 1 / longest, 1 / shortest
        steps = min(int(OVERSAMPLING * span * (high - low)) + 1, MOST_FREQUENCIES)
        trials = np.empty((steps, len(SHAPES), 3))
        trials[..., 0], trials[..., 1:] = np.linspace(low, high, steps)[:, None], SHAPES
        gains = self._gains(trials.reshape(-1, 3)).reshape(steps, -1)
        power = np.pad(gains.max(axis=1), 1, constant_values=-np.inf)
        tops = np.flatnonzero((power[1:-1] >= power[:-2]) & (power[1:-1] > power[2:]))
        tops = tops[np.argsort(-power[1:-1][tops])[:PEAKS_IMPROVED]]
        best, each = trials[tops, gains[tops].argmax(axis=1)], np.arange(len(tops))
        for step in FIRST_STEP / [span, 1, 1] / 2 ** np.arange(ROUNDS)[:, None]:
            moves = rng.standard_normal((len(best), TRIES, 3)) * step
            moves[:, 0] = 0
            tried = np.clip(best[:, None] + moves, [low, 0, -np.inf], [high, 0.95, np.inf])
            gains = self._gains(tried.reshape(-1, 3)).reshape(len(best), TRIES)
            best = tried[each, gains.argmax(axis=1)]
        frequency, e, phase = best[np.argsort(-gains.max(axis=1))[:count]].T
        turns = phase + frequency * (REFERENCE_JD - self._middle)
        return np.array([1 / frequency, e, 2 * math.pi * (turns % 1)])
