"""The screen's compiled integrals, against Gaussian densities with their whole covariance."""

import numpy as np
import pytest
from scipy import stats

from kimapipe.data import REFERENCE_JD
from kimapipe.evidence._rough import Orbits, fit_linear, integrate_linear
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
