"""The blind search: locate the posterior's modes, adding one orbit at a time.

It only shapes the guide. A mode that it gets wrong costs time, and the evidence stays unbiased.
"""

import math
from collections.abc import Iterator

import numpy as np

from kimapipe.data import Floats
from kimapipe.model.layout import Integrate
from kimapipe.model.model import Model, split_name
from kimapipe.model.observations import Observations
from kimapipe.model.signal import AU_PER_DAY_IN_MS
from kimapipe.model.terms import Priors, Values, bulk
from kimapipe.sample._mixture import Mixture, Space
from kimapipe.sample.engine import Goal
from kimapipe.sample.modes import Mode, climb, distinct, enclose, whole_prior

OVERSAMPLING = 4  # trial frequencies per 1 / time span
MOST_FREQUENCIES = 1_000_000
PEAKS_REFINED = 24
PEAKS_CLIMBED = 7
RIVAL_GAIN = 0.6  # of the best peak; the templates catch more than this of any true orbit
ECCENTRIC_TEMPLATES = [(0.7, phase * math.pi / 4) for phase in range(8)]
MODES_CARRIED = 6
BASES = 3  # solutions with one orbit fewer to build on ...
BASE_LN_Z = 8  # ... if they are within this of the best


def space_of(model: Model) -> Space:
    return Space(model.periodic, model.relabellings)


def _trial_periods(model: Model, n: int) -> Floats:
    """Even in frequency, and closer than that where periods approach the time span."""
    prior = model.priors[f"period_{n}"]
    shortest, longest = prior.quantile(np.array([1e-4, 1 - 1e-4]))
    cycles = np.ptp(model.observations.time_jd) * (1 / shortest - 1 / longest)
    even = np.linspace(1 / longest, 1 / shortest, min(int(OVERSAMPLING * cycles), MOST_FREQUENCIES))
    return np.sort(np.concatenate([1 / even, prior.quantile(np.linspace(0.02, 0.98, 25))]))


def _noise_as_a0(model: Model, values: Values, periods: Floats) -> Floats:
    """The a0 of an orbit as large as the scatter that is still unexplained."""
    scatter = [
        math.sqrt(model.observations.variance[group.rows].min() + values[group.jitter][0] ** 2)
        for group in model.observations.noise
    ]
    a0 = np.full_like(periods, scatter[0])
    if len(scatter) > 1:
        per_velocity = values["_rough_parallax"][0] * periods / (2 * math.pi * AU_PER_DAY_IN_MS)
        a0 = np.maximum(a0, min(scatter[1:]) * per_velocity)
    return a0


class _Scan:
    """The likelihood as a periodogram: orbit n varies while the rest stays at a known mode."""

    def __init__(self, model: Model, space: Space, base: Mode, n: int) -> None:
        self._model, self._space, self._base, self._n = model, space, base, n
        self._unit = np.where(space.periodic, base.mean % 1, base.mean)
        self._values = model.complete(self._unit[None], None).values
        self._span = float(np.ptp(model.observations.time_jd))

    def _points(self, period: Floats, e: Floats | float, phase: Floats | float) -> Floats:
        unit = np.tile(self._unit, (len(period), 1))
        scale = _noise_as_a0(self._model, self._values, period)
        given = {"period": period, "eccentricity": e, "mean_anomaly": phase, "_scale": scale}
        for axis in self._model.axes_of(self._n):
            name = self._model.axes[axis]
            stem = split_name(name)[0]
            margin = 1e-5 if stem == "period" else 0.02
            coordinate = self._model.unit_of(name, np.atleast_1d(given[stem]))
            unit[:, axis] = np.clip(coordinate, margin, 1 - margin)
        return unit

    def peaks(self) -> Floats:
        """The most promising periods and eccentric shapes, as points of the unit cube."""
        periods = _trial_periods(self._model, self._n)
        power = self._model.likelihood.ln_likelihood(self._points(periods, 0.1, 0.0))
        floor = np.median(power)
        padded = np.concatenate([[-np.inf], power, [-np.inf]])
        tops = np.flatnonzero((power >= padded[:-2]) & (power > padded[2:]))
        tops = tops[np.argsort(-power[tops], kind="stable")[:PEAKS_REFINED]]
        # An eccentric orbit can lose to an alias until its shape is allowed for.
        e, phase = np.tile(np.array([(0.1, 0.0), *ECCENTRIC_TEMPLATES]).T, len(tops))
        shapes = len(ECCENTRIC_TEMPLATES) + 1
        unit = self._points(np.repeat(periods[tops], shapes), e, phase)
        power = self._model.likelihood.ln_likelihood(unit).reshape(-1, shapes)
        gain = power.max(axis=1) - floor
        best = np.argsort(-gain, kind="stable")[:PEAKS_CLIMBED]
        best = best[gain[best] >= RIVAL_GAIN * gain.max() - 2]
        return unit[best * shapes + power[best].argmax(axis=1)]

    def guess(self, unit: Floats | None) -> Mode:
        """A component around a peak, or around the orbit's whole prior."""
        model, own = self._model, self._model.axes_of(self._n)
        prior = whole_prior(self._space)
        mean, covariance = self._base.mean.copy(), self._base.covariance.copy()
        covariance[own, :] = covariance[:, own] = 0
        covariance[own, own] = prior.covariance[own, own]
        mean[own] = prior.mean[own]
        if unit is None:
            return Mode(mean, covariance)
        mean[own] = unit[own]
        for axis in own:
            name = model.axes[axis]
            stem = split_name(name)[0]
            if stem == "period":
                period = model.priors[name].quantile(unit[[axis]])
                width = min(0.2 * period[0] / self._span, 0.4)
                ends = model.unit_of(name, period * [1 - width, 1 + width])
                covariance[axis, axis] = np.clip(np.ptp(ends) / 2, 1e-8, 0.3) ** 2
            elif stem == "eccentricity":
                mean[axis], covariance[axis, axis] = (0.5 + mean[axis]) / 2, 0.05
            elif stem == "_scale":
                covariance[axis, axis] = 0.003
        return Mode(mean, covariance)

    def echoes(self) -> Iterator[Floats]:
        """Points at the period of another orbit, or half of it, where two can share one signal."""
        for other in range(1, self._model.orbits + 1):
            if other != self._n:
                yield from self._points(self._values[f"period_{other}"] * [1, 0.5], 0.3, 0.0)

    def guesses(self) -> list[Mode]:
        longest = np.array([bulk(self._model.priors[f"period_{self._n}"])[1]])
        points = [*self.peaks(), *self.echoes(), *self._points(longest, 0.3, 0.0), None]
        return [self.guess(unit) for unit in points]


