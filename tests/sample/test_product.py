"""Scans along single axes, and the product proposal, on a likelihood whose integral is known."""

import numpy as np
import pytest
from scipy import stats

from kimapipe.sample._mixture import Space
from kimapipe.sample.modes import settle, whole_prior
from kimapipe.sample.product import fit_product
from kimapipe.simd._problem import Problem

CENTRES = np.array([0.2, 0.6, 0.8, 0.3, 0.4, 0.7, 0.5])
WIDTHS = np.array([0.002, 0.03, 0.01, 0.01, 0.02, 0.004, 0.05])
SWAPPED = [0, 1, 2, 5, 6, 3, 4]
SPACE = Space([False] * 7, [range(7), SWAPPED], [[3, 4], [5, 6]], [0, 1, 2])


class TwoParts(Problem):
    """Three jitters and two parts that can be exchanged. The integral is 2."""

    def ln_likelihood(self, unit):
        self.calls += len(unit)
        each = (stats.norm.logpdf(x, CENTRES, WIDTHS).sum(1) for x in (unit, unit[:, SWAPPED]))
        return np.logaddexp(*each)


def test_jitters_that_are_scanned_in_turn_give_the_mode_and_its_evidence():
    (mode,) = settle(TwoParts(7), SPACE, [whole_prior(SPACE)], np.random.default_rng(0))
    assert mode.mean[:3] == pytest.approx(CENTRES[:3], abs=0.003)
    assert np.sqrt(mode.covariance.diagonal()[:3]) == pytest.approx(WIDTHS[:3], rel=0.25)
    assert mode.ln_z == pytest.approx(0, abs=0.4)


def test_a_product_is_efficient_and_unbiased_whatever_the_labels():
    rng, problem = np.random.default_rng(1), TwoParts(7)
    points = rng.normal(CENTRES, WIDTHS, (800, 7))
    points[::2] = points[::2, SWAPPED]
    product = fit_product(problem, SPACE, points, np.full(800, 1 / 800))
    drawn, density, tries = product.sample(rng, 5000)
    weights = np.exp(problem.ln_likelihood(drawn)) / density
    assert weights.sum() / tries == pytest.approx(2, rel=0.04)
    assert weights.sum() ** 2 / (weights @ weights) > 0.5 * len(drawn)


class OneNarrowAxis(Problem):
    """A Gaussian whose first axis is as narrow as a bright star's parallax. The integral is 1."""

    widths = np.array([1e-6, 0.03, 0.01])

    def ln_likelihood(self, unit):
        return stats.norm.logpdf(unit, CENTRES[:3], self.widths).sum(1)


def test_a_product_is_efficient_on_a_very_narrow_axis():
    rng, problem = np.random.default_rng(2), OneNarrowAxis(3)
    points = rng.normal(CENTRES[:3], problem.widths, (800, 3))
    product = fit_product(problem, Space([False] * 3), points, np.full(800, 1 / 800))
    drawn, density, _ = product.sample(rng, 5000)
    weights = np.exp(problem.ln_likelihood(drawn)) / density
    assert weights.sum() ** 2 / (weights @ weights) > 0.8 * len(drawn)
