"""Run the diffusive sampler, and turn its visits into an evidence and a posterior."""

from typing import NamedTuple

import numpy as np

from kimapipe.data import Floats
from kimapipe.sample._diffusive import DiffusiveSampler
from kimapipe.sample._mixture import Mixture
from kimapipe.sample.weights import normalise
from kimapipe.simd._problem import Problem

PARTICLES = 32
TEAMS = 8  # of particles, left out in turn for the error
THINNING = 2


class NestedRun(NamedTuple):
    ln_z: float
    ln_z_err: float
    complete: bool  # whether the levels reached the top of the likelihood
    points: Floats
    weights: Floats
    ln_mass: Floats  # these three by level
    thresholds: Floats
    shares: Floats


def _ln_masses(visits: Floats, exceeds: Floats) -> Floats:
    """The guide's mass above each level, from the fraction of visits that exceed the next."""
    ratio = (exceeds[..., :-1] + 0.37) / (visits[..., :-1] + 1)
    return np.cumsum(np.log(np.insert(ratio, 0, 1, axis=-1)), axis=-1)


def _shell_masses(ln_mass: Floats) -> Floats:
    return -np.diff(np.exp(ln_mass), append=0, axis=-1)


def nested_sampling(
    problem: Problem, guide: Mixture, rng: np.random.Generator, interval: int, most_calls: int
) -> NestedRun:
    """Build levels from `interval` visits each, then visit each about as often again."""
    sampler = DiffusiveSampler(problem, guide, rng, interval)
    sampler.build(most_calls // 2)
    thresholds = sampler.thresholds
    levels = len(thresholds)
    saves = max(1, min(interval * levels, most_calls // 2 // THINNING) // PARTICLES)
    points, ln_like, level, shell = sampler.explore(saves, THINNING)

    # A particle at level j in shell k >= j is a fair draw from every level between the two.
    team = np.arange(PARTICLES) % TEAMS * levels

    def tally(index: np.ndarray, weights: Floats | None = None) -> Floats:
        """Totals by level: for all particles, then without each team."""
        flat = None if weights is None else weights.ravel()
        by_team = np.bincount((team + index).ravel(), flat, TEAMS * levels).reshape(TEAMS, levels)
        total = by_team.sum(axis=0)
        return np.vstack([total, total - by_team])

    likelihood, ln_scale = normalise(ln_like)
    in_shell = tally(shell)
    exceeds = np.cumsum(tally(level) - in_shell, axis=1)
    ln_mass = _ln_masses(exceeds + in_shell, exceeds)
    mass_per_point = _shell_masses(ln_mass) / np.maximum(in_shell, 1)
    by_shell = mass_per_point * tally(shell, likelihood) + 1e-300
    ln_z = np.log(by_shell.sum(axis=1))
    # The guide loses the draws that wrap too far, so its mass is a little below 1.
    ln_guide_mass = np.log(sampler.fresh_kept / sampler.fresh_tries)
    return NestedRun(
        ln_z=float(ln_z[0] + ln_scale + ln_guide_mass),
        ln_z_err=float(np.sqrt((TEAMS - 1) * ln_z[1:].var())),
        complete=sampler.complete,
        points=points.reshape(-1, problem.dims),
        weights=(likelihood * mass_per_point[0, shell]).ravel() / by_shell[0].sum(),
        ln_mass=ln_mass[0],
        thresholds=thresholds,
        shares=by_shell[0] / by_shell[0].sum(),
    )
