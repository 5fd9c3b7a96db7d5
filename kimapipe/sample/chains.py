"""Short Markov chains from a sample's heaviest draws, which show what its proposal lacks.

A thin ridge can hold half of the evidence and get only one draw. That says where the ridge is, but
not what shape it has, so refits alone take many large samples to learn it. The chains only shape
the next proposal, and are in no estimate. They therefore need not reach equilibrium.
"""

import numpy as np

from kimapipe.data import Floats
from kimapipe.sample import tuning
from kimapipe.sample._mixture import Space
from kimapipe.sample.modes import offsets
from kimapipe.simd._blocks import LANES
from kimapipe.simd._problem import Problem


def _steps(space: Space) -> int:
    """The steps of each chain in a `space`."""
    return tuning.STEPS_PER_AXIS * (sum(map(len, space.parts)) + tuning.EXTRA_DIMS)


def most_calls_to_walk(space: Space) -> int:
    """The likelihood calls that `walk` can cost in a `space`."""
    return LANES + tuning.WALKED_DRAWS * (1 + tuning.WALKERS * _steps(space))


def _masks(space: Space) -> Floats:
    """The axes that move together: each part of a `space`, and the rest; shape (groups, dims)."""
    masks = np.zeros((len(space.parts), space.dims))
    for mask, axes in zip(masks, space.parts, strict=True):
        mask[axes] = 1
    rest = 1 - masks.sum(axis=0)
    return np.vstack([masks, rest]) if rest.any() else masks


def walk(problem: Problem, space: Space, starts: Floats, rng: np.random.Generator) -> Floats:
    """Spread each of some points over the posterior around it.

    Several walkers leave each one. They first part by steps of any length along single axes. They
    then step by the difference between two of them, which follows a ridge of any shape.

    Args:
        problem: The likelihood.
        space: The unit cube.
        starts: Shape (starts, dims).
        rng: The source of random numbers.

    Returns:
        The points that the walkers of each visited, shape (starts, points, dims).
    """
    steps, masks, walkers = _steps(space), _masks(space), (len(starts), tuning.WALKERS)
    masks *= tuning.DIFFERENCE_SCALE / np.sqrt(masks.sum(axis=1, keepdims=True))
    points = starts[:, None].repeat(tuning.WALKERS, axis=1)
    heights = problem.ln_likelihood(starts)[:, None].repeat(tuning.WALKERS, axis=1)
    visited = []
    for step in range(steps):
        first, second = (points[:, rng.permutation(tuning.WALKERS)] for _ in range(2))
        moves = offsets(space, first, second) * masks[rng.integers(len(masks), size=walkers)]
        moves *= rng.lognormal(0, tuning.LN_SCALE_SCATTER, (*walkers, 1))
        share = max(1 - step / (tuning.PARTING_SHARE * steps), tuning.ONE_AXIS_SHARE)
        along_one = rng.random(walkers) < share
        count = np.count_nonzero(along_one)
        lengths = tuning.LARGEST_STEP * np.exp(-tuning.LN_WALKED_RANGE * rng.random(count))
        moves[along_one] = 0
        moves[along_one, rng.integers(space.dims, size=count)] = rng.normal(0, lengths)
        tried, there = space.wrapped(points + moves), np.full(walkers, -np.inf)
        inside = ((tried > 0) & (tried < 1)).all(axis=2)
        there[inside] = problem.ln_likelihood(tried[inside])
        taken = there > heights - rng.exponential(size=walkers)
        points[taken], heights[taken] = tried[taken], there[taken]
        if 2 * step >= steps and not step % tuning.STEPS_PER_AXIS:
            visited.append(points.copy())
    return np.concatenate(visited, axis=1)
