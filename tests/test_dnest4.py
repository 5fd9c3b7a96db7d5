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
    not (find_spec("dnest4") or os.environ.get("CI")), reason="run `kimapipe install-dnest4`"
)


class Slope(Problem):
    """L = exp(5 x), so that Z = (e^5 - 1) / 5."""

    def ln_likelihood(self, unit):
        self.calls += len(unit)
        return 5 * unit[:, 0]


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
