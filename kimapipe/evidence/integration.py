"""The evidence and the weighted posterior of a model, within a budget of likelihood calls."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from kimapipe.data import Values, rows_of
from kimapipe.errors import FitError
from kimapipe.evidence import tuning
from kimapipe.evidence.settings import Engine, SamplerSettings
from kimapipe.model.layout import Integrate
from kimapipe.model.model import Model
from kimapipe.model.specification import Specification
from kimapipe.sample.engine import Focus, Goal, PoorApproximationError, Posterior, integrate
from kimapipe.sample.modes import guide_from, shoulders
from kimapipe.search.steps import Search, Starts, space_of

ModelFocus = Callable[[Model], Focus]


class Integral(NamedTuple):
    """A model with its posterior, and the flags of its integration."""

    model: Model
    posterior: Posterior
    flags: frozenset[str]


class Integrator:
    """The integrator of a specification with any number of Keplerians, sharing the search."""

    def __init__(
        self,
        spec: Specification,
        engine: Engine,
        sampler: SamplerSettings,
        deadline: float,
        rng: np.random.Generator,
        starts: Starts | None = None,
    ) -> None:
        """Prepare to integrate `spec` with an `engine` and its `sampler` settings.

        `deadline` is on the clock of `time.process_time`, and `rng` gives every random number.
        `starts` are as in `Search`.
        """
        self._spec, self._engine, self._sampler, self._rng = spec, engine, sampler, rng
        self._goal = Goal(sampler.precision, sampler.min_ess, sampler.max_calls, deadline)
        self.search = Search(spec, self._goal, rng, starts)
        self._models: list[Model] = []
        self._last_call = 0

    @property
    def calls(self) -> int:
        """The likelihood calls so far, those of the search included."""
        return sum(model.likelihood.calls for model in {*self.search.models, *self._models})

    def integrate(
        self, n_keplerians: int, focus: ModelFocus | None = None, floor: float = -math.inf
    ) -> Integral:
        """Integrate the model with `n_keplerians` blind orbits.

        A `focus` may ask for more draws, and `floor` is as in `Goal`.
        """
        spec = self._spec.with_keplerians(n_keplerians)
        self._goal = replace(self._goal, floor=floor)
        self._last_call = self.calls + self._sampler.max_calls - tuning.RESERVED_CALLS
        model, posterior = self._sample(spec, focus)
        if not posterior.weights.any():
            raise FitError("no sample lies within the priors; they contradict the data")
        flags = {
            "not_converged": not posterior.converged or self.search.cut_short,
            "search_cut_short": self.search.cut_short,
            "better_fit_excluded": self.search.outdoes(spec, posterior.ln_z),
        }
        return Integral(model, posterior, frozenset(flag for flag in flags if flags[flag]))

    def _model(self, spec: Specification, integrated: Integrate) -> Model:
        """The model of `spec` with some coefficients `integrated` out, whose calls are counted."""
        self._models.append(Model(spec, integrated))
        return self._models[-1]

    def _sample(self, spec: Specification, focus: ModelFocus | None) -> tuple[Model, Posterior]:
        """Sample `spec` with a `focus`, and return the model that was used and its posterior."""
        if self._engine == "dnest4":
            from kimapipe.sample.dnest4_engine import run_dnest4

            model = self._model(spec, Integrate.NONE)
            complete, steps = partial(model.complete, rng=None), self._sampler.dnest4_steps
            return model, run_dnest4(model.likelihood, complete, steps, self._goal, self._rng)
        # Not `except`, in which the traceback would keep the first attempt's samples in memory.
        with suppress(PoorApproximationError):
            model = self._model(spec, Integrate.BROAD)
            return model, self._native(model, focus, can_be_exact=True)
        model = self._model(spec, Integrate.GAUSSIAN)
        return model, self._native(model, focus, can_be_exact=False)

    def _native(self, model: Model, focus: ModelFocus | None, can_be_exact: bool) -> Posterior:
        """Search a `model` and integrate it; `focus` and `can_be_exact` are as in `integrate`."""
        space = space_of(model)
        modes = self.search.modes(
            model, space, int(tuning.SEARCH_SHARE * (self._last_call - self.calls))
        )
        beside = shoulders(model.likelihood, space, modes[0]) if modes else []
        guide, complete = guide_from(space, modes + beside), partial(model.complete, rng=self._rng)
        interest = focus(model) if focus else None
        goal = replace(self._goal, max_calls=self._last_call - self.calls)
        if self.search.cut_short:  # the highest mode may be missing
            goal = replace(goal, floor=-math.inf)
        return integrate(model.likelihood, guide, complete, goal, self._rng, interest, can_be_exact)


def best_point(model: Model, posterior: Posterior) -> Values:
    """The likeliest draw of a `model`'s `posterior`, shape (1,).

    Its linear coefficients are optimised if the priors allow.
    """
    ln_likelihood = posterior.values["_ln_likelihood"]
    count = min(tuning.POLISHED, len(ln_likelihood))
    likeliest = np.argpartition(-ln_likelihood, count - 1)[:count]
    drawn = rows_of(posterior.values, likeliest)
    polished = model.complete(posterior.points[likeliest], None).values
    better = max(drawn, polished, key=lambda values: values["_ln_likelihood"].max())
    return rows_of(better, better["_ln_likelihood"].argmax(axis=0, keepdims=True))
