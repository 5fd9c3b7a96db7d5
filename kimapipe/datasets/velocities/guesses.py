"""The search's guesses at an orbit, from the velocities.

An eccentric orbit shows mainly in the handful of points near periastron, so in a few dozen
velocities a circular periodogram ranks its period no higher than hundreds of others. The one here
tries every shape at every period. It fits the velocities alone, and so is cheap enough to.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from kimapipe.data import REFERENCE_JD, Floats
from kimapipe.datasets.velocities._view import velocity_curves
from kimapipe.model.components.keplerian import Keplerian
from kimapipe.model.guesses import Guesses, Probe
from kimapipe.model.parameters import TURN, of_orbit
from kimapipe.model.periodogram import highest_peaks, orbit_guesses, periods_of, size_of, timing_of
from kimapipe.model.signal import Orbit, radial_velocity

if TYPE_CHECKING:
    from kimapipe.datasets.velocities.dataset import RadialVelocities

MOST_VELOCITIES = 100  # more cover the phases well enough for a circular periodogram
OVERSAMPLING = 8  # trial frequencies per 1 / time span; a brief periastron makes thin peaks
MOST_FREQUENCIES = 20_000  # bounds the time, at the expense of the shortest periods
# Eccentricity, and phase in turns. More of them miss fewer orbits, and cost time in proportion.
SHAPES = np.array([(e, k / count) for e, count in ((0.4, 4), (0.7, 12)) for k in range(count)])
# The best peaks are improved by rounds of random steps, each smaller than the last by a factor.
PEAKS_IMPROVED, ROUNDS, TRIES, SHRINKING = 100, 8, 20, 1.4
FIRST_STEP = np.array([0.08, 0.12, 0.05])  # in cycles over the span, eccentricity and turns
ORBITS_KEPT = 6  # the other data then tell them apart
PERIOD_FACTORS = 1.4 ** np.array([-2, -1, 1, 2, 3, 5])  # closer ones would share their modes
CHUNK = 2048  # trials at a time, which keeps the work in cache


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
        """The gain of each of the `trials`, as in `velocity_curves`; shape (trials,)."""
        gains = []
        for start in range(0, len(trials), CHUNK):
            both = velocity_curves(trials[start : start + CHUNK], self._days) / self._errors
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
        span, low = float(np.ptp(self._days)), 1 / longest
        high = min(1 / shortest, low + MOST_FREQUENCIES / (OVERSAMPLING * span))
        steps = int(OVERSAMPLING * span * (high - low)) + 1
        trials = np.empty((steps, len(SHAPES), 3))
        trials[..., 0], trials[..., 1:] = np.linspace(low, high, steps)[:, None], SHAPES
        gains = self._gains(trials.reshape(-1, 3)).reshape(steps, -1)
        tops = highest_peaks(gains.max(axis=1), PEAKS_IMPROVED)
        best, each = trials[tops, gains[tops].argmax(axis=1)], np.arange(len(tops))
        for step in FIRST_STEP / [span, 1, 1] / SHRINKING ** np.arange(ROUNDS)[:, None]:
            moves = rng.standard_normal((len(best), TRIES, 3)) * step
            moves[:, 0] = 0
            tried = np.clip(best[:, None] + moves, [low, 0, -np.inf], [high, 0.95, np.inf])
            gains = self._gains(tried.reshape(-1, 3)).reshape(len(best), TRIES)
            best = tried[each, gains.argmax(axis=1)]
        frequency, e, phase = best[np.argsort(-gains.max(axis=1))[:count]].T
        turns = phase + frequency * (REFERENCE_JD - self._middle)
        return np.array([1 / frequency, e, 2 * math.pi * (turns % 1)])


def eccentric_orbits(data: RadialVelocities, part: Keplerian, probe: Probe) -> Iterator[Guesses]:
    """The best shapes of the orbit `part` of a `probe` in the `data`, if those are sparse."""
    if len(data) > MOST_VELOCITIES:
        return
    spec, point = probe.spec, probe.point
    known = list(spec.linear_columns()[:, spec.rows_of(data)])
    for n in (other.number for other in spec.orbits if other != part):
        omega = point[of_orbit("omega", n)]
        if of_orbit("_rv_sin", n) in point:  # the search has freed the velocities from the sky
            omega = math.atan2(point[of_orbit("_rv_sin", n)], point[of_orbit("_rv_cos", n)])
        known += adjustments(Orbit._make([*timing_of(probe, n), 1, omega, 0, 0]), data.time_jd)
    scan = EccentricScan(data.time_jd, data.values, data.errors(point), np.array(known))
    shortest, longest = periods_of(probe, part.number)[[0, -1]]
    timing = scan.peaks(shortest, longest, ORBITS_KEPT, probe.rng)
    # The best is offered by itself, since the whole model may only favour it once the other orbits
    # have adjusted as they did here.
    for some in np.hsplit(timing, [1]):
        yield orbit_guesses(probe, part.number, list(some), is_close=True)


def same_passage(data: RadialVelocities, part: Keplerian, probe: Probe) -> Iterator[Guesses]:
    """Other periods of the orbit `part` of a `probe`, if the `data` cover under two of its turns.

    Such velocities fix the date and the pace of a periastron passage, but hardly the period. Other
    data can cut the ridge which they leave into separate modes: the anomaly vanishes for a period
    that brings Hipparcos and Gaia to the same phase.
    """
    n = part.number
    period, e, phase = timing_of(probe, n)
    if period < np.ptp(data.time_jd) / 2:
        return
    middle = (data.time_jd.mean() - REFERENCE_JD) / period + phase / TURN
    periastron = (round(middle) - phase / TURN) * period  # days from the reference epoch
    periods, (shortest, longest) = period * PERIOD_FACTORS, periods_of(probe, n)[[0, -1]]
    periods = periods[(shortest < periods) & (periods < longest)]
    shapes = np.maximum(1 - (1 - e) * (period / periods) ** (2 / 3), 0)
    timing = periods, shapes, -TURN * periastron / periods
    yield orbit_guesses(probe, n, timing, size_of(probe, n), is_close=True)
