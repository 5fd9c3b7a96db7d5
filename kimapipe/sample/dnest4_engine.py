"""Evidence and posterior by the dnest4 package (Brewer & Foreman-Mackey 2018), as a check.

It shares only the likelihood with the native engine: no search, no guide, no importance step.
"""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from importlib.util import find_spec
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from kimapipe.data import Floats
from kimapipe.errors import InputError
from kimapipe.sample._weights import effective_size, normalise
from kimapipe.sample.engine import Goal, Posterior
from kimapipe.sample.importance import Complete
from kimapipe.sample.nested import NestedRun
from kimapipe.simd._problem import Problem

RUNS = 6  # independent ones, whose scatter gives the error of ln Z; fewer often agree by chance
PARTICLES = 4  # more keep more modes, but each then crosses the levels less often
MOVES_PER_SAVE = 200  # dnest4's `num_per_step`: more cost calls, fewer store points that are alike
THREAD_STEPS = 100  # moves between dnest4's updates of the levels: overhead against stale counts
LEVEL_INTERVAL = 1500  # visits that make a level; more space the levels evenly, and cost calls
MOST_LEVELS = 600  # bounds the time spent on a likelihood whose peak is never passed
PAST_THE_PEAK = 5  # the fall in ln(mass x likelihood) that ends the levels: time against lost Z
SPARE_LEVELS = 5  # beyond the pilot's; they thin the visits, but save most repeats of a short run
LEVELS_PER_EXTRA = 5  # a run that falls short is repeated with one more level for this many

# dnest4's `beta` drives particles out of the levels that they have visited most. That depends on
# their past, so it biases the levels' masses unless they mix fast. Its default is 100.
EVENING_OUT = 0.0

# Steps are log-uniform in scale: a wider range suits more levels, and wastes more moves at each.
LOG10_STEP_RANGE = (-6.5, 0.3)  # the pilot's, which then raises the lower end for each axis
TRIAL_STEPS = 35  # scales tried to find the peak's width; these are a fifth of a decade apart
WIDTH_FALL = 0.5  # the fall in ln L that marks the width, as at one sigma of a Gaussian
LOG10_BELOW_WIDTH = 0.3  # the least scale; lower suits narrower peaks elsewhere, and mixes slower
ANOTHER_AXIS = 0.3  # the chance that a move goes on; it follows correlations, but is accepted less
STEPS_AT_ONCE = 10_000  # drawn ahead, to spread NumPy's overhead at the cost of a little memory

# The error is at least this x levels / sqrt(visits). It allows for the correlation of the visits:
# less trusts a chance agreement of the runs, and more calls fewer fits converged.
COUNTING_ERROR = 5
LARGEST_ERROR = 0.5  # of ln Z in a converged fit; a smaller one needs much longer runs
LEAST_WEIGHT = 1e-12  # lighter points change no summary, and are dropped to save memory
FLOOR = -1e100  # dnest4 needs finite likelihoods


def require_dnest4() -> None:
    """Raise InputError, with the remedy, unless the dnest4 package is installed."""
    if find_spec("dnest4") is None:
        raise InputError("engine: dnest4 needs the dnest4 package; run `kimapipe install-dnest4`")


