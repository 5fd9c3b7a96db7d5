"""Guesses at one orbit of a search model, from its likelihood scanned over period."""

import math
from functools import cached_property

import numpy as np

from kimapipe.data import REFERENCE_JD, Floats
from kimapipe.datasets.velocities.guesses import MOST_VELOCITIES, EccentricScan, adjustments
from kimapipe.model.components.base import Component, Point
from kimapipe.model.components.keplerian import Keplerian
from kimapipe.model.datasets import RadialVelocities, View
from kimapipe.model.model import Model
from kimapipe.model.parameters import TURN, of_orbit
from kimapipe.model.priors import Prior
from kimapipe.model.signal import AU_PER_DAY_IN_MS, ELEMENTS, Orbit
from kimapipe.model.terms import bulk
from kimapipe.sample._mixture import Space
from kimapipe.sample.modes import Mode
from kimapipe.sample.stretch import even_points
from kimapipe.search.scan import PEAKS_KEPT, WIDEST_GUESS, Scan
from kimapipe.simd._blocks import LANES

OVERSAMPLING = 4  # trial frequencies per 1 / time span; a peak then loses under 5% of its height
MOST_FREQUENCIES = (
    1_000_000  # bounds the time and memory of a prior that reaches very short periods
)
LONG_PERIODS = 25  # further trials, even in the prior, where even frequencies are too sparse
EDGE = 1e-9  # of the period's prior, left unscanned at each end
MARGIN = 0.02  # the same for the other priors, whose bounds would trap a guess
SHORTEST_PERIOD = 0.2  # days, for a prior that merely reaches down to zero
PEAKS_REFINED = 24  # get the eccentric templates; more cost time, fewer lose eccentric orbits
EXACT_PEAKS = 6  # of sparse velocities, which join those; the epochs then tell them apart
# Eccentricity and mean anomaly. The scan uses the first; the others catch e up to about 0.95.
TEMPLATES = np.array([(0.1, 0.0), *((0.7, phase * math.pi / 4) for phase in range(8))])
PERIOD_FACTORS = 1.4 ** np.array([-2, -1, 1, 2, 3, 5])  # closer ones would share their modes
ECCENTRIC = (0.5, 0.95)  # the range in which a loud orbit's neighbourhood is tried ...
NEARBY_TRIALS, NEARBY_KEPT = 2048, 6  # ... at this many points, of which the best are annealed
MODERATE_ECCENTRICITY = 0.3  # of the guesses that no peak suggests
# A guess's spread. Wider ones take longer to settle; narrower ones stop short of their mode.
PERIOD_WIDTH = 0.2  # of the resolution of the time span ...
WIDEST_PERIOD = 0.4  # ... and at most this share of the period
ECCENTRICITY_VARIANCE, SCALE_VARIANCE = 0.05, 0.003  # in the unit cube
NARROW = 0.003  # of those variances, for an orbit that is already located


def trial_periods(prior: Prior, time_span: float) -> Floats:
    """Days within a `prior`, rising: even in frequency, and closer near a `time_span` (days)."""
    # However little of the prior lies at the shortest periods, a loud orbit may be there.
    shortest, longest = prior.quantile(np.array([EDGE, 1 - EDGE]))
    shortest = max(shortest, min(SHORTEST_PERIOD, bulk(prior)[0]))
    cycles = time_span * (1 / shortest - 1 / longest)
    count = min(int(OVERSAMPLING * cycles), MOST_FREQUENCIES)
    in_prior = prior.quantile(np.linspace(MARGIN, 1 - MARGIN, LONG_PERIODS))
    return np.sort(np.concatenate([1 / np.linspace(1 / longest, 1 / shortest, count), in_prior]))


