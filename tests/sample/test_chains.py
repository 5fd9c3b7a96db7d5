"""The chains from a sample's heaviest draws, on a thin ridge whose integral is known."""

import numpy as np
import pytest
from scipy import stats

from kimapipe.sample import tuning
from kimapipe.sample._mixture import Mixture, Space
from kimapipe.sample.chains import most_calls_to_walk, walk
from kimapipe.sample.engine import Goal, integrate
from kimapipe.sample.recent import RecentSamples
from kimapipe.simd._problem import Problem

SPACE = Space([False] * 4, parts=[[1, 2, 3]])
LENGTH, THICKNESS = 0.08, 0.003


def off_ridge(unit):
    along = unit[..., 1:2] - 0.5
    return unit[..., 2:] - 0.5 - np.concatenate([along, along**2 - along / 2], axis=-1)


class Ridge(Problem):
    """A broad peak and a thin curved ridge that runs through it. Each has an integral of 1."""

    def ln_likelihood(self, unit):
        self.calls += len(unit)
        ridge = stats.norm.logpdf(off_ridge(unit), 0, THICKNESS).sum(1)
        peak = stats.norm.logpdf(unit[:, 2:], 0.5, LENGTH).sum(1)
        return stats.norm.logpdf(unit[:, :2], 0.5, LENGTH).sum(1) + np.logaddexp(ridge, peak)


def test_walkers_spread_from_one_point_along_a_ridge():
    problem, starts = Ridge(4), np.full((tuning.WALKED_DRAWS, 4), 0.5)
    visited = np.concatenate(walk(problem, SPACE, starts, np.random.default_rng(0)))
    on_ridge = visited[(np.abs(off_ridge(visited)) < 5 * THICKNESS).all(axis=1)]
    assert len(on_ridge) > 0.8 * len(visited)
    assert off_ridge(on_ridge).std(axis=0) == pytest.approx(THICKNESS, rel=0.25)
    assert on_ridge[:, 1].std() > 10 * THICKNESS
    assert problem.calls <= most_calls_to_walk(SPACE)


def test_the_walks_get_the_share_of_the_draws_that_they_left():
    recent = RecentSamples(np.random.default_rng(0))
    recent.add(np.zeros((300, 1)), np.ones(300))
    recent.add_walks(np.array([1.0, 2.0]).repeat(10).reshape(2, 10, 1), np.array([0.2, 0.05]))
    points, repeats = recent.draw(1200)
    assert np.bincount(points[:, 0].astype(int), repeats) == pytest.approx([900, 200, 100], abs=1)


@pytest.mark.parametrize("seed", range(3))
def test_a_ridge_that_the_guide_lacks_is_integrated_within_a_small_budget(seed):
    problem = Ridge(4)
    guide = Mixture(SPACE, [[0.5] * 4], [LENGTH**2 * np.eye(4)], [1], 0.05)

    def complete(unit):
        return *[problem.ln_likelihood(unit)] * 2, {}

    goal = Goal(precision=0.03, min_ess=2000, max_calls=150_000)
    found = integrate(problem, guide, complete, goal, np.random.default_rng(seed))
    assert found.converged
    assert found.ln_z == pytest.approx(np.log(2), abs=0.08)