def _extend(mode: Mode, space: Space) -> Mode:
    """A mode of a model with one orbit fewer, with the prior on the new axes."""
    mean, covariance, _ = whole_prior(space)
    old = len(mode.mean)
    mean[:old], covariance[:old, :old] = mode.mean, mode.covariance
    return Mode(mean, covariance)


class Search:
    """Modes of one target's models, remembered so that n + 1 orbits build on n."""

    def __init__(
        self,
        observations: Observations,
        priors: Priors,
        known: int,
        goal: Goal,
        rng: np.random.Generator,
    ) -> None:
        self._observations, self._priors, self._known = observations, priors, known
        self._goal, self._rng = goal, rng
        self._found: list[tuple[Model, Space, list[Mode]]] = []

    @property
    def calls(self) -> int:
        return sum(scout.likelihood.calls for scout, _, _ in self._found)

    def modes(self, model: Model, space: Space) -> list[Mode]:
        while len(self._found) <= model.orbits:
            self._add_orbit()
        scout, scout_space, modes = self._found[model.orbits]
        if scout.axes == model.axes:
            return modes
        carried = [
            found
            for mode in modes[:MODES_CARRIED]
            for found in self._carry(scout, scout_space, mode, model, space)
        ]
        return distinct(space, carried)

    def _climb(self, model: Model, space: Space, guesses: list[Mode]) -> list[Mode]:
        self._goal.check_time()
        return climb(model.likelihood, space, guesses, self._rng)

    def _add_orbit(self) -> None:
        n = len(self._found)
        scout = Model(self._observations, self._priors, n, self._known, Integrate.SCOUT)
        space = space_of(scout)
        if not n:
            modes = self._climb(scout, space, [whole_prior(space)])
        else:
            bases = self._found[-1][2]
            modes = []
            for base in bases[:BASES]:
                if base.ln_z > bases[0].ln_z - BASE_LN_Z:
                    scan = _Scan(scout, space, _extend(base, space), n)
                    modes += self._climb(scout, space, scan.guesses())
            # An orbit found early may be an alias that only the later ones expose.
            for earlier in range(1, n if modes else 0):
                scan = _Scan(scout, space, max(modes, key=lambda mode: mode.ln_z), earlier)
                modes += self._climb(scout, space, [scan.guess(unit) for unit in scan.peaks()[:3]])
        self._found.append((scout, space, distinct(space, modes)))

    def _carry(
        self, scout: Model, scout_space: Space, mode: Mode, model: Model, space: Space
    ) -> list[Mode]:
        """Carry a scout's mode into a model with other axes, through physical parameters."""
        component = Mixture(scout_space, [mode.mean], [0.5 * mode.covariance], [1.0], 0.0)
        unit = component.sample(self._rng, 256)[0]
        values = scout.orient(scout.complete(unit, self._rng).values, self._rng)

        def climbed(values: Values) -> Mode:
            unknown = np.full(len(unit), np.nan)
            columns = np.array([model.unit_of(a, values.get(a, unknown)) for a in model.axes]).T
            # Where the scout strays outside a prior, it knows no better than that prior.
            outside = ~((columns > 1e-6) & (columns < 1 - 1e-6))
            columns[outside] = self._rng.random(np.count_nonzero(outside))
            return self._climb(model, space, [enclose(space, columns)])[0]

        # The scout fixes each node only to half a turn, so each orbit tries both halves.
        orbits = [n for n in range(1, model.orbits + 1) if f"node_{n}" in model.priors]
        for n in orbits:
            node = values[f"node_{n}"]
            middle = np.angle(np.exp(2j * node).sum()) / 2
            values = _turned(values, n, -math.pi * np.rint((node - middle) / math.pi))
        modes = [climbed(values)]
        for n in orbits:
            other = _turned(values, n, math.pi)
            modes.append(climbed(other))
            if modes[-1].ln_z >= max(mode.ln_z for mode in modes):
                values = other
        return modes


def _turned(values: Values, n: int, angle: Floats | float) -> Values:
    return values | {name: values[name] + angle for name in (f"node_{n}", f"omega_{n}")}