class Periodogram(Scan):
    """The likelihood as the period of one orbit varies."""

    _part: Keplerian

    def _name(self, label: str) -> str:
        """The name of the orbit's parameter `label`."""
        return of_orbit(label, self._part.number)

    @cached_property
    def _point(self) -> dict[str, float]:
        """The sampled parameters at the base."""
        return self._model.sampled_at(self._unit)

    @cached_property
    def periods(self) -> Floats:
        """The trial periods, in days."""
        return trial_periods(self._model.priors[self._name("period")], self._model.spec.time_span)

    @property
    def most_calls(self) -> int:
        return len(self.periods) + PEAKS_REFINED * len(TEMPLATES) + EXACT_PEAKS + 4 * LANES

    def _power(self, unit: Floats) -> Floats:
        """The log-likelihood at points of the `unit` cube, shape (points, axes)."""
        return self._model.likelihood.ln_likelihood(unit, exact=False)

    def peaks(self) -> tuple[list[Mode], list[Mode]]:
        power = self._power(self._points(self.periods, *TEMPLATES[0]))
        floor = np.partition(power, len(power) // 2)[len(power) // 2]
        padded = np.concatenate([[-np.inf], power, [-np.inf]])
        tops = np.flatnonzero((power >= padded[:-2]) & (power > padded[2:]))
        tops = tops[np.argsort(-power[tops], kind="stable")[:PEAKS_REFINED]]
        # An eccentric orbit can lose to an alias until its shape is allowed for.
        shapes = len(TEMPLATES)
        e, phase = TEMPLATES[np.arange(len(tops) * shapes) % shapes].T
        unit = self._points(np.repeat(self.periods[tops], shapes), e, phase)
        power = self._power(unit).reshape(-1, shapes)
        found = unit[np.arange(len(tops)) * shapes + power.argmax(axis=1)]
        gain = power.max(axis=1) - floor
        if len(exact := self._in_sparse_velocities()):
            found = np.concatenate([found, exact])
            gain = np.append(gain, self._power(exact) - floor)
            gain[len(tops)] = gain.max()  # the best may only show once the other orbits have moved
        best = np.argsort(-gain, kind="stable")[:PEAKS_KEPT]
        return self._split(self._guesses(found[best], best >= len(tops)), gain[best])

    def _in_sparse_velocities(self) -> Floats:
        """The base with the orbit at the best shapes in a few velocities, shape (points, axes)."""
        spec = self._model.spec
        data = spec.dataset(RadialVelocities)
        if data is None or len(data) > MOST_VELOCITIES:
            return np.empty((0, len(self._unit)))
        point = {name: column[0] for name, column in self._values.items()}
        known = list(spec.linear_columns()[:, spec.rows_of(data)])
        for other in (each for each in spec.orbits if each != self._part):
            timing = (point[of_orbit(name, other.number)] for name in ELEMENTS[:3])
            omega = math.atan2(*(point[of_orbit(f"_rv_{x}", other.number)] for x in ("sin", "cos")))
            known += adjustments(Orbit._make([*timing, 1, omega, 0, 0]), data.time_jd)
        scan = EccentricScan(data.time_jd, data.values, data.errors(point), np.array(known))
        period, e, phase = scan.peaks(self.periods[0], self.periods[-1], EXACT_PEAKS, self._rng)
        return self._points(period, e, phase)

    def other_guesses(self) -> list[Mode]:
        """What a periodogram does not show.

        That is another orbit's period or half of it, where two can share one signal, and a very
        long period.
        """
        others = (each.number for each in self._model.spec.orbits if each != self._part)
        periods = [self._point[of_orbit("period", n)] / k for n in others for k in (1, 2)]
        periods.append(bulk(self._model.priors[self._name("period")])[1])
        points = self._points(np.array(periods), MODERATE_ECCENTRICITY, 0.0)
        return self._guesses(points, False)

    def same_passage(self) -> list[Mode]:
        """Guesses at other periods with the base's periastron passage, if it has long velocities.

        Velocities over part of an orbit fix the date and the pace of that passage, but hardly the
        period. The anomaly cuts the ridge which they leave into separate modes, since it vanishes
        for a period that brings Hipparcos and Gaia to the same phase.
        """
        data = self._model.spec.dataset(RadialVelocities)
        period, e, phase = (self._point[self._name(x)] for x in ELEMENTS[:3])
        if data is None or period < np.ptp(data.time_jd) / 2:
            return []
        middle = (data.time_jd.mean() - REFERENCE_JD) / period + phase / TURN
        periastron = (round(middle) - phase / TURN) * period  # days from the reference epoch
        periods = period * PERIOD_FACTORS
        periods = periods[(self.periods[0] < periods) & (periods < self.periods[-1])]
        shapes = np.maximum(1 - (1 - e) * (period / periods) ** (2 / 3), 0)
        points = self._points(periods, shapes, -TURN * periastron / periods, self._size)
        return self._guesses(points, True)

    def other_passages(self) -> list[Mode]:
        """Guesses close to the base's period, if that orbit is eccentric.

        Such an orbit has a mode for each way of placing its periastron passages among the
        transits, and annealing stops at the first that it meets.
        """
        period, e = (self._point[self._name(x)] for x in ELEMENTS[:2])
        if e < ECCENTRIC[0]:
            return []
        shift, shape, phase = even_points(NEARBY_TRIALS, 3).T
        periods = period * (1 + self._peak_width(period) * (2 * shift - 1))
        shapes = np.interp(shape, (0, 1), ECCENTRIC)
        unit = self._points(periods, shapes, TURN * phase, self._size)
        best = np.argsort(-self._power(unit))[:NEARBY_KEPT]
        return self._guesses(unit[best], True)

    @property
    def _size(self) -> float | None:
        """The orbit's at the base, in mas; None under Thiele-Innes priors."""
        return self._point.get(self._name("_scale"))

    def _peak_width(self, period: Floats | float) -> Floats:
        """How far a guess at each `period` (days) reaches, as a share of that period."""
        return np.minimum(PERIOD_WIDTH * period / self._model.spec.time_span, WIDEST_PERIOD)

    def _noise_as_a0(self, periods: Floats) -> Floats | float:
        """The a0 (mas) of orbits of these `periods` (days) as large as the unexplained scatter."""
        largest: Floats | float = 0.0
        for dataset in self._model.spec.datasets:
            size = dataset.errors(self._point).min()
            if dataset.view is View.LINE_OF_SIGHT:
                size *= self._point["_rough_parallax"] * periods / (2 * math.pi * AU_PER_DAY_IN_MS)
            largest = np.maximum(largest, size)
        return largest

    def _points(
        self,
        period: Floats,
        e: Floats | float,
        phase: Floats | float,
        a0: Floats | float | None = None,
    ) -> Floats:
        """The base with the orbit at each `period` (days), eccentricity `e` and `phase` (rad).

        Its size is `a0` (mas), or else that of the scatter. The arguments have shape (points,), and
        the result (points, axes).
        """
        unit = self._unit[None].repeat(len(period), axis=0)
        given = {"period": period, "eccentricity": e, "mean_anomaly": phase}
        given["_scale"] = self._noise_as_a0(period) if a0 is None else a0
        for label, value in given.items():
            if (name := self._name(label)) in self._model.axes:
                margin = EDGE if label == "period" else MARGIN
                coordinate = np.maximum(self._model.unit_of(name, np.asarray(value)), margin)
                unit[:, self._model.axes.index(name)] = np.minimum(coordinate, 1 - margin)
        return unit

    def _guesses(self, unit: Floats, is_known: np.ndarray | bool) -> list[Mode]:
        """Guesses around peaks at points of the `unit` cube, shape (peaks, axes).

        A guess is narrow, and keeps the peak's shape, if that `is_known` too: shape (peaks,) or ().
        """
        model, anywhere = self._model, self._anywhere
        means, covariances = (x[None].repeat(len(unit), axis=0) for x in anywhere[:2])
        for axis in self._axes:
            name, place, variance = model.axes[axis], unit[:, axis], anywhere.covariance[axis, axis]
            if name == self._name("period"):
                period = model.priors[name].quantile(place)
                reach = period * self._peak_width(period)
                low, high = model.unit_of(name, np.array([period - reach, period + reach]))
                variance = ((high - low) / 2).clip(1e-11, WIDEST_GUESS) ** 2
            elif name == self._name("eccentricity"):
                place = np.where(is_known, place, (0.5 + place) / 2)
                variance = ECCENTRICITY_VARIANCE
            elif name == self._name("_scale"):
                variance = SCALE_VARIANCE
            means[:, axis], covariances[:, axis, axis] = place, variance * NARROW**is_known
        return [*map(Mode, means, covariances)]


class KnownPeak(Periodogram):
    """An orbit that another fit has located."""

    def __init__(
        self,
        model: Model,
        space: Space,
        base: Mode,
        part: Component,
        rng: np.random.Generator,
        start: Point,
    ) -> None:
        """`model`, `space`, `base` and `rng` are as in `Scan`; the `part` is near `start`."""
        super().__init__(model, space, base, part, rng)
        self._start = start

    @property
    def most_calls(self) -> int:
        return LANES

    def peaks(self) -> tuple[list[Mode], list[Mode]]:
        """A guess as broad as a periodogram's, and a narrow one that keeps a loud orbit's shape."""
        period, e, phase, a0 = self._part.orbit(self._start)[:4]
        unit = self._points(np.array([period] * 2), e, phase, a0)
        (mean, covariance, _), broad = self._guesses(unit, np.array([True, False]))
        # At the base the noise still stands for the orbit, and would let the guess drift away.
        for each in self._model.spec.noise_priors:
            if each.name in self._model.axes and each.name in self._start:
                axis, value = self._model.axes.index(each.name), np.array([self._start[each.name]])
                mean[axis] = np.clip(self._model.unit_of(each.name, value)[0], MARGIN, 1 - MARGIN)
        return [Mode(mean, covariance), broad], []

    def other_guesses(self) -> list[Mode]:
        return []

    def without_signal(self) -> list[Mode]:
        return []
