"""The driver of the dnest4 package. Its evidences are held to brute force in test_evidence.py."""

import gc
import math
import os
import tracemalloc
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pytest

from kimapipe.sample import dnest4_engine
from kimapipe.sample.engine import Goal
from kimapipe.simd._problem import Problem

pytestmark = pytest.mark.skipif(
    not (find_spec("dnest4") or os.environ.get("KIMAPIPE_NO_SKIPS")),
    reason="run `kimapipe install-dnest4`",
)


class Slope(Problem):
    """L = exp(5 x), so that Z = (e^5 - 1) / 5."""

    def ln_likelihood(self, unit):
        self.calls += len(unit)
        return 5 * unit[:, 0]


@pytest.mark.slow
def test_a_fit_leaves_no_memory_behind_for_its_likelihood_calls(monkeypatch):
    monkeypatch.setattr(dnest4_engine, "LEVEL_INTERVAL", 100)  # for a short run
    import_module("dnest4")  # or the import would count
    problem, goal = Slope(1), Goal(precision=0.05, min_ess=100, max_calls=10**6)

    def complete(unit):
        return 5 * unit[:, 0], 5 * unit[:, 0], {}

    tracemalloc.start()
    try:
        rng = np.random.default_rng(0)
        ln_z, error = dnest4_engine.run_dnest4(problem, complete, 20, goal, rng)[:2]
        gc.collect()
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held / problem.calls < 4  # bytes; the smallest object has 16
    # Whatever saves the memory must still hand dnest4 each call's own value.
    assert error < 0.5
    assert ln_z == pytest.approx(math.log(math.expm1(5) / 5), abs=3 * error)


def test_the_levels_masses_come_from_their_visits_alone():
    fields = [("log_X", float), ("exceeds", np.uint64), ("visits", np.uint64)]
    levels = np.array([(0, 500, 1000), (-0.9, 0, 100), (-1.9, 0, 0)], fields)
    found = dnest4_engine._with_counted_masses(levels)["log_X"]
    assert found[:2] == pytest.approx([0, math.log(0.5)], abs=1e-3)
    assert -np.inf < found[2] < found[1] - math.log(100)


def test_the_stated_error_is_the_scatter_about_the_truth():
    runs = np.random.default_rng(0).standard_normal((5000, dnest4_engine.RUNS))
    pulls = [each.mean() / dnest4_engine._error_of_mean(each, 1, 4000) for each in runs]
    assert np.std(pulls) == pytest.approx(1, abs=0.08)


def test_steps_are_suited_to_the_width_of_each_axis():
    widths = np.array([1e-5, 1e-2, np.inf])

    class Peak(Problem):
        def ln_likelihood(self, unit):
            return -0.5 * (((unit - 0.5) / widths) ** 2).sum(axis=1)

    walker = dnest4_engine._Walker(Peak(3), np.random.default_rng(0))
    walker.suit_steps_to(np.full(3, 0.5))
    points = np.full((3000, 3), 0.5)
    for point in points:
        walker.perturb(point)
    for steps, width in zip(abs(points - 0.5).T, widths.clip(max=0.5), strict=True):
        assert width / 30 < np.quantile(steps[steps > 0], 0.05) < 2 * width
