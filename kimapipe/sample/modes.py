"""Turn rough guesses at where the posterior lies into a guide for the sampler."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from kimapipe.data import Floats
from kimapipe.sample._adapt import anneal
from kimapipe.sample._mixture import Mixture, Space
from kimapipe.simd._problem import Problem

PRIOR_VARIANCE = 0.1  # a Student-t of this scale is nearly flat across the cube
NEGLIGIBLE = 20  # in ln Z; generous, since annealing may stop short of a mode's top
MOST_MODES = 12


class Mode(NamedTuple):
    mean: Floats
    covariance: Floats
    ln_z: float = -np.inf


def whole_prior(space: Space) -> Mode:
    return Mode(np.full(space.dims, 0.5), PRIOR_VARIANCE * np.eye(space.dims))


def offsets(space: Space, points: Floats, centre: Floats) -> Floats:
    difference = points - centre
    return difference - np.rint(difference) * space.periodic


def enclose(space: Space, points: Floats) -> Mode:
    """A component around a cloud of points."""
    circular = np.angle(np.exp(2j * np.pi * points).sum(axis=0)) / (2 * np.pi)
    mean = np.where(space.periodic, circular, points.mean(axis=0))
    spread = offsets(space, points, mean)
    return Mode(mean, spread.T @ spread / len(points) + 1e-14 * np.eye(space.dims))


def _schedule(space: Space) -> tuple[int, int]:
    """The points in each batch of an annealing, in whole groups of 32, and the most batches."""
    return -(-12 * space.dims // 32) * 32, 60 + 4 * space.dims


def most_calls_to_settle(space: Space) -> int:
    """The likelihood calls that one guess can cost."""
    return math.prod(_schedule(space))


def settle(
    problem: Problem, space: Space, guesses: Iterable[Mode], rng: np.random.Generator
) -> list[Mode]:
    """Anneal each guess onto a mode of its own."""
    batch, most_batches = _schedule(space)
    return [
        Mode(*anneal(problem, space, rng, guess.mean, guess.covariance, batch, most_batches))
        for guess in guesses
    ]


def distinct(space: Space, modes: Sequence[Mode]) -> list[Mode]:
    """The modes that matter, best first, without those that repeat a better one."""
    kept: list[Mode] = []
    precisions: list[np.ndarray] = []
    for mode in sorted(modes, key=lambda mode: -mode.ln_z):
        if not mode.ln_z > (kept[0].ln_z - NEGLIGIBLE if kept else -np.inf):
            break
        precision = np.linalg.inv(mode.covariance)
        if kept:
            apart = offsets(space, np.array([other.mean for other in kept]), mode.mean)
            both = np.array(precisions) + precision
            if np.einsum("ki,kij,kj->k", apart, both, apart).min() < 1:
                continue
        kept.append(mode)
        precisions.append(precision)
    return kept[:MOST_MODES]


def guide_from(space: Space, modes: Sequence[Mode]) -> Mixture:
    """A mixture that is wider and more even-handed than the modes' rough evidences suggest."""
    if not modes:
        return Mixture(space)
    ln_z = np.array([mode.ln_z for mode in modes])
    weights = np.exp(0.5 * (ln_z - ln_z.max())) + 0.03
    covariances = [1.3 * mode.covariance for mode in modes]
    return Mixture(space, [mode.mean for mode in modes], covariances, weights, prior_share=0.05)
