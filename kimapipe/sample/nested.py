"""Run the diffusive sampler, and turn its visits into an evidence and a posterior."""

import math
from typing import NamedTuple

import numpy as np

from kimapipe.data import Floats
from kimapipe.sample import tuning
from kimapipe.sample._diffusive import DiffusiveSampler
from kimapipe.sample._mixture import Mixture
from kimapipe.sample._weights import normalise
from kimapipe.simd._problem import Problem

PARTICLES = 32  # one group, as in _mixture.pxd
EXPECTED_RATIO = 0.37  # 1/e, counted as one visit, so that an unvisited level has a finite mass
TINY = 1e-300  # keeps the logarithm of an empty sum finite
_COUNTED = 1 - np.eye(
    1 + tuning.SUBSETS, tuning.SUBSETS, -1
)  # the subsets in each total: all, then all but one


class NestedRun(NamedTuple):
    """The outcome of one run of nested sampling.

    Attributes:
        ln_z: The log-evidence of the likelihood that was sampled. See `Posterior.nested` for the
            shift that `integrate` applies before it is reported as `ln_z_nested`.
        ln_z_err: Its standard error, which leaves out the error of that shift.
        complete: Whether the levels reached the top of the likelihood.
        points: The saved particles, shape (points, dims).
        weights: Their posterior weights, which sum to 1, shape (points,).
        ln_mass: The log of the guide's mass in each level, shape (levels,).
        thresholds: The log of likelihood over guide at which each begins, shape (levels,).
        shares: The share of the evidence in each shell, shape (levels,).
    """

    ln_z: float
    ln_z_err: float
    complete: bool
    points: Floats
    weights: Floats
    ln_mass: Floats
    thresholds: Floats
    shares: Floats


def _ln_masses(visits: Floats, exceeds: Floats) -> Floats:
    """The log of the guide's mass in each level, from the fraction of visits that exceed the next.

    Args:
        visits: The fair draws from each level, shape (..., levels).
        exceeds: How many of them also lie in the next, shape (..., levels).

    Returns:
        Shape (..., levels), starting at 0.
    """
    ln_ratio = np.log((exceeds + EXPECTED_RATIO) / (visits + 1))
    ln_mass = np.zeros(visits.shape)
    ln_mass[..., 1:] = ln_ratio[..., :-1].cumsum(axis=-1)
    return ln_mass


def _shell_masses(ln_mass: Floats) -> Floats:
    """The mass of each shell, from the `ln_mass` of each level; both of shape (..., levels)."""
    mass = np.exp(ln_mass)
    mass[..., :-1] -= mass[..., 1:]
    return mass


def nested_sampling(
    problem: Problem, guide: Mixture, rng: np.random.Generator, interval: int, most_calls: int
) -> NestedRun:
    """Build the levels, then visit them by their share of the evidence.

    Args:
        problem: The likelihood.
        guide: The density that the particles explore.
        rng: The source of random numbers.
        interval: The visits to the top level from which the next is made.
        most_calls: The budget of likelihood calls, half of it for building.

    Returns:
        The evidence, with a jackknife error, and the weighted points.
    """
    sampler = DiffusiveSampler(problem, guide, rng, interval)
    sampler.build(most_calls // 2)
    thresholds = sampler.thresholds
    levels = len(thresholds)
    wanted = int(tuning.EXPLORATION * interval * (sampler.effort if sampler.complete else levels))
    saves = max(1, min(wanted, most_calls // 2) // PARTICLES)
    burn_in = 0 if len(guide) else int(tuning.UNGUIDED_BURN_IN * saves)
    if burn_in:
        sampler.explore(burn_in)
    points, ln_like, level, shell = sampler.explore(saves - burn_in)

    # A particle at level j in shell k >= j is a fair draw from every level between the two.
    subset = np.arange(PARTICLES) % tuning.SUBSETS * levels

    def tally(index: np.ndarray, weights: Floats | None = None) -> Floats:
        """Totals by level: for all particles, then without each subset.

        Args:
            index: The level under which each point counts, shape (saves, PARTICLES).
            weights: What each point counts for, in the same shape; by default 1.

        Returns:
            Shape (1 + tuning.SUBSETS, levels).
        """
        flat = None if weights is None else weights.ravel()
        by_subset = np.bincount((subset + index).ravel(), flat, tuning.SUBSETS * levels)
        return _COUNTED @ by_subset.reshape(tuning.SUBSETS, levels)

    likelihood, ln_scale = normalise(ln_like)
    in_shell = tally(shell)
    exceeds = (tally(level) - in_shell).cumsum(axis=1)
    ln_mass = _ln_masses(exceeds + in_shell, exceeds)
    mass_per_point = _shell_masses(ln_mass) / np.maximum(in_shell, 1)
    by_shell = mass_per_point * tally(shell, likelihood) + TINY
    ln_z = np.log(by_shell.sum(axis=1))
    # The guide loses the draws that wrap too far, so its mass is a little below 1.
    ln_guide_mass = np.log(sampler.fresh_kept / sampler.fresh_tries)
    return NestedRun(
        ln_z=float(ln_z[0] + ln_scale + ln_guide_mass),
        ln_z_err=math.sqrt(1 - 1 / tuning.SUBSETS)
        * math.hypot(*ln_z[1:] - ln_z[1:].sum() / tuning.SUBSETS),
        complete=sampler.complete,
        points=points.reshape(-1, problem.dims),
        weights=(likelihood * mass_per_point[0, shell]).ravel() / by_shell[0].sum(),
        ln_mass=ln_mass[0],
        thresholds=thresholds,
        shares=by_shell[0] / by_shell[0].sum(),
    )
