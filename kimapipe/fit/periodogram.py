"""Guesses at one orbit of a model, from its likelihood scanned over period."""

import math
from collections.abc import Iterator

import numpy as np

from kimapipe.data import Floats, Values
from kimapipe.model.model import Model, split_name
from kimapipe.model.signal import AU_PER_DAY_IN_MS
from kimapipe.model.terms import bulk
from kimapipe.sample._mixture import Space
from kimapipe.sample.modes import Mode, whole_prior

OVERSAMPLING = 4  # trial frequencies per 1 / time span
MOST_FREQUENCIES = 1_000_000
EDGE = 1e-9  # of the period's prior, left unscanned at each end
SHORTEST_PERIOD = 0.2  # days, for a prior that merely reaches down to zero
PEAKS_REFINED = 24
PEAKS_KEPT = 8
RIVAL_GAIN = 0.6  # of the best peak; the templates catch more than this of any true orbit
ECCENTRIC_TEMPLATES = [(0.7, phase * math.pi / 4) for phase in range(8)]


def _trial_periods(model: Model, n: int) -> Floats:
    """Even in frequency, and closer than that where periods approach the time span."""
    prior = model.priors[f"period_{n}"]
    # However little of the prior lies at the shortest periods, a loud orbit may be there.
    shortest, longest = prior.quantile(np.array([EDGE, 1 - EDGE]))
    shortest = max(shortest, min(SHORTEST_PERIOD, bulk(prior)[0]))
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


class Periodogram:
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
            margin = EDGE if stem == "period" else 0.02
            coordinate = self._model.unit_of(name, np.atleast_1d(given[stem]))
            unit[:, axis] = np.clip(coordinate, margin, 1 - margin)
        return unit

    def peaks(self) -> tuple[list[Mode], list[Mode]]:
        """Guesses at the peaks that could be the best one, and at the next few; best first."""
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
        best = np.argsort(-gain, kind="stable")[:PEAKS_KEPT]
        guesses = [self._guess(point) for point in unit[best * shapes + power[best].argmax(axis=1)]]
        rivals = np.count_nonzero(gain[best] >= RIVAL_GAIN * gain.max() - 2)
        return guesses[:rivals], guesses[rivals:]

    def _guess(self, unit: Floats | None) -> Mode:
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
                covariance[axis, axis] = np.clip(np.ptp(ends) / 2, 1e-11, 0.3) ** 2
            elif stem == "eccentricity":
                mean[axis], covariance[axis, axis] = (0.5 + mean[axis]) / 2, 0.05
            elif stem == "_scale":
                covariance[axis, axis] = 0.003
        return Mode(mean, covariance)

    def _echoes(self) -> Iterator[Floats]:
        """Points at the period of another orbit, or half of it, where two can share one signal."""
        for other in range(1, self._model.orbits + 1):
            if other != self._n:
                yield from self._points(self._values[f"period_{other}"] * [1, 0.5], 0.3, 0.0)

    def other_guesses(self) -> list[Mode]:
        """What a periodogram does not show: echoes, very long periods, and no signal at all."""
        longest = np.array([bulk(self._model.priors[f"period_{self._n}"])[1]])
        points = [*self._echoes(), *self._points(longest, 0.3, 0.0), None]
        return [self._guess(unit) for unit in points]
