"""The native engine: nested sampling to find the posterior, importance sampling to weigh it."""

import itertools
import math
import time
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from kimapipe.data import Floats, Values
from kimapipe.errors import FitError
from kimapipe.sample._mixture import Mixture
from kimapipe.sample._shaping import guarded
from kimapipe.sample._weights import clipped, effective_size
from kimapipe.sample.importance import Complete, Sample, Supplement
from kimapipe.sample.nested import NestedRun, nested_sampling
from kimapipe.sample.proposal import fit_proposal
from kimapipe.sample.recent import RecentSamples
from kimapipe.simd._problem import Problem


class Need(NamedTuple):
    """What a caller needs of a sample, beyond the goal. It is met only as far as is cheap.

    Attributes:
        weights: Those that the proposal should follow, shape (points,).
        growth: The factor by which the sample must grow to serve the caller well.
        least_growth: The factor without which a result is lost.
    """

    weights: Floats
    growth: float = 0
    least_growth: float = 0


class Focus(Protocol):
    """A caller's interest in some part of the posterior."""

    def need(self, values: Values, weights: Floats) -> Need:
        """What a sample with these `values` and `weights`, shape (points,), still lacks."""

    def supplement(self, recent: RecentSamples, calls: int) -> Supplement | None:
        """A proposal for that part, if the `recent` samples and the `calls` left allow one."""


# Visits that make a level, for each of dims + EXTRA_DIMS: more cost calls, fewer lose modes.
# Without a guide the particles must find the modes too, and need more visits to keep them all.
GUIDED_VISITS = 14
UNGUIDED_VISITS = 200
EXTRA_DIMS = 2  # so that a level in few dimensions still has enough visits to be placed
SHORTEST_RERUN = 20  # calls left, in level intervals, below which another nested run is futile
NESTED_WORTH = 0.1  # of a nested point against a fresh draw, since a particle's points are alike

# The first batch is min_ess, up to BATCH_ESS, and BATCH_PER_DIM for each dimension. A larger one
# judges a proposal better, and wastes more draws on a bad one.
BATCH_ESS = 1000
BATCH_PER_DIM = 200
LARGEST_SAMPLE = 400_000  # draws from one proposal; a larger need is met by a better one
LARGEST_BATCH = LARGEST_SAMPLE // 4  # leaves a sample room to grow past its first batch
# A sample grows by at most this many draws, or this share of itself, before it is judged again. One
# heavy draw makes the need look far greater than it is.
STEP_DRAWS, STEP_SHARE = 8000, 0.4
REFITS = 3  # of the proposal between nested runs; refits are cheaper, but rarely find a new mode
REFIT_GAIN = 3  # refit when the draws missing are this many times those spent; a refit discards
FOCUS_RESERVE = 100_000  # further draws, spent only to save a result that is within reach ...
WITHIN_REACH = 3  # ... by this growth, as when one heavy draw has spoilt it

# Effective size under the true likelihood over that under the approximate one. Below this, a
# restart with a costlier problem is cheaper than more draws ...
POOR_APPROXIMATION = 0.02
SAMPLES_BEFORE_RESTART = 2  # ... once more than this many have shaped the proposal without help
STRAY_DRAWS = 3  # the heaviest, which are made equal for that test, since one may be mere chance
FEWEST_CALLS = 500  # with which an integration can start and keep to its budget


class _Allowance(NamedTuple):
    """What one kind of sample may spend."""

    focus_draws: int  # beyond which nothing more is drawn for the focus alone: tails against time
    calls_per_draw: int  # at most


PLAIN = _Allowance(170_000, 1)
# A supplement's draws count for several. Each takes a call to choose, and one for each part kept.
SUPPLEMENTED = _Allowance(27_000, 3)


class OutOfTimeError(Exception):
    """The fit outran its CPU time."""


class PoorApproximationError(Exception):
    """The approximate likelihood is too unlike the true one for weighting to bridge them."""


@dataclass(frozen=True)
class Goal:
    """When an integration stops.

    Attributes:
        precision: The largest acceptable error of ln Z.
        min_ess: The least acceptable effective size of the posterior sample.
        max_calls: The budget of likelihood calls.
        deadline: In CPU seconds, on the clock of `time.process_time`.
    """

    precision: float
    min_ess: int
    max_calls: int
    deadline: float = math.inf

    def check_time(self) -> None:
        """Raise OutOfTimeError if the deadline has passed."""
        if time.process_time() > self.deadline:
            raise OutOfTimeError

    def shortfall(self, sample: Sample) -> float:
        """The factor by which `sample` must grow; at most 1 if it meets the goal."""
        return max((sample.ln_z_err / self.precision) ** 2, self.min_ess / max(sample.ess, 1))


class Posterior(NamedTuple):
    """The evidence and a weighted sample, under the true likelihood.

    Attributes:
        ln_z: The log-evidence.
        ln_z_err: Its standard error. If the native engine has not converged, this includes the
            gap to `nested.ln_z`.
        converged: Whether the goal was met and the engine's own checks passed.
        points: Points of the unit cube, shape (points, dims).
        values: What `Complete` gave for them, each of shape (points,).
        weights: Their weights, which sum to 1, shape (points,).
        ess: The effective size of those weights.
        nested: The last nested run. Its `ln_z`, reported as `ln_z_nested`, is the evidence of the
            approximate (reference-prior) likelihood, shifted by the importance step's ratio of
            true to approximate evidence. Its agreement with `ln_z` thus checks the sampling of
            the nonlinear parameters, and not that correction. Its other fields are not shifted.
            Under dnest4 it only repeats `ln_z`.
    """

    ln_z: float
    ln_z_err: float
    converged: bool
    points: Floats
    values: Values
    weights: Floats
    ess: float
    nested: NestedRun