class _Walker:
    """The model protocol of dnest4: steps of every size, on one axis or a few."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        """Sample the likelihood of `problem`, with starts and steps drawn from `rng`."""
        self._problem, self._rng = problem, rng
        self._log10_least = np.full(problem.dims, LOG10_STEP_RANGE[0])
        self._steps = self._endless_steps()
        # dnest4 0.2.4 never releases what `log_likelihood` returns, so a new float for each call
        # would leak 32 bytes. It reads the number at once, so one array can carry them all.
        self._ln_likelihood = np.zeros(())

    def _endless_steps(self) -> Iterator[tuple[int, float, bool]]:
        """Yield an axis, a step along it, and whether the same move takes another step."""
        rng, count = self._rng, STEPS_AT_ONCE
        while True:
            axes = rng.integers(self._problem.dims, size=count)
            scales = 10 ** rng.uniform(self._log10_least[axes], LOG10_STEP_RANGE[1])
            steps = scales * rng.standard_normal(count)
            more = rng.random(count) < ANOTHER_AXIS
            yield from zip(axes.tolist(), steps.tolist(), more.tolist(), strict=True)

    def suit_steps_to(self, peak: Floats) -> None:
        """Stop taking steps that are far shorter than the likelihood's peak is wide.

        Args:
            peak: A point of the unit cube near the highest likelihood, shape (dims,).
        """
        log10_scales = np.linspace(LOG10_STEP_RANGE[0], 0, TRIAL_STEPS, endpoint=False)
        lowest = self._problem.ln_likelihood(peak[None])[0] - WIDTH_FALL
        for axis, direction in enumerate(np.eye(len(peak))):
            steps = np.outer(10**log10_scales, direction)
            sides = [self._problem.ln_likelihood((peak + sign * steps) % 1) for sign in (-1, 1)]
            beyond = log10_scales[np.maximum(*sides) < lowest]
            self._log10_least[axis] = beyond.min(initial=0) - LOG10_BELOW_WIDTH
        self._steps = self._endless_steps()

    def from_prior(self) -> Floats:
        """A uniform point of the cube, shape (dims,)."""
        return self._rng.random(self._problem.dims)

    def perturb(self, unit: Floats) -> float:
        """Propose a move.

        Args:
            unit: A point of the unit cube, shape (dims,), which is moved in place.

        Returns:
            The log of the Hastings ratio: 0, since the moves are symmetric.
        """
        more = True
        while more:
            axis, step, more = next(self._steps)
            unit[axis] = (unit[axis] + step) % 1  # dnest4.wrap is wrong below the lower bound
        return 0.0

    def log_likelihood(self, unit: Floats) -> Floats:
        """Evaluate the log-likelihood at one point.

        Args:
            unit: A point of the unit cube, shape (dims,).

        Returns:
            Its log-likelihood, at least FLOOR, in an array of shape () that the next call
            overwrites.
        """
        self._ln_likelihood[()] = max(self._problem.ln_likelihood(unit[None])[0], FLOOR)
        return self._ln_likelihood


class _Discard:
    """A backend that keeps nothing; dnest4's own copies all samples at every save."""

    def reset(self, *_: Any) -> None:
        """Do nothing, whatever the arguments."""
        pass

    write_particles = write_levels = reset


@contextmanager
def _contained() -> Iterator[None]:
    """Silence standard output, and work in a temporary folder.

    dnest4 reports every level from C++, past sys.stdout, and saves its state where it runs.
    """
    sys.stdout.flush()
    saved, sink = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(sink, 1)
        with TemporaryDirectory() as scratch, chdir(scratch):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
        os.close(sink)


def _saves(walker: _Walker, levels: int, goal: Goal, rng: np.random.Generator) -> Iterator[Any]:
    """Start dnest4 from the prior, and yield its state at every save, without end.

    A state has `samples`, shape (PARTICLES, dims), and the record arrays `sample_info`, shape
    (PARTICLES,), and `levels`, with a row for each level so far.

    Args:
        walker: The likelihood and its moves.
        levels: The number of levels to build.
        goal: Gives the deadline.
        rng: Gives dnest4 its seed.
    """
    import dnest4

    for save in dnest4.DNest4Sampler(walker, _Discard()).sample(
        levels,
        num_per_step=MOVES_PER_SAVE,
        num_particles=PARTICLES,
        new_level_interval=LEVEL_INTERVAL,
        thread_steps=THREAD_STEPS,
        beta=EVENING_OUT,
        seed=int(rng.integers(2**31)),
    ):
        goal.check_time()
        yield save


def _is_past_peak(levels: Any) -> bool:
    """Whether the last of `levels`, dnest4's records of them, adds little to the evidence."""
    contribution = levels["log_X"] + levels["log_likelihood"]
    return bool(contribution[-1] < contribution.max() - PAST_THE_PEAK)


def _with_counted_masses(levels: Any) -> Any:
    """A copy of `levels`, dnest4's records of them, with `log_X` from the counts of visits.

    dnest4 adds thousands of made-up visits that have the ratio 1/e at which it aimed. The levels
    miss that aim alike in every run, so the runs' scatter would not show the bias. One is kept
    here, lest a ratio be 0 or 1.
    """
    ratios = (levels["exceeds"][:-1] + 1 / math.e) / (levels["visits"][:-1] + 1)
    counted = levels.copy()
    counted["log_X"][1:] = np.log(ratios).cumsum()
    return counted


def _error_of_mean(ln_z: Floats, levels: int, steps: int) -> float:
    """The standard deviation of the true ln Z about the mean of independent runs.

    Args:
        ln_z: The runs' log-evidences, shape (runs,), with more than 3 runs.
        levels: The number of levels up to the peak and past it.
        steps: The length of each run, in saves.
    """
    runs = len(ln_z)
    # The scatter is itself uncertain, which makes this the variance of Student's t.
    variance = float(ln_z.var(ddof=1)) / runs * (runs - 1) / (runs - 3)
    # A few runs can agree by chance; the error cannot be below that of counting the level visits.
    least = COUNTING_ERROR * levels / math.sqrt(runs * steps * MOVES_PER_SAVE)
    return max(math.sqrt(variance), least)


