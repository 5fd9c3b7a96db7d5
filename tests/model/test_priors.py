import numpy as np
import pytest
from scipy import integrate
from twin import law

from kimapipe.model import parameters
from kimapipe.model.priors import Fixed, Uniform, parse_prior
from kimapipe.model.signal import companion_mass
from kimapipe.variants.overrides import quantity_of
from kimapipe.variants.variant import Variant

LEVELS = np.array([1e-9, 0.01, 0.3, 0.5, 0.9, 1 - 1e-6])


def checked_prior(key, text):
    Variant(keplerians=1, priors={key: text})
    return parameters.checked_prior(quantity_of(key), text)


@pytest.mark.parametrize(
    "text",
    [
        "U(-1, 3)",
        "LU(10, 10000)",
        "MLU(0.01, 100)",
        "N(3, 0.2)",
        "TruncatedGaussian(0.1, 0.3, 0, 1)",
        "TruncatedGaussian(0, 1, 9, 12)",
    ],
)
def test_priors_match_scipy(text):
    prior, expected = parse_prior(text), law(text)
    x = expected.ppf(LEVELS)
    np.testing.assert_allclose(prior.quantile(LEVELS), x, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(prior.cdf(x), LEVELS, atol=1e-9)
    np.testing.assert_allclose(prior.ln_pdf(x), expected.logpdf(x), atol=1e-9)


def test_kumaraswamy_quantiles_enclose_their_share_of_the_density():
    prior = parse_prior("Kumaraswamy(0.867, 3.03)")
    for level, x in zip(LEVELS[1:], prior.quantile(LEVELS[1:]), strict=True):
        mass = integrate.quad(lambda e: 0.867 * 3.03 * e**-0.133 * (1 - e**0.867) ** 2.03, 0, x)[0]
        assert mass == pytest.approx(level, abs=1e-7)


def test_a_phase_uniform_over_several_cycles_is_uniform_over_one():
    assert checked_prior("scan3_phase", "U(0, 2pi)") == Uniform(0, 2 * np.pi / 3)


def test_priors_are_read_as_people_write_them():
    assert parse_prior(" uniform( -pi/2 , 2*pi )") == Uniform(-np.pi / 2, 2 * np.pi)
    assert parse_prior("log-uniform(1, 1e3)") == parse_prior("LU(1,1000)")
    assert parse_prior("0") == parse_prior("Fixed(0)") == Fixed(0)


@pytest.mark.parametrize(
    ("key", "text", "cause"),
    [
        ("eccentricity", "Uniform(0, 1.5)", "outside"),
        ("eccentricity", "Gaussian(0.1, 0.1)", "TruncatedGaussian"),
        ("eccentricity", "1", "below 1"),
        ("period", "LogUniform(0, 10)", "positive"),
        ("period", "Uniform(9, 2)", "below high"),
        ("known2.omega", "Uniform(0, 360)", "radians"),
        ("omega", "Gaussian(115, 5)", "radians"),
        ("mean_anomaly", "Gaussian(4, 2)", "wider than"),
        ("a0", "Gausian(1, 0.1)", "did you mean 'gaussian'"),
        ("jitter", "Uniform(0)", r"takes \(low, high\)"),
        ("parallax", "N(__import__('os'), 1)", "not a finite number"),
    ],
)
def test_an_impossible_prior_is_refused_by_name(key, text, cause):
    with pytest.raises(ValueError, match=f"prior of {key}.*{cause}"):
        checked_prior(key, text)


@pytest.mark.parametrize("mass", [1e-6, 1e-3, 1.0, 33.0, 1e4])
def test_companion_mass_solves_the_mass_function_exactly(mass):
    star, years, parallax = 0.76, 11.6, 1.7
    a0 = parallax * (mass**3 / (star + mass) ** 2 * years**2) ** (1 / 3)
    found = companion_mass(a0, years * 365.25, parallax, star)
    assert found == pytest.approx(mass * 1047.5655, rel=1e-10)