def integrate(
    problem: Problem,
    guide: Mixture,
    complete: Complete,
    goal: Goal,
    rng: np.random.Generator,
    focus: Focus | None = None,
    can_be_exact: bool = False,
) -> Posterior:
    """Alternate nested and importance sampling until they agree or the budget is spent.

    Args:
        problem: The approximate likelihood.
        guide: Where the posterior is thought to lie; it may have no components.
        complete: Gives both likelihoods, and the values to keep, at points of the cube.
        goal: When to stop.
        rng: The source of random numbers.
        focus: Asks for more draws in some part of the posterior.
        can_be_exact: Whether the caller has a costlier problem that approximates less.

    Returns:
        The evidence and the weighted posterior.

    Raises:
        PoorApproximationError: With `can_be_exact`, to ask for that other problem.
        OutOfTimeError: The goal's deadline has passed.
        FitError: No point had any likelihood.
    """
    state = _Integration(problem, complete, goal, rng, focus, can_be_exact)
    interval = (GUIDED_VISITS if len(guide) else UNGUIDED_VISITS) * (problem.dims + EXTRA_DIMS)
    while True:
        goal.check_time()
        run = nested_sampling(problem, guarded(guide), rng, interval, state.calls_left // 2)
        if run.ln_z == -math.inf:
            raise FitError("the likelihood is zero wherever the priors were sampled")
        state.recent.add(run.points, run.weights, worth=NESTED_WORTH)
        sample = state.adapt(guide)
        converged = goal.shortfall(sample) <= 1 and sample.agrees_with(run)
        if converged or state.calls_left < SHORTEST_RERUN * interval:
            break
        guide, interval = sample.proposal, 2 * interval
        del sample  # or it would stay in memory beside the next
    # Both evidences carry the same ratio of true to approximate, so their gap cannot test it.
    nested = run._replace(ln_z=run.ln_z + sample.ln_z - sample.ln_z_approximate)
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
        """Start the budget. The arguments are those of `integrate`."""
        self._problem, self._complete, self._goal, self._rng = problem, complete, goal, rng
        self._focus, self._can_be_exact = focus, can_be_exact
        self._last_call = problem.calls + goal.max_calls
        self.recent = RecentSamples(rng)
        self._batch = min(goal.min_ess, BATCH_ESS) + BATCH_PER_DIM * problem.dims
        self._drawn = 0

    @property
    def calls_left(self) -> int:
        """The likelihood calls that remain of the budget; negative once it is overspent."""
        return self._last_call - self._problem.calls

    def adapt(self, proposal: Mixture) -> Sample:
        """Draw until the goal is met, refitting the proposal whenever that promises to be cheaper.

        Only the last proposal's draws are used: the earlier ones shaped it, and would bias it.

        Args:
            proposal: The mixture from which the first fit starts.

        Returns:
            The last proposal's sample, which may fall short of the goal.
        """
        for refit in itertools.count():
            proposal = fit_proposal(proposal, self.recent)
            focus = self._focus
            supplement = focus.supplement(self.recent, self.calls_left) if focus else None
            sample = Sample(proposal, self._complete, self._rng, supplement)
            wanted = self._fill(sample)
            if wanted is None:
                break
            self.recent.add(sample.points, wanted)
            self._batch = min(2 * self._batch, LARGEST_BATCH)
            if refit >= REFITS and self._goal.shortfall(sample) > 1:
                break  # nested sampling is better at finding what is still missing
        return sample

    def _is_poor(self, sample: Sample) -> bool:
        """Whether a `sample` shows the approximate likelihood to be too unlike the true one."""
        if not sample.ess or len(self.recent) <= SAMPLES_BEFORE_RESTART:
            return not sample.ess
        true, approximate = sample.weights, sample.approximate_weights
        return clipped(true, STRAY_DRAWS).sum() < POOR_APPROXIMATION * effective_size(approximate)

    def _fill(self, sample: Sample) -> Floats | None:
        """Grow a sample until it suffices, the budget is spent, or a refit would be cheaper.

        Args:
            sample: An empty sample, which is grown in place.

        Returns:
            The weights for a refit to follow, shape (points,), or None if there is to be none.
        """
        allowance = SUPPLEMENTED if sample.supplement else PLAIN
        more = self._batch
        while True:
            self._goal.check_time()
            sample.grow(max(min(more, self.calls_left // allowance.calls_per_draw), 1))
            self._drawn += more
            if self._can_be_exact and self.calls_left > FEWEST_CALLS and self._is_poor(sample):
                raise PoorApproximationError
            wanted, more = sample.weights, sample.missing(self._goal.shortfall(sample))
            refit_pays = more > REFIT_GAIN * (self._drawn + self._batch)
            step = max(STEP_DRAWS, int(STEP_SHARE * sample.drawn))
            if self._focus and sample.ess:
                need = self._focus.need(sample.values, sample.weights)
                wanted = need.weights
                more = max(more, min(self._draws_for(need, sample, allowance), step))
            if not more or self.calls_left <= 0:
                return None
            if refit_pays or sample.drawn + more > LARGEST_SAMPLE:
                return wanted if sample.ess else sample.approximate_weights
            more = min(more, step)

    def _draws_for(self, need: Need, sample: Sample, allowance: _Allowance) -> int:
        """The draws to add to a `sample` for a caller's `need`, as far as the `allowance` goes."""
        spare = allowance.focus_draws - self._drawn
        if spare > 0:
            return min(sample.missing(need.growth), spare)
        if need.least_growth < WITHIN_REACH:
            return min(sample.missing(need.least_growth), max(spare + FOCUS_RESERVE, 0))
        return 0
