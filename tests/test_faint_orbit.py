"""The proposal for a faint orbit, and the reference prior that the weights divide out."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats
from twin import ORBIT, small_target

from kimapipe.config import Config
from kimapipe.fit.faint_orbit import FaintOrbit
from kimapipe.fit.integration import Integrator
from kimapipe.fit.search import space_of
from kimapipe.fit.settings import LimitGrid, SamplerSettings
from kimapipe.model.model import Model
from kimapipe.model.priors import ModifiedLogUniform
from kimapipe.model.terms import _ln_scale_ratio
from kimapipe.model.variant import Variant
from kimapipe.sample._mixture import Mixture
from kimapipe.sample.importance import Sample
from kimapipe.sample.proposal import fit_proposal
from kimapipe.sample.recent import RecentSamples


def proposal_for(orbits, keplerians, grid):
    target, rng = (
        replace(small_target(60, orbits=orbits), velocities=None),
        np.random.default_rng(0),
    )
    spec = Config().fit_settings("test", Variant(keplerians=keplerians)).resolve(target)
    sampler = SamplerSettings(precision=0.2, min_ess=200)
    model, posterior, _ = Integrator(spec, "native", sampler, math.inf, rng).integrate(keplerians)
    recent = RecentSamples(rng)
    recent.add(posterior.points, posterior.weights)
    return model, recent, FaintOrbit(model, grid).proposal(recent)


@pytest.mark.parametrize("loud", [0, 1])
def test_aimed_draws_still_integrate_a_known_function(loud):
    """It is 3 u^2 in the period of the fainter orbit, times a Gaussian in the other axes."""
    grid = LimitGrid(period_min=5, period_max=2000, period_bins=4)  # beside the prior at both ends
    model, recent, supplement = proposal_for([ORBIT._replace(a0=3.0)] * loud, 1 + loud, grid)
    first, rng = len(model.axes) - 4, np.random.default_rng(1)
    others = supplement.sample(rng, 1000)[0][:, :first]
    centre, width = np.median(others, axis=0), stats.iqr(others, axis=0) / 3
    law = stats.truncnorm(-centre / width, (1 - centre) / width, centre, width)

    def complete(points):
        terms = [
            law.pdf(x[:, :first]).prod(axis=1) * 3 * x[:, first] ** 2 * (x[:, -1] < 0.25) * 4
            for x in (points[:, order] for order in model.relabellings)
        ]
        with np.errstate(divide="ignore"):
            return *[np.log(np.mean(terms, axis=0))] * 2, {}

    supplement = FaintOrbit(model, grid).proposal(recent)
    sample = Sample(fit_proposal(Mixture(space_of(model)), recent), complete, rng, supplement)
    sample.grow(20_000)
    assert supplement.aim(np.array([0, 0, 0, 5])) > 1
    sample.grow(60_000)
    assert sample.ln_z_err < 0.1  # small enough to show a wrong factor of 2
    assert sample.ln_z == pytest.approx(0, abs=4 * sample.ln_z_err)
    ends = model.unit_of("period_1", np.array([447, 2000]))
    period = sample.points[-30_000:, first]
    assert np.mean((ends[0] < period) & (period < ends[1])) > 0.7


def test_a_loud_orbit_gets_no_such_proposal():
    assert proposal_for([ORBIT._replace(a0=3.0)], 1, LimitGrid())[2] is None


@pytest.mark.parametrize("size", [2, 4])
@pytest.mark.parametrize("radius", [1e-5, 0.004, 0.1, 900])
def test_the_conditional_of_the_width_is_normalised(size, radius):
    prior = ModifiedLogUniform(0.007, 50_000)
    width = np.geomspace(radius / 20, prior.top, 20_000)
    coefficients = np.full((size, len(width)), radius / math.sqrt(size))
    conditional = np.exp(_ln_scale_ratio(coefficients, width, prior) + prior.ln_pdf(width))
    assert integrate.simpson(conditional, x=width) == pytest.approx(1, abs=2e-4)


def test_a_harmonic_of_vanishing_width_leaves_the_single_star():
    target = replace(small_target(60), velocities=None)
    single, scan = (
        Model(Config().fit_settings("test", Variant(harmonics=n)).resolve(target)) for n in (0, 2)
    )
    widths = np.geomspace(1e-16, 1e-9, 8)
    found = scan.complete(np.column_stack([np.full(8, 0.3), widths, widths]), None)
    expected = single.likelihood.ln_likelihood(np.array([[0.3]])).item()
    assert found.ln_approximate == pytest.approx(expected, abs=1e-6)
