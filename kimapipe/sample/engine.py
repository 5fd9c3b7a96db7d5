"""The native engine: nested sampling to find the posterior, importance sampling to weigh it."""

import itertools
import math
import statistics
import time
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from kimapipe.data import Floats, Values
from kimapipe.errors import FitError
from kimapipe.sample import tuning
from kimapipe.sample._mixture import Mixture
from kimapipe.sample._shaping import guarded
from kimapipe.sample._weights import clipped, effective_size
from kimapipe.sample.chains import most_calls_to_walk, walk
from kimapipe.sample.importance import Complete, Sample, Supplement
from kimapipe.sample.nested import NestedRun, nested_sampling
from kimapipe.sample.product import Product, fit_product, has_factors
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
        """The draws that a sample with these `values` and `weights`, shape (points,), lacks."""

    def supplement(self, recent: RecentSamples, calls: int) -> Supplement | None:
        """A proposal for the part of interest, if the `recent` samples and `calls` allow one."""


# A supplement's draw takes a likelihood call to choose, and one for each part that is kept.
_CALLS_PER_SUPPLEMENTED_DRAW = 3


class OutOfTimeError(Exception):
    """The fit outran its CPU time."""


class BelowFloorError(Exception):
    """The evidence is well below the least that is of any use. The argument is a rough ln Z."""


class PoorApproximationError(Exception):
    """The approximate likelihood is too unlike the true one for weighting to bridge them."""


@dataclass(frozen=True)
class Goal:
    """The precision and the budget at which an integration stops.

    Attributes:
        precision: The largest acceptable error of ln Z.
        min_ess: The least acceptable effective size of the posterior sample.
        max_calls: The budget of likelihood calls.
        deadline: In CPU seconds, on the clock of `time.process_time`.
        floor: The ln Z below which the result is of no use.
    """

    precision: float
    min_ess: int
    max_calls: int
    deadline: float = math.inf
    floor: float = -math.inf

    def check_time(self) -> None:
        """Raise OutOfTimeError if the deadline has passed."""
        if time.process_time() > self.deadline:
            raise OutOfTimeError

    def check_floor(self, sample: Sample) -> None:
        """Raise BelowFloorError if a `sample` shows that the evidence will not reach the floor."""
        if sample.ess > tuning.FLOOR_ESS and sample.ln_z < self.floor - tuning.FLOOR_MARGIN:
            raise BelowFloorError(sample.ln_z)

    def shortfall(self, sample: Sample) -> float:
        """The factor by which `sample` must grow; at most 1 if it meets the goal."""
        return max((sample.ln_z_err / self.precision) ** 2, self.min_ess / max(sample.ess, 1))


