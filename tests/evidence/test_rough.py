"""The screen's compiled integrals, against Gaussian densities with their whole covariance."""

import numpy as np
import pytest
from scipy import stats

from kimapipe.data import REFERENCE_JD
from kimapipe.evidence._rough import (
    Orbits,
    fit_linear,
    integrate_linear,
    jitter_groups,
    misfit,
    sum_over_noises,
)
from kimapipe.model import signal

ROWS = 29


def covariance(columns, widths, weights):
    return np.diag(1 / weights) + (columns.T * widths**2) @ columns


def test_linear_integrals_are_those_of_the_whole_covariance():
    rng = np.random.default_rng(0)
    columns, weights = rng.normal(size=(4, ROWS)), rng.uniform(0.5, 2, (ROWS, 3))
    widths = np.array([[2, 0, 0], [2, 0, 1], [2, 0, 1], [2, 0.3, 1], [0, 0.3, 1], [0, 0.3, 9]])
    found = integrate_linear(columns, weights, widths)
    for own, chi2, determinant in zip(widths, *found, strict=True):
        for k, noise in enumerate(weights.T):
            whole = covariance(columns[:-1], own, noise)
            assert chi2[k] == pytest.approx(columns[-1] @ np.linalg.solve(whole, columns[-1]))
            assert determinant[k] == pytest.approx(np.linalg.det(whole * noise))


def test_the_sum_over_noises_is_a_ratio_of_mixtures_of_gaussians():
    rng = np.random.default_rng(1)
    columns, weights = rng.normal(size=(3, ROWS)), rng.uniform(0.5, 2, (ROWS, 3))
    widths, of_sets = np.array([[2, 0], [2, 0.3], [2, 1]]), np.array([1, 0.6, 0.4])
    of_noises = np.array([0.2, 0.5, 0.3])
    terms = np.outer(of_sets, of_noises) * [
        [
            stats.multivariate_normal(cov=covariance(columns[:-1], own, noise)).pdf(columns[-1])
            for noise in weights.T
        ]
        for own in widths
    ]
    ln_terms, factors = sum_over_noises(
        integrate_linear(columns, weights, widths),
        np.log(of_sets),
        np.log(of_noises) + np.log(weights).sum(axis=0) / 2,
    )
    assert np.exp(ln_terms) == pytest.approx(terms / terms[0].sum())
    assert factors == pytest.approx(terms.sum(axis=1) / terms[0].sum())


@pytest.mark.parametrize(("visit", "largest"), [([0, 1, 2, 3], 3), ([0, 1, 1, 1], 6 / 3**0.5)])
def test_the_largest_residual_is_of_a_row_or_of_a_visit(visit, largest):
    found = misfit(np.array([-1.5, 2, 2, 2]), np.array([4.0, 1, 1, 1]), np.array(visit))
    assert found == pytest.approx((21, largest))


def test_jitters_share_a_search_while_they_weigh_alike_or_are_unlikely():
    spreads = np.array([0, 0.05, 0.2, 0.25, 0.9])  # the rms of the two rows' log weights
    ln_terms = np.array([-1.0, 0, -1, -2, -50])
    groups = jitter_groups(np.array([spreads, -spreads]) - np.arange(5), ln_terms, np.full(5, 4.0))
    assert [likeliest for likeliest, _ in groups] == [1, 2]
    for (_, ln_rewards), own in zip(groups, np.split(ln_terms, [2]), strict=True):
        gain = np.linspace(0, 4, len(ln_rewards))
        assert ln_rewards == pytest.approx(np.log(np.exp(own).sum()) + gain / 2)


@pytest.mark.parametrize("linear", [0, 5, 7])
def test_orbits_have_the_bayes_factors_of_the_whole_covariance(linear):
    rng = np.random.default_rng(linear)
    visit = np.sort(rng.integers(20, size=ROWS))  # whose rows are merged
    days, psi = np.sort(rng.uniform(-900, 900, 20))[visit], rng.uniform(0, 7, 20)[visit]
    columns, weights = rng.normal(size=(linear + 2, ROWS)), rng.uniform(0.5, 2, ROWS)
    sd, projections = np.array([0.0, *[3.0] * linear]), np.array([np.sin(psi), np.cos(psi)])
    fit = fit_linear(columns, sd, weights)
    orbits = Orbits(days, projections, weights, fit, 1e-3, np.array([0, 0.5, 1]), 1)
    timing = rng.uniform([10, 0, 0], [3000, 0.99, 1], (11, 3))
    widths, shares = np.array([0.2, 0.7]), np.array([0.4, 0.5])
    found = orbits.bayes_factors(timing.T.copy(), widths, shares)

    null = covariance(columns[:-1], sd, weights)
    for (period, e, turns), factor in zip(timing, found, strict=True):
        face_on = signal.Orbit(period, e, 2 * np.pi * turns, 1, 0, 0, 1)
        on_sky = np.array(signal.orbit_on_sky(face_on, REFERENCE_JD + days))
        own = (on_sky[:, None] * projections).reshape(4, ROWS)
        single, *with_orbit = (
            stats.multivariate_normal(cov=null + width**2 * own.T @ own).pdf(columns[-1])
            for width in (0, *widths)
        )
        assert factor == pytest.approx(shares @ with_orbit / single)
