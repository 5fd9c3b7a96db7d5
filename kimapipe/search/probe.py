"""Try the guesses at one component, and turn the best into starts for the annealing."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from kimapipe.data import Floats, Values
from kimapipe.model.components.base import Component, Point
from kimapipe.model.components.keplerian import Keplerian
from kimapipe.model.dataset import Dataset, Unexplained
from kimapipe.model.guesses import PEAKS_KEPT, Guesses
from kimapipe.model.model import Model
from kimapipe.model.periodogram import EDGE, MARGIN, guesses_at
from kimapipe.model.terms import Priors
from kimapipe.sample._mixture import Space
from kimapipe.sample.modes import Mode, offsets, whole_prior
from kimapipe.search.tuning import (
    ADJUSTED,
    APART,
    DERIVATIVE_STEP,
    NARROWEST_GUESS,
    OTHERS_FREEDOM,
    RIVAL_GAIN,
    RIVAL_SLACK,
    WIDEST_GUESS,
)
from kimapipe.simd._blocks import LANES


class OutOfCallsError(Exception):
    """The search's budget does not allow a set of guesses to be tried."""


@dataclass(eq=False)
class ComponentProbe:
    """The `Probe` of one `part` of a `model`, whose rest stays at a `base` in its `space`."""

    model: Model
    space: Space
    base: Mode
    part: Component
    rng: np.random.Generator
    can_spend: Callable[[int], bool]  # whether the budget has this many likelihood calls left
    is_exact: bool = False
    gain: float = 0.0

    def __post_init__(self) -> None:
        self.spec, self._own = self.model.spec, self.model.axes_of(self.part)
        self._unit = self.space.wrapped(self.base.mean)
        self._seen: list[Floats] = []  # every ln L so far

    @property
    def priors(self) -> Priors:
        return self.model.priors

    @property
    def sampled(self) -> list[str]:
        return [self.model.axes[axis] for axis in self._own]

    @cached_property
    def point(self) -> dict[str, float]:
        values = self.model.orient(self.model.complete(self._unit[None], None).values, self.rng)
        return {name: float(column[0]) for name, column in values.items()}

    def spread(self, name: str) -> float:
        axis = self.model.axes.index(name)
        return math.sqrt(self.base.covariance[axis, axis])

    def unexplained(self, dataset: Dataset) -> Unexplained:
        left = self.spec.without([self.part]).residuals(self.point)[self.spec.rows_of(dataset)]
        return Unexplained(left, dataset.errors(self.point))

    def residuals(self, values: Values) -> Floats:
        unit = self._points(values)
        self._spend(len(unit))
        return self.model.likelihood.residuals(unit)

    def ln_likelihood(self, values: Values) -> Floats:
        return self._evaluate(self._points(values))

    def peaks(self, start: Point | None) -> tuple[list[Mode], list[Mode]]:
        """Starts at the peaks that could be the best one, and at the next few.

        They come from the guesses of the component and of its datasets, or from a known `start`.
        The best of each set of guesses comes first, whatever its likelihood.
        """
        if start and isinstance(self.part, Keplerian):
            offered: Iterable[Guesses] = guesses_at(self, self.part.number, start)
        else:
            offered = chain(
                self.part.guesses(self), *(x.guesses(orbit, self) for x, orbit in self._datasets())
            )
        ranked = [own for guesses in offered if (own := self._best_of(guesses, self._own))]
        if not ranked:
            return [], []
        firsts = [own[0] for own in ranked]
        rest = sorted(chain(*(own[1:] for own in ranked)), key=lambda each: -each[0])
        rest = rest[: max(PEAKS_KEPT - len(firsts), 0)]
        floor = np.median(np.concatenate(self._seen))
        lead = max(height for height, _ in firsts) - floor
        cut = floor + RIVAL_GAIN * lead - RIVAL_SLACK if floor > -np.inf else -np.inf
        rivals = firsts + [each for each in rest if each[0] >= cut]
        return [mode for _, mode in rivals], [mode for height, mode in rest if height < cut]

    def neighbours(self) -> list[Mode]:
        """Starts at the other modes that the component and its datasets suspect near the base."""
        offered = chain(
            self.part.neighbours(self),
            *(x.neighbours(orbit, self) for x, orbit in self._datasets()),
        )
        return [
            mode
            for guesses in offered
            for _, mode in self._best_of(
                guesses, [axis for axis in self._own if self.model.axes[axis] in guesses.values]
            )
        ]

    def anywhere(self, axes: list[int] | None = None) -> Mode:
        """The base, with the whole prior on some `axes`; by default on all of the component's."""
        axes, prior = self._own if axes is None else axes, whole_prior(self.space)
        mean, covariance = self._unit.copy(), self.base.covariance.copy()
        covariance[axes, :] = covariance[:, axes] = 0
        mean[axes], covariance[axes, axes] = prior.mean[axes], prior.covariance[axes, axes]
        return Mode(mean, covariance)

    def _datasets(self) -> list[tuple[Dataset, Keplerian]]:
        """The datasets that may offer guesses, each with the component; only orbits get any."""
        if not isinstance(self.part, Keplerian):
            return []
        return [(dataset, self.part) for dataset in self.spec.datasets]

    def _points(self, values: Values) -> Floats:
        """The base with some parameters at these `values`, shape (points, axes)."""
        unit = self._unit[None].repeat(len(next(iter(values.values()))), axis=0)
        for axis, name in enumerate(self.model.axes):
            if name in values:
                unit[:, axis] = self.model.unit_of(name, values[name]).clip(EDGE, 1 - EDGE)
        return unit

    def _spend(self, calls: int) -> None:
        """Raise OutOfCallsError unless the budget allows this many likelihood `calls`."""
        if not self.can_spend(calls + 2 * LANES):
            raise OutOfCallsError

    def _evaluate(self, unit: Floats) -> Floats:
        """The log-likelihood at points of the `unit` cube, shape (points, axes)."""
        self._spend(len(unit))
        self._seen.append(self.model.likelihood.ln_likelihood(unit))
        return self._seen[-1]

    def _gain_by_others(self, unit: Floats) -> Floats:
        """The ln L that points of the `unit` cube gain if the other nonlinear components adjust.

        It is that of one Gauss-Newton step. A loud orbit's period and shape take up part of a
        further signal, which then seems weak at its own period for as long as they are held.
        """
        others = (each for each in self.spec.nonlinear if each != self.part)
        axes = [axis for each in others for axis in self.model.axes_of(each)]
        if not (axes and len(unit)):
            return np.zeros(len(unit))
        step = DERIVATIVE_STEP * OTHERS_FREEDOM * np.sqrt(self.base.covariance[axes, axes])
        steps = np.zeros((len(axes) + 1, unit.shape[1]))
        steps[np.arange(1, len(steps)), axes] = np.copysign(step, 0.5 - self._unit[axes])
        self._spend(len(unit) * len(steps))
        moved = (unit[:, None] + steps).reshape(-1, unit.shape[1])
        left = self.model.likelihood.residuals(moved).reshape(len(unit), len(steps), -1)
        left = np.where(np.isfinite(left).all(axis=(1, 2), keepdims=True), left, 0)
        slopes = (left[:, 1:] - left[:, :1]) / DERIVATIVE_STEP
        pull = slopes @ left[:, 0, :, None]
        normal = slopes @ slopes.swapaxes(1, 2) + np.eye(len(axes))
        return np.sum(pull * np.linalg.solve(normal, pull), axis=(1, 2)) / 2

    def _best_of(self, guesses: Guesses, varied: list[int]) -> list[tuple[float, Mode]]:
        """The ln L and the start of the best `guesses` that lie apart, the best first.

        The starts keep the base's covariance, except on the axes that are `varied`.
        """
        model, unit = self.model, self._points(guesses.values)
        heights = self._evaluate(unit).copy()
        likely = np.argsort(-heights)[:ADJUSTED]
        heights[likely] += self._gain_by_others(unit[likely])
        named = [axis for axis, name in enumerate(model.axes) if name in guesses.values]
        located = [axis for axis in named if model.axes[axis] in guesses.widths]
        widths = np.full(unit.shape, np.inf)
        for axis in located:
            prior = model.priors[model.axes[axis]]
            density = np.exp(prior.ln_pdf(prior.quantile(unit[:, axis].copy())))
            width = density * guesses.widths[model.axes[axis]]
            widths[:, axis] = width.clip(NARROWEST_GUESS, WIDEST_GUESS)
        found: list[tuple[float, Mode]] = []
        while len(found) < guesses.kept and heights.max(initial=-np.inf) > -np.inf:
            best = heights.argmax()
            mean, covariance, _ = self.anywhere(varied)
            margin = np.minimum(widths[best], MARGIN) * ~self.space.periodic
            mean[named] = unit[best].clip(margin, 1 - margin)[named]
            covariance[located, :] = covariance[:, located] = 0
            covariance[located, located] = widths[best, located] ** 2
            found.append((heights[best], Mode(mean, covariance)))
            apart = np.abs(offsets(self.space, unit, unit[best]))
            heights[(apart <= APART * widths[best]).all(axis=1)] = -np.inf
        return found