class Posterior(NamedTuple):
    """The evidence and a weighted sample, under the true likelihood.

    Attributes:
        ln_z: The log-evidence.
        ln_z_err: Its standard error. If the native engine has not converged, this includes the
            gap to `nested.ln_z`; and for a rugged posterior, the gap to its earlier samples.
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
        BelowFloorError: The evidence is well below the goal's floor.
        FitError: No point had any likelihood.
    """
    state = _Integration(problem, complete, goal, rng, focus, can_be_exact)
    interval = (tuning.GUIDED_VISITS if len(guide) else tuning.UNGUIDED_VISITS) * (
        problem.dims + tuning.EXTRA_DIMS
    )
    while True:
        goal.check_time()
        run = nested_sampling(problem, guarded(guide), rng, interval, state.calls_left // 2)
        if run.ln_z == -math.inf:
            raise FitError("the likelihood is zero wherever the priors were sampled")
        state.recent.add(run.points, run.weights, worth=tuning.NESTED_WORTH)
        sample = state.adapt(guide)
        suffices = goal.shortfall(sample) <= 1
        converged = suffices and sample.agrees_with(run)
        can_rerun = state.calls_left >= tuning.SHORTEST_RERUN * interval
        if converged or not (can_rerun and state.can_replace(sample)):
            break
        # The next run is longer if the two disagree, since the fault may lie with this one.
        guide, interval = sample.proposal, interval * (2 if suffices else 1)
        del sample  # or it would stay in memory beside the next
    # Both evidences carry the same ratio of true to approximate, so their gap cannot test it.
    nested = run._replace(ln_z=run.ln_z + sample.ln_z - sample.ln_z_approximate)
    gap = 0 if converged else nested.ln_z - sample.ln_z
    error = math.hypot(sample.ln_z_err, gap, state.excess_over(sample.ln_z))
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
    """The state of one call of `integrate`: its recent samples and its remaining budget."""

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
        self._batch = min(goal.min_ess, tuning.BATCH_ESS) + tuning.BATCH_PER_DIM * problem.dims
        self._drawn = 0
        self._share = tuning.MIXTURE_SHARES[0]  # as the last sample found it best
        self._rugged: list[float] = []  # the ln Z of the large samples that heavy draws spoilt

    @property
    def calls_left(self) -> int:
        """The likelihood calls that remain of the budget; negative once it is overspent."""
        return self._last_call - self._problem.calls

    def can_replace(self, sample: Sample) -> bool:
        """Whether the budget allows a sample as large as this `sample`, which it would discard."""
        return self.calls_left > tuning.REFIT_RESERVE * sample.drawn

    def excess_over(self, ln_z: float) -> float:
        """How far the samples of a rugged posterior typically lay above the last one's `ln_z`.

        Of many such samples, the last is the one that happened to have no heavy draw. It may
        therefore lack evidence that the others met, and its own error does not show that.
        """
        return max(statistics.median(self._rugged) - ln_z, 0) if len(self._rugged) > 1 else 0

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
            product = self._product(proposal)
            sample = Sample(proposal, self._complete, self._rng, supplement, product, self._share)
            wanted, self._share = self._fill(sample), sample.mixture_share
            if wanted is None:
                break
            if sample.drawn > tuning.RUGGED_DRAWS and 0 < sample.ess < tuning.RUGGED * sample.drawn:
                self._rugged.append(sample.ln_z)
            self.recent.add(sample.points, wanted)
            self._walk_from_heaviest(sample)
            self._batch = min(2 * self._batch, tuning.LARGEST_BATCH)
            if refit >= tuning.REFITS and self._goal.shortfall(sample) > 1:
                break  # nested sampling is better at finding what is still missing
        return sample

    def _walk_from_heaviest(self, sample: Sample) -> None:
        """Add the surroundings of a `sample`'s heaviest draws to the recent ones, if that pays."""
        space, weights = sample.proposal.space, sample.weights
        at_stake = min(sample.missing(self._goal.shortfall(sample)), self.calls_left)
        is_spoilt = 0 < sample.ess < tuning.SPOILT * clipped(weights).sum()
        if is_spoilt and at_stake > tuning.WALK_GAIN * most_calls_to_walk(space):
            heaviest = np.argpartition(-weights, tuning.WALKED_DRAWS)[: tuning.WALKED_DRAWS]
            visited = walk(self._problem, space, sample.points[heaviest], self._rng)
            self.recent.add_walks(visited, weights[heaviest])

    def _product(self, proposal: Mixture) -> Product | None:
        """A product to go with a `proposal`, once a mixture alone has fallen short."""
        scans = tuning.SCANNED_POINTS * tuning.PRODUCT_CELLS * self._problem.dims
        if not (self._drawn and has_factors(proposal.space) and self.calls_left > 2 * scans):
            return None
        points, repeats = self.recent.draw(tuning.PRODUCT_POINTS)
        return fit_product(self._problem, proposal.space, points, repeats / repeats.sum(), proposal)

    def _is_poor(self, sample: Sample) -> bool:
        """Whether a `sample` shows the approximate likelihood to be too unlike the true one."""
        if not sample.ess or sample.ln_z < sample.ln_z_approximate - tuning.EXCLUDED_LN_Z:
            return True
        if len(self.recent) <= tuning.SAMPLES_BEFORE_RESTART:
            return False
        true, approximate = sample.weights, sample.approximate_weights
        return clipped(true, tuning.STRAY_DRAWS).sum() < tuning.POOR_APPROXIMATION * effective_size(
            approximate
        )

    def _fill(self, sample: Sample) -> Floats | None:
        """Grow a sample until it suffices, the budget is spent, or a refit would be cheaper.

        Args:
            sample: An empty sample, which is grown in place.

        Returns:
            The weights for a refit to follow, shape (points,), or None if there is to be none.
        """
        calls_per_draw = _CALLS_PER_SUPPLEMENTED_DRAW if sample.supplement else 1
        more = self._batch
        while True:
            self._goal.check_time()
            sample.grow(max(min(more, self.calls_left // calls_per_draw), 1))
            self._drawn += more
            if (
                self._can_be_exact
                and self.calls_left > tuning.FEWEST_CALLS
                and self._is_poor(sample)
            ):
                raise PoorApproximationError
            self._goal.check_floor(sample)
            wanted, more = sample.weights, sample.missing(self._goal.shortfall(sample))
            refit_pays = more > tuning.REFIT_GAIN * (self._drawn + self._batch)
            step = max(tuning.STEP_DRAWS, int(tuning.STEP_SHARE * sample.drawn))
            if self._focus and sample.ess:
                need = self._focus.need(sample.values, sample.weights)
                wanted = need.weights
                more = max(more, min(self._draws_for(need, sample), step))
            room = tuning.LARGEST_SAMPLE - sample.drawn
            if more and (refit_pays or more > room) and self.can_replace(sample):
                return wanted if sample.ess else sample.approximate_weights
            more = min(more, step, room)
            if more <= 0 or self.calls_left <= 0:
                return None

    def _draws_for(self, need: Need, sample: Sample) -> int:
        """The draws to add to a `sample` for a caller's `need`, as far as they are allowed."""
        allowed = tuning.SUPPLEMENTED_FOCUS_DRAWS if sample.supplement else tuning.FOCUS_DRAWS
        spare = allowed - self._drawn
        if spare > 0:
            return min(sample.missing(need.growth), spare)
        if need.least_growth < tuning.WITHIN_REACH:
            return min(sample.missing(need.least_growth), max(spare + tuning.FOCUS_RESERVE, 0))
        return 0
