"""The microlens, against the lens equation on the sky."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from kimapipe.datasets.gaia.lens import Lens
from kimapipe.datasets.gaia.sky import parallax_factors
from kimapipe.model.layout import Integrate
from kimapipe.model.model import Model
from kimapipe.model.parameters import PriorChoice
from kimapipe.simulate import Star, simulate_target
from kimapipe.variants.variant import Variant
from kimapipe.vetting.evidence import quick_fit

STAR, _ = simulate_target(np.random.default_rng(0), Star("star", {"parallax": 20.0}, ()), 80)
CHOICE = PriorChoice("survey", {})
NULL = Variant().resolve(STAR, CHOICE)
EINSTEIN_RADIUS, HEADING = 4.0, 0.8  # mas, and a position angle


def event(days, impact, parallax):
    """Along-scan shifts (mas) by a lens of this Einstein time, impact and parallax."""
    data = STAR.transits
    ellipse = np.array(parallax_factors((STAR.ra_deg, STAR.dec_deg), data.time_jd))
    sin, cos = math.sin(HEADING), math.cos(HEADING)
    u = np.outer([sin, cos], (data.time_jd - 2458000) / days) + impact * np.array([[cos], [-sin]])
    u += parallax * ellipse
    east, north = EINSTEIN_RADIUS * u / (np.sum(u**2, axis=0) + 2)
    return east * np.sin(data.psi_rad) + north * np.cos(data.psi_rad)


def point_of(days, impact, parallax):
    s = math.sqrt(impact**2 + 2)
    values = 2458000 - 2457936.875, days * s, impact / s, HEADING, parallax / s, EINSTEIN_RADIUS / s
    return dict(zip([each.name for each in Lens.quantities], values, strict=True))


@pytest.mark.parametrize(("parallax", "error"), [(0, 1e-12), (-0.7, 0.02)])
def test_the_shift_is_that_of_a_point_mass(parallax, error):
    """With a parallax, the Earth's eccentricity of 1.7% is left out across the scan."""
    found = Lens().signal(point_of(150, 1.2, parallax), NULL.datasets[0])
    assert found == pytest.approx(event(150, 1.2, parallax), abs=error)


def test_the_kernel_has_the_same_signal():
    model, rng = Model(NULL.plus([Lens()], CHOICE), Integrate.NONE), np.random.default_rng(0)
    values = model.complete(rng.random((20, len(model.axes))), rng).values
    point = {name: x[:, None] for name, x in values.items()}
    scatter = np.hypot(STAR.transits.sigma_mas, point["jitter"])
    expected = stats.norm.logpdf(model.spec.residuals(point), 0, scatter).sum(axis=1)
    np.testing.assert_allclose(values["_ln_likelihood"], expected, rtol=1e-9)


@pytest.mark.parametrize("truth", [(25, 0.5, 0), (150, 1.2, -0.7), (500, -2, 0.5)])
def test_the_search_finds_an_event_of_any_duration(truth):
    lensed = replace(STAR.transits, w_mas=STAR.transits.w_mas + event(*truth))
    spec = Variant().resolve(replace(STAR, transits=lensed), CHOICE).plus([Lens()], CHOICE)
    fit = quick_fit(spec, math.inf, np.random.default_rng(0))
    chi2 = np.sum((spec.residuals(fit.best) / lensed.sigma_mas) ** 2)
    assert chi2 < stats.chi2.isf(1e-3, len(lensed))
