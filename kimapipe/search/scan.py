"""Guesses at one nonlinear component of a search model, while the rest stays at a known mode."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from kimapipe.data import Floats, Values
from kimapipe.model.components.base import Component, Guesses, Unexplained
from kimapipe.model.model import Model
from kimapipe.sample._mixture import Space
from kimapipe.sample.modes import Mode, offsets, whole_prior
from kimapipe.simd._blocks import LANES

PEAKS_KEPT = 8  # more miss fewer modes, and each costs an annealing
RIVAL_GAIN = 0.6  # of the best peak's gain in ln L; a scan catches more than this of a true signal
RIVAL_SLACK = 2  # in ln L, for peaks that are all noise
PRIOR_TRIALS = 4096  # for a component without guesses; they find a peak of 1e-3 of the prior
WIDEST_GUESS = 0.3  # on an axis of the unit cube, as broad as the prior
APART = 2  # widths, within which two guesses are at the same peak


class Scan(ABC):
    """The likelihood as one component varies."""

    def __init__(
        self, model: Model, space: Space, base: Mode, part: Component, rng: np.random.Generator
    ) -> None:
        """Vary one `part` of a `model` about a `base` in its `space`, with numbers from `rng`."""
        self._model, self._space, self._base, self._rng = model, space, base, rng
        self._part, self._axes = part, model.axes_of(part)
        self._unit = space.wrapped(base.mean)

    @property
    @abstractmethod
    def most_calls(self) -> int:
        """The likelihood calls that the scan can cost."""

    @abstractmethod
    def peaks(self) -> tuple[list[Mode], list[Mode]]:
        """Guesses at the peaks that could be the best one, and at the next few; best first."""

    def other_guesses(self) -> list[Mode]:
        """Those at signals that a scan does not show."""
        return []

    def without_signal(self) -> list[Mode]:
        """Guesses that lead to the mode in which the component has no signal at all."""
        return [self._anywhere]

    @cached_property
    def _values(self) -> Values:
        """The parameters at the base, each of shape (1,)."""
        return self._model.complete(self._unit[None], None).values

    @cached_property
    def _anywhere(self) -> Mode:
        """The base, with the whole prior on the component's axes."""
        own, prior = self._axes, whole_prior(self._space)
        mean, covariance = self._base.mean.copy(), self._base.covariance.copy()
        covariance[own, :] = covariance[:, own] = 0
        covariance[own, own] = prior.covariance[own, own]
        mean[own] = prior.mean[own]
        return Mode(mean, covariance)

    @staticmethod
    def _split(guesses: list[Mode], gain: Floats) -> tuple[list[Mode], list[Mode]]:
        """The `guesses` that rival the best, and the rest, by their falling `gain` in ln L."""
        rivals = np.count_nonzero(gain >= RIVAL_GAIN * gain.max() - RIVAL_SLACK)
        return guesses[:rivals], guesses[rivals:]


class ComponentScan(Scan):
    """Tries a component's own guesses, or else draws from its prior."""

    @property
    def most_calls(self) -> int:
        return PRIOR_TRIALS + 3 * LANES

    def peaks(self) -> tuple[list[Mode], list[Mode]]:
        if not self._axes:
            return [], []
        centres, widths = self._trials()
        unit = np.tile(self._unit, (len(centres) + 1, 1))
        unit[1:, self._axes] = centres
        at_base, *power = self._model.likelihood.ln_likelihood(unit)
        gain = np.array(power) - max(at_base, np.median(power))
        guesses: list[Mode] = []
        gains: list[float] = []
        while len(guesses) < PEAKS_KEPT and gain.max() > -np.inf:
            best = int(gain.argmax())
            mean, covariance = self._anywhere.mean.copy(), self._anywhere.covariance.copy()
            mean[self._axes], covariance[self._axes, self._axes] = centres[best], widths[best] ** 2
            guesses.append(Mode(mean, covariance))
            gains.append(gain[best])
            apart = offsets(self._space, unit[1:], unit[1 + best])[:, self._axes]
            gain[(np.abs(apart) <= APART * widths[best]).all(axis=1)] = -np.inf
        return self._split(guesses, np.array(gains)) if guesses else ([], [])

    def _trials(self) -> tuple[Floats, Floats]:
        """Centres and widths in the unit cube, each of shape (trials, the component's axes)."""
        guesses, model = self._own_guesses(), self._model
        if guesses is None:
            centres = self._rng.random((PRIOR_TRIALS, len(self._axes)))
            return centres, np.full_like(centres, PRIOR_TRIALS ** (-1 / len(self._axes)))
        count = min(len(next(iter(guesses.values.values()))), PRIOR_TRIALS)
        centres, widths = (np.full((count, len(self._axes)), x) for x in (0.5, WIDEST_GUESS))
        for column, name in enumerate(model.axes[axis] for axis in self._axes):
            if name in guesses.values:
                value, width = guesses.values[name][:count], guesses.widths[name][:count]
                centres[:, column] = model.unit_of(name, value)
                prior = model.priors[name]
                density = np.exp(prior.ln_pdf(prior.quantile(centres[:, column])))
                widths[:, column] = np.clip(density * width, 1e-9, WIDEST_GUESS)
        return np.clip(centres, 1e-6, 1 - 1e-6), widths

    def _own_guesses(self) -> Guesses | None:
        """What the component makes of the data less the other components."""
        spec = self._model.spec
        point = {name: x[0] for name, x in self._model.orient(self._values, self._rng).items()}
        dataset = spec.datasets_of(self._part)[0]
        left = spec.without([self._part]).residuals(point)[spec.rows_of(dataset)]
        return self._part.guesses(dataset, Unexplained(left, dataset.errors(point)), spec.priors)