class _Replicate(NamedTuple):
    """The outcome of one independent run of dnest4.

    Attributes:
        ln_z: Its log-evidence.
        points: The saved particles, shape (points, dims).
        weights: Their posterior weights, which sum to 1, shape (points,).
        levels: dnest4's records, with `log_X` and `log_likelihood`, shape (levels,).
    """

    ln_z: float
    points: Floats
    weights: Floats
    levels: Any


def _replicate(
    walker: _Walker, levels: int, steps: int, goal: Goal, rng: np.random.Generator
) -> _Replicate:
    """Make one run, and weigh its points with dnest4's own post-processing.

    Args:
        walker: The likelihood and its moves.
        levels: The number of levels to build.
        steps: The saves to keep once they are built.
        goal: Gives the deadline.
        rng: Gives dnest4 its seed.
    """
    import dnest4

    kept = []
    for save in _saves(walker, levels, goal, rng):
        if len(save["levels"]) == levels:
            kept.append((save["samples"], save["sample_info"]))
            if len(kept) >= steps:
                break
    backend = dnest4.backends.MemoryBackend()
    backend.samples, backend.sample_info = (np.array(part) for part in zip(*kept, strict=True))
    backend.levels = _with_counted_masses(save["levels"])
    ln_z = float(dnest4.analysis.postprocess(backend)["log_Z"])
    weights = backend.weights.ravel()
    points = backend.samples.reshape(len(weights), -1)
    return _Replicate(ln_z, points, weights, backend.levels)


def run_dnest4(
    problem: Problem, complete: Complete, steps: int, goal: Goal, rng: np.random.Generator
) -> Posterior:
    """Evidence and posterior from a pilot run and RUNS independent ones.

    Args:
        problem: The true likelihood, since no importance step corrects it.
        complete: Gives the values to keep at points of the cube.
        steps: The length of each run once its levels are built, in saves.
        goal: Gives the deadline, and a `precision` that counts only if above LARGEST_ERROR.
        rng: The source of random numbers.

    Returns:
        The runs' mean ln Z, and their points weighted by their evidences. `nested` has the same ln
        Z, and the levels of the run with the highest.

    Raises:
        InputError: dnest4 is not installed.
        OutOfTimeError: The goal's deadline has passed.
    """
    require_dnest4()
    walker = _Walker(problem, rng)
    with _contained():
        # dnest4 must be told the number of levels, so a pilot run goes past the peak first.
        for save in _saves(walker, MOST_LEVELS, goal, rng):
            levels = len(save["levels"])
            if levels == MOST_LEVELS or _is_past_peak(save["levels"]):
                break
        walker.suit_steps_to(save["samples"][save["sample_info"]["log_likelihood"].argmax()])
        runs: list[_Replicate] = []
        while len(runs) < RUNS:
            run = _replicate(walker, levels + SPARE_LEVELS, steps, goal, rng)
            if levels >= MOST_LEVELS or _is_past_peak(run.levels):
                runs.append(run)
            else:
                levels += levels // LEVELS_PER_EXTRA + 1

    ln_z = np.array([run.ln_z for run in runs])
    error = _error_of_mean(ln_z, levels, steps)
    shares, _ = normalise(ln_z)
    weights = np.concatenate([s * run.weights for s, run in zip(shares, runs, strict=True)])
    points = np.concatenate([run.points for run in runs])[weights > LEAST_WEIGHT]
    weights = weights[weights > LEAST_WEIGHT] / weights.sum()
    ln_likelihood, _, values = complete(points)
    best_levels = runs[int(ln_z.argmax())].levels
    shell = np.searchsorted(best_levels["log_likelihood"], ln_likelihood).clip(1) - 1
    converged = error <= max(LARGEST_ERROR, goal.precision) and levels < MOST_LEVELS
    nested = NestedRun(
        float(ln_z.mean()),
        error,
        converged,
        points,
        weights,
        best_levels["log_X"],
        np.where(best_levels["log_likelihood"] > FLOOR, best_levels["log_likelihood"], -np.inf),
        np.bincount(shell, weights, len(best_levels)).astype(float),
    )
    ess = effective_size(weights)
    return Posterior(nested.ln_z, error, converged, points, values, weights, ess, nested)
