"""The proposal for a faint orbit, and the reference prior that the weights divide out."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import integrate
from twin import ORBIT, small_target

from kimapipe.config.survey import Config
from kimapipe.evidence.integration import Integrator
from kimapipe.evidence.settings import SamplerSettings
from kimapipe.limits.faint_orbit import FaintOrbit
from kimapipe.limits.grid import LimitGrid
from kimapipe.model._sizes import choose_sizes
from kimapipe.model.model import Model
from kimapipe.model.priors import ModifiedLogUniform
from kimapipe.model.terms import _ln_scale_ratio
from kimapipe.sample.importance import Sample
from kimapipe.sample.modes import guide_from
from kimapipe.sample.proposal import fit_proposal
from kimapipe.sample.recent import RecentSamples
from kimapipe.search.steps import space_of
from kimapipe.simd._blocks import LANES
from kimapipe.variants.variant import Variant


def proposal_for(orbits, keplerians, grid):
    target, rng = (
        replace(small_target(60, orbits=orbits), velocities=None),
        np.random.default_rng(0),
    )
    spec = Config().fit_settings("test", Variant(keplerians=keplerians)).resolve(target)
    sampler = SamplerSettings(precision=0.2, min_ess=1000)
    integrator = Integrator(spec, "native", sampler, math.inf, rng)
    model, posterior, _ = integrator.integrate(keplerians)
    recent, space = RecentSamples(rng), space_of(model)
    recent.add(posterior.points, posterior.weights)
    mixture = fit_proposal(guide_from(space, integrator.search.modes(model, space, 0)), recent)
    return model, mixture, FaintOrbit(model, grid).proposal(recent)


@pytest.mark.parametrize("loud", [0, 1])
def test_chosen_draws_give_the_evidence_and_the_tail_of_plain_ones(loud):
    grid = LimitGrid(period_min=5, period_max=2000, period_bins=4)  # beside the prior at both ends
    model, mixture, supplement = proposal_for([ORBIT._replace(a0=3.0)] * loud, 1 + loud, grid)
    rng = np.random.default_rng(1)
    plain, chosen = (
        Sample(mixture, partial(model.complete, rng=rng), rng, each) for each in (None, supplement)
    )
    plain.grow(200_000)
    chosen.grow(20_000)
    assert supplement.aim(np.array([0, 0, 0, 5]), np.full(4, np.nan)) > 1
    before = len(chosen.points)
    chosen.grow(30_000)
    period = chosen.values[f"period_{1 + loud}"][before : before + 3000]
    assert np.mean(period > 447) > 0.6
    error = math.hypot(plain.ln_z_err, chosen.ln_z_err)
    assert error < 0.025  # small enough to show a wrong factor of 1.1
    assert chosen.ln_z == pytest.approx(plain.ln_z, abs=4 * error)

    def fainter_a0(sample):
        """It is 0 beyond the grid."""
        a0, period = (
            [sample.values[f"{x}_{n + 1}"] for n in range(1 + loud)] for x in ("a0", "period")
        )
        return np.min(a0, axis=0) * (np.max(period, axis=0) < 2000)

    sizes = [*map(fainter_a0, (plain, chosen))]
    edge = np.quantile(sizes[0], 0.96, weights=plain.weights, method="inverted_cdf")
    tails = [x.weights[a0 > edge] for x, a0 in zip((plain, chosen), sizes, strict=True)]
    error = math.hypot(*map(np.linalg.norm, tails))
    assert error < 0.004  # a tenth of that tail
    assert tails[1].sum() == pytest.approx(tails[0].sum(), abs=4 * error)


def trial(model, width, coefficients):
    """The log mass of a trial with these `coefficients` (mas), and the ln L of a full call.

    The `width` of the reference prior is in the unit cube. The other axes are the same every time.
    """
    prior, size = model.priors["_scale_1"], model.last_coefficients
    unit = np.random.default_rng(0).uniform(0.3, 0.7, (LANES, len(model.axes)))
    if "parallax" in model.axes:
        unit[:, model.axes.index("parallax")] = 0.6
    unit[:, -1] = width
    ln_likelihood, factors = model.likelihood.last_factors(unit, size)
    # The conditional of the coefficients has the precision L D L', and L' times its mean is known.
    normals = np.zeros((1, 1, size, LANES))
    for lane in range(LANES):
        packed = np.zeros((size + 1, size + 1))
        packed[np.tril_indices(size + 1)] = factors[0, :, lane]
        lower = np.tril(packed[:-1, :-1], -1) + np.eye(size)
        offsets = lower.T @ coefficients[:size] - packed[-1, :-1]
        normals[0, 0, :, lane] = np.sqrt(packed.diagonal()[:-1]) * offsets
    unit[:, -1] = 0.2
    factors = model.likelihood.last_factors(unit, size)[1]
    about, edges = np.array([[prior.quantile(np.array([0.2]))[0], 1e9]]), np.array([[0.0, 1.0]])
    kinds, uniform = np.zeros(LANES, np.intp), np.full((2, LANES), width)
    mass, chosen, *_ = choose_sizes(prior, factors, kinds, about, edges, uniform, normals)
    assert chosen[0] == pytest.approx(width)
    return np.log(mass[0]), ln_likelihood


def one_orbit(velocities):
    variant = Variant(keplerians=1, rv=velocities)
    return Model(Config().fit_settings("test", variant).resolve(small_target(60)))


@pytest.mark.parametrize("velocities", [False, True])
def test_the_masses_of_trial_sizes_go_as_the_likelihoods_of_full_calls(velocities):
    model, coefficients = one_orbit(velocities), np.array([0.1, -0.03, 0.02, 0.05])
    narrow, wide = (trial(model, width, coefficients) for width in (0.15, 0.3))
    ln_mass_ratio, ln_likelihood_ratio = np.subtract(wide, narrow)
    assert np.abs(ln_likelihood_ratio).max() > 0.5
    assert ln_mass_ratio == pytest.approx(ln_likelihood_ratio, abs=1e-6)


def test_the_mass_of_a_trial_rises_towards_face_on_as_the_priors_do():
    """The geometric priors go as 1 / (a0^4 sin^2 i), and the reference as 1 / |A, B, F, G|^4.

    A trial's mass only steers the draws, so it need follow their ratio only roughly.
    """
    model, cos_i = one_orbit(False), 0.5
    edge_on, tilted = (trial(model, 0.25, np.array([0.1, 0, 0, 0.1 * x]))[0] for x in (0, cos_i))
    assert np.exp(tilted - edge_on) == pytest.approx((1 + cos_i**2) ** 2 / (1 - cos_i**2), rel=0.1)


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
