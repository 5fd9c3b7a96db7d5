"""The native engine: nested sampling to find the posterior, importance sampling to weigh it."""

import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kimapipe.data import Floats, Values
from kimapipe.errors import FitError
from kimapipe.sample._mixture import Mixture
from kimapipe.sample.importance import Complete, Sample
from kimapipe.sample.nested import NestedRun, nested_sampling
from kimapipe.sample.proposal import fit_proposal, guarded
from kimapipe.sample.recent import RecentSamples
from kimapipe.sample.weights import effective_size
from kimapipe.simd._problem import Problem

# Values and weights -> the weights that the proposal should follow, and the factor by which the
# sample must grow to serve the caller. Met only as far as is cheap.
Focus = Callable[[Values, Floats], tuple[Floats, float]]

POOR_APPROXIMATION = 0.02  # effective size under the true likelihood over that under the problem's
FOCUS_DRAWS = 170_000  # beyond which nothing more is drawn for the focus alone
FEWEST_CALLS = 500  # with which an integration can start and keep to its budget
REFITS = 3  # of the proposal, between runs of nested sampling
LARGEST_SAMPLE = 400_000  # draws from one proposal; a larger need is met by a better one


class OutOfTimeError(Exception):
    """The fit outran its CPU time."""


class PoorApproximationError(Exception):
    """The problem's likelihood is too unlike the true one for weighting to bridge them."""


@dataclass(frozen=True)
class Goal:
    precision: float
    min_ess: int
    max_calls: int
    deadline: float = math.inf  # on the clock of time.process_time

    def check_time(self) -> None:
        if time.process_time() > self.deadline:
            raise OutOfTimeError

    def shortfall(self, sample: Sample) -> float:
        """The factor by which the sample must grow."""
        return max((sample.ln_z_err / self.precision) ** 2, self.min_ess / max(sample.ess, 1))


class Posterior(NamedTuple):
    ln_z: float
    ln_z_err: float
    converged: bool
    points: Floats
    values: Values
    weights: Floats
    ess: float
    nested: NestedRun  # with its ln Z moved to the true likelihood


def integrate(
    problem: Problem,
    guide: Mixture,
    complete: Complete,
    goal: Goal,
    rng: np.random.Generator,
    focus: Focus | None = None,
    can_be_exact: bool = False,
) -> Posterior:
    """Evidence and weighted posterior.

    With `can_be_exact` the caller has a costlier problem that approximates less, and is asked
    for it with PoorApproximationError.
    """
    state = _Integration(problem, complete, goal, rng, focus, can_be_exact)
    # Without a guide the particles must find the modes too, and need more visits to keep them all.
    interval = (32 if len(guide) else 200) * (problem.dims + 2)
    while True:
        goal.check_time()
        run = nested_sampling(problem, guarded(guide), rng, interval, state.calls_left // 2)
        if run.ln_z == -math.inf:
            raise FitError("the likelihood is zero wherever the priors were sampled")
        # Successive points of a particle are alike, so they count for less than fresh draws.
        state.recent.add(run.points, run.weights, worth=0.3)
        sample = state.adapt(guide)
        converged = goal.shortfall(sample) <= 1 and sample.agrees_with(run)
        if converged or state.calls_left < 20 * interval:
            break
        guide, interval = sample.proposal, 2 * interval
        del sample  # or it would stay in memory beside the next
    nested = run._replace(ln_z=run.ln_z + sample.ln_z - sample.ln_z_surrogate)
    error = sample.ln_z_err if converged else math.hypot(sample.ln_z_err, nested.ln_z - sample.ln_z)
    return Posterior(
        sample.ln_z,
        error,
        converged,
        sample.points,
        sample.values,
        sample.weights,
        sample.ess,
        nested,
    )


class _Integration:
    """What one call of `integrate` has learnt of the posterior, and has left to spend."""

    def __init__(
        self,
        problem: Problem,
        complete: Complete,
        goal: Goal,
        rng: np.random.Generator,
        focus: Focus | None,
        can_be_exact: bool,
    ) -> None:
        self._problem, self._complete, self._goal, self._rng = problem, complete, goal, rng
        self._focus, self._can_be_exact = focus, can_be_exact
        self._last_call = problem.calls + goal.max_calls
        self.recent = RecentSamples(rng)
        self._batch = min(goal.min_ess, 1000) + 200 * problem.dims
        self._drawn = 0

    @property
    def calls_left(self) -> int:
        return self._last_call - self._problem.calls

    def adapt(self, proposal: Mixture) -> Sample:
        """Draw until the goal is met, refitting the proposal whenever that promises to be cheaper.

        Only the last proposal's draws are used: the earlier ones shaped it, and would bias it.
        """
        for refit in itertools.count():
            proposal = fit_proposal(proposal, self.recent)
            sample = Sample(proposal, self._complete, self._rng)
            wanted = self._fill(sample)
            if wanted is None:
                break
            self.recent.add(sample.points, wanted)
            self._batch = min(2 * self._batch, LARGEST_SAMPLE // 4)
            if refit >= REFITS and self._goal.shortfall(sample) > 1:
                break  # nested sampling is better at finding what is still missing
        return sample

    def _fill(self, sample: Sample) -> Floats | None:
        """Grow the sample. If a refit would be cheaper, return the weights for it to follow."""
        more = self._batch
        while True:
            self._goal.check_time()
            sample.grow(max(min(more, self.calls_left), 1))
            self._drawn += more
            poor = sample.ess < POOR_APPROXIMATION * effective_size(sample.surrogate_weights)
            can_restart = self._can_be_exact and self.calls_left > FEWEST_CALLS
            if can_restart and (not sample.ess or (poor and len(self.recent) > 2)):
                raise PoorApproximationError
            wanted, more = sample.weights, sample.missing(self._goal.shortfall(sample))
            refit_pays = more > 2 * (self._drawn + self._batch)
            if self._focus and sample.ess:
                wanted, shortfall = self._focus(sample.values, sample.weights)
                spare, missing = FOCUS_DRAWS - self._drawn, sample.missing(shortfall)
                refit_pays |= missing > 2 * (self._drawn + self._batch) and spare > 8 * self._batch
                more = max(more, min(missing, spare))
            if not more or self.calls_left <= 0:
                return None
            if refit_pays or sample.drawn + more > LARGEST_SAMPLE:
                return wanted if sample.ess else sample.surrogate_weights
            if more > sample.room:
                sample.thin(wanted)
                more = min(more, sample.room)
