"""The same problem under the dnest4 package (Brewer & Foreman-Mackey 2018), as a check.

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
from kimapipe.sample.engine import Goal, Posterior
from kimapipe.sample.importance import Complete
from kimapipe.sample.nested import NestedRun
from kimapipe.sample.weights import effective_size, normalise
from kimapipe.simd._problem import Problem

RUNS = 4  # independent ones, whose scatter is the error of ln Z
PARTICLES = 4
MOVES_PER_SAVE = 200
LEVEL_INTERVAL = 1500
MOST_LEVELS = 600
PAST_THE_PEAK = 5  # the fall in ln(mass x likelihood) at which no more levels are needed
LARGEST_ERROR = 0.5  # beyond which the result is not called converged
FLOOR = -1e100  # dnest4 needs finite likelihoods


def require_dnest4() -> None:
    if find_spec("dnest4") is None:
        raise InputError("engine: dnest4 needs the dnest4 package; run `kimapipe install-dnest4`")


class _Walker:
    """The model protocol of dnest4: steps of every size, on one axis or a few."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._problem, self._rng = problem, rng
        self._moves = self._endless_moves()
        # dnest4 0.2.4 never releases what `log_likelihood` returns, so a new float for each call
        # would leak 32 bytes. It reads the number at once, so one array can carry them all.
        self._ln_likelihood = np.zeros(())

    def _endless_moves(self) -> Iterator[tuple[int, float, bool]]:
        rng, count = self._rng, 10_000
        while True:
            steps = 10 ** rng.uniform(-6.5, 0.3, count) * rng.standard_normal(count)
            axes, more = rng.integers(self._problem.dims, size=count), rng.random(count) < 0.3
            yield from zip(axes.tolist(), steps.tolist(), more.tolist(), strict=True)

    def from_prior(self) -> Floats:
        return self._rng.random(self._problem.dims)

    def perturb(self, unit: Floats) -> float:
        more = True
        while more:
            axis, step, more = next(self._moves)
            unit[axis] = (unit[axis] + step) % 1  # dnest4.wrap is wrong below the lower bound
        return 0.0

    def log_likelihood(self, unit: Floats) -> Floats:
        self._ln_likelihood[()] = max(self._problem.ln_likelihood(unit[None])[0], FLOOR)
        return self._ln_likelihood


class _Discard:
    """A backend that keeps nothing; dnest4's own copies all samples at every save."""

    def reset(self, *_: Any) -> None:
        pass

    write_particles = write_levels = reset


@contextmanager
def _contained() -> Iterator[None]:
    """dnest4 reports every level from C++, past sys.stdout, and saves its state where it runs."""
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
    import dnest4

    for save in dnest4.DNest4Sampler(walker, _Discard()).sample(
        levels,
        num_per_step=MOVES_PER_SAVE,
        num_particles=PARTICLES,
        new_level_interval=LEVEL_INTERVAL,
        thread_steps=100,
        seed=int(rng.integers(2**31)),
    ):
        goal.check_time()
        yield save


def _is_past_peak(levels: Any) -> bool:
    contribution = levels["log_X"] + levels["log_likelihood"]
    return bool(contribution[-1] < contribution.max() - PAST_THE_PEAK)


class _Run(NamedTuple):
    ln_z: float
    points: Floats
    weights: Floats
    levels: Any


def _run(walker: _Walker, levels: int, steps: int, goal: Goal, rng: np.random.Generator) -> _Run:
    import dnest4

    kept = []
    for save in _saves(walker, levels, goal, rng):
        if len(save["levels"]) == levels:
            kept.append((save["samples"], save["sample_info"]))
            if len(kept) >= steps:
                break
    backend = dnest4.backends.MemoryBackend()
    backend.samples, backend.sample_info = (np.array(part) for part in zip(*kept, strict=True))
    backend.levels = save["levels"]
    ln_z = float(dnest4.analysis.postprocess(backend)["log_Z"])
    weights = backend.weights.ravel()
    return _Run(ln_z, backend.samples.reshape(len(weights), -1), weights, save["levels"])


def run_dnest4(
    problem: Problem, complete: Complete, steps: int, goal: Goal, rng: np.random.Generator
) -> Posterior:
    """Each run is `steps` saves long once its levels are built."""
    require_dnest4()
    walker = _Walker(problem, rng)
    with _contained():
        # dnest4 must be told the number of levels, so a pilot run climbs past the peak first.
        for save in _saves(walker, MOST_LEVELS, goal, rng):
            levels = len(save["levels"])
            if levels == MOST_LEVELS or _is_past_peak(save["levels"]):
                break
        runs: list[_Run] = []
        while len(runs) < RUNS:
            run = _run(walker, levels + 5, steps, goal, rng)
            if levels >= MOST_LEVELS or _is_past_peak(run.levels):
                runs.append(run)
            else:
                levels += levels // 5 + 1

    ln_z = np.array([run.ln_z for run in runs])
    # Four runs can agree by chance; the error cannot be below that of counting the level visits.
    visits = RUNS * steps * MOVES_PER_SAVE
    error = max(float(ln_z.std(ddof=1)) / math.sqrt(RUNS), 4 * levels / math.sqrt(visits))
    shares, _ = normalise(ln_z)
    weights = np.concatenate([s * run.weights for s, run in zip(shares, runs, strict=True)])
    points = np.concatenate([run.points for run in runs])[weights > 1e-12]
    weights = weights[weights > 1e-12] / weights.sum()
    ln_likelihood, _, values = complete(points)
    ladder = runs[int(ln_z.argmax())].levels
    shell = np.searchsorted(ladder["log_likelihood"], ln_likelihood).clip(1) - 1
    converged = error <= max(LARGEST_ERROR, goal.precision) and levels < MOST_LEVELS
    nested = NestedRun(
        float(ln_z.mean()),
        error,
        converged,
        points,
        weights,
        ladder["log_X"],
        np.where(ladder["log_likelihood"] > FLOOR, ladder["log_likelihood"], -np.inf),
        np.bincount(shell, weights, len(ladder)).astype(float),
    )
    ess = effective_size(weights)
    return Posterior(nested.ln_z, error, converged, points, values, weights, ess, nested)
