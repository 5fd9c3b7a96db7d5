"""The native engine: nested sampling to find the posterior, importance sampling to weigh it."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kimapipe.data import Floats
from kimapipe.sample._mixture import Mixture
from kimapipe.sample.nested import NestedRun, nested_sampling
from kimapipe.sample.proposal import fit_proposal, guarded
from kimapipe.sample.weights import effective_size, normalise
from kimapipe.simd._problem import Problem

Values = dict[str, Floats]

# Points of the unit cube -> the problem's log-likelihood, the log of an unbiased estimate of the
# true likelihood (of which the problem may be an approximation), and values to keep.
Complete = Callable[[Floats], tuple[Floats, Floats, Values]]

# Values and weights -> the weights that the proposal should follow, and the factor by which the
# sample must grow to serve the caller. Met only as far as is cheap.
Focus = Callable[[Values, Floats], tuple[Floats, float]]

POOR_APPROXIMATION = 0.02  # effective size under the true likelihood over that under the problem's
FOCUS_DRAWS_PER_AXIS = 20_000
CHUNK = 4096  # draws completed at a time, so that the intermediate arrays stay in cache
LARGEST_SAMPLE = 400_000  # bounds the memory; a larger need is met by a better proposal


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


class Posterior(NamedTuple):
    ln_z: float
    ln_z_err: float
    converged: bool
    points: Floats
    values: Values
    weights: Floats
    ess: float
    nested: NestedRun  # with its ln Z moved to the true likelihood


class _Sample:
    """Independent draws from one proposal."""

    def __init__(self, proposal: Mixture, complete: Complete, rng: np.random.Generator) -> None:
        self.proposal, self._complete, self._rng = proposal, complete, rng
        self._guarded = guarded(proposal)
        self.tries = self.size = 0
        self.points = np.empty((0, proposal.space.dims))
        self._table = np.empty((0, 0))  # two rows of log weights, then the values

    def grow(self, count: int) -> None:
        points, ln_density, tries = self._guarded.sample(self._rng, count)
        self.points = np.concatenate([self.points, points])
        self.tries += tries
        old = self._table
        for start in range(0, len(points), CHUNK):
            ln_surrogate, ln_estimate, values = self._complete(points[start : start + CHUNK])
            if not start:
                self._table = np.empty((2 + len(values), len(self.points)))
                self._table[: len(old), : self.size] = old
            chunk = self._table[:, self.size : self.size + len(ln_estimate)]
            np.stack([ln_surrogate, ln_estimate, *values.values()], out=chunk)
            chunk[:2] -= ln_density[start : start + CHUNK]
            self.size += len(ln_estimate)
        self.values = dict(zip(values, self._table[2:], strict=True))
        self.surrogate_weights, ln_surrogate_sum = normalise(self._table[0])
        self.weights, ln_sum = normalise(self._table[1])
        self.ln_z = ln_sum - math.log(self.tries)
        self.ln_z_surrogate = ln_surrogate_sum - math.log(self.tries)
        self.ess = effective_size(self.weights)
        self.ln_z_err = math.sqrt(max(1 / self.ess - 1 / self.tries, 0)) if self.ess else math.inf

    def shortfall(self, goal: Goal) -> float:
        """The factor by which the sample must grow."""
        return max((self.ln_z_err / goal.precision) ** 2, goal.min_ess / max(self.ess, 1))

    def agrees_with(self, run: NestedRun) -> bool:
        """Two methods that fail in different ways rarely agree unless both are right."""
        error = math.hypot(run.ln_z_err, self.ln_z_err)
        return run.complete and abs(run.ln_z - self.ln_z_surrogate) < 0.2 + 3.5 * error


def _clipped(weights: Floats) -> Floats:
    """Weights that sum to their effective size, with no one point allowed to dominate."""
    count = np.count_nonzero(weights)
    if not count:
        return weights
    rank = min(count, 10 + int(0.2 * math.sqrt(count)))
    weights = np.minimum(weights, np.partition(weights, -rank)[-rank])
    return weights * (effective_size(weights) / weights.sum())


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
    last_call = problem.calls + goal.max_calls
    interval = 32 * (problem.dims + 2)
    pool: list[tuple[Floats, Floats]] = []
    while True:
        goal.check_time()
        run = nested_sampling(
            problem, guarded(guide), rng, interval, (last_call - problem.calls) // 2
        )
        if run.ln_z == -math.inf:
            raise ValueError("the likelihood is zero wherever the priors were sampled")
        # Successive points of a particle are alike, so they count for less than fresh draws.
        pool.append((run.points, 0.3 * _clipped(run.weights)))
        sample = _adapt(problem, guide, complete, goal, rng, focus, can_be_exact, pool, last_call)
        converged = sample.shortfall(goal) <= 1 and sample.agrees_with(run)
        if converged or last_call - problem.calls < 20 * interval:
            break
        guide, interval = sample.proposal, 2 * interval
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


def _adapt(
    problem: Problem,
    proposal: Mixture,
    complete: Complete,
    goal: Goal,
    rng: np.random.Generator,
    focus: Focus | None,
    can_be_exact: bool,
    pool: list[tuple[Floats, Floats]],
    last_call: int,
) -> _Sample:
    """Draw until the goal is met, refitting the proposal whenever that promises to be cheaper.

    Only the last proposal's draws are used: the earlier ones shaped it, and would bias it.
    """
    first_call = problem.calls
    components = len(proposal) + problem.dims
    count = min(goal.min_ess, 1000) + 200 * problem.dims
    while True:
        points, weights = (np.concatenate(part) for part in zip(*pool[-4:], strict=True))
        proposal = fit_proposal(proposal, points, weights, components, rng)
        sample = _Sample(proposal, complete, rng)
        more = count
        while True:
            goal.check_time()
            sample.grow(max(min(more, last_call - problem.calls), 1))
            poor = sample.ess < POOR_APPROXIMATION * effective_size(sample.surrogate_weights)
            if can_be_exact and ((poor and len(pool) > 2) or not sample.ess):
                raise PoorApproximationError
            shortfall, wanted = sample.shortfall(goal), sample.weights
            spent = problem.calls - first_call
            if focus and sample.ess:
                wanted, focus_shortfall = focus(sample.values, sample.weights)
                spare = FOCUS_DRAWS_PER_AXIS * problem.dims - spent
                shortfall = max(shortfall, min(focus_shortfall, 0.9 + spare / sample.size))
            if shortfall <= 1 or problem.calls >= last_call:
                return sample
            more = int(sample.size * (1.15 * min(shortfall, 1e3) - 1))
            if more > 2 * spent + 2 * count or sample.size + more > LARGEST_SAMPLE:
                break
        pool.append((sample.points, _clipped(wanted if sample.ess else sample.surrogate_weights)))
        components += problem.dims
        count = min(2 * count, LARGEST_SAMPLE // 2)
