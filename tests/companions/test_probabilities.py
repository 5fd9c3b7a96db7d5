"""The probabilities of a planet, a brown dwarf and a star, against counts made another way."""

import numpy as np
import pytest
from scipy import stats

from kimapipe.companions.binaries import Binaries
from kimapipe.companions.host import HostStar
from kimapipe.companions.probabilities import probabilities
from kimapipe.companions.rates import dark_rate
from kimapipe.companions.settings import Assumptions, CompanionSettings
from kimapipe.summary.masses import StarMass
from kimapipe.summary.result import OrbitSample

DRAWS, JUPITERS = 233, 1047.5655
# Flux goes as the fourth power of mass, so two equal stars each have 2^(-1/4) of the mass that
# their light suggests.
FOURTH_POWER = Assumptions(relation=((0.01, 20.0), (10.0, -10.0)))
SUN = HostStar(1.0, None)


def orbit(mass_mjup, period=1000.0, e=0.3, ratio=()):
    """The sample of a dark companion of one solar mass; any argument may be one for each draw."""
    m, period, e = (np.broadcast_to(x, DRAWS) for x in (np.divide(mass_mjup, JUPITERS), period, e))
    function = m**3 / (1 + m) ** 2 * np.power(ratio or 1, 3)
    return OrbitSample(1, list(function), [1.0] * DRAWS, list(ratio), tuple(period), tuple(e))


def odds(found):
    return found.p_planet / found.p_star


def test_the_dark_rates_add_up_to_their_settings():
    rates = CompanionSettings(planet_rate=0.3, brown_dwarf_rate=0.02)
    u, v = np.random.default_rng(0).random((2, 200_000))
    for (low, high), total in (((1, 13), 0.3), ((13, 80), 0.02)):
        rate = dark_rate(0.1 * 1e5**u, low * (high / low) ** v, np.ones(1), rates)
        assert rate.mean() * np.log(1e5) * np.log(high / low) == pytest.approx(total, rel=0.01)


def test_the_binaries_of_each_size_are_those_of_a_drawn_population():
    rng, count = np.random.default_rng(1), 2_000_000
    q = rng.uniform(np.where(rng.random(count) < 0.15, 0.95, 0.075), 1)
    primary = (1 + q**4) ** -0.25
    size = np.cbrt(primary * (1 + q)) * (q / (1 + q) - q**4 / (1 + q**4))
    edges = np.array([0.0002, 0.0005, 0.004, 0.02, 0.06, 0.15, 0.25, 0.6])
    per_ln_period = 0.58 * stats.norm(5, 2.3).pdf(3) / np.log(10)
    # The period's law is that of a twin's primary, of 0.84 solar masses.
    per_ln_period *= 0.888 * stats.norm(4.745, 2.109).pdf(3) / stats.norm(5, 2.3).pdf(3)
    expected = per_ln_period * np.histogram(size, edges)[0] / count

    binaries = Binaries(StarMass(1.0, None), SUN, FOURTH_POWER)
    sizes = np.geomspace(edges[:-1], edges[1:], 300)
    found = np.trapezoid(binaries.rate(np.array(1000.0), sizes), np.log(sizes), axis=0)
    assert found == pytest.approx(expected, rel=0.06)


def test_the_odds_against_a_twin_follow_the_algebra():
    # Near q = 1 the size is (1 - q) (4 - 1) / 4 times the cube root of the pair's mass.
    size = 5 / JUPITERS
    twins = 0.58 * 0.888 * stats.norm(4.745, 2.109).pdf(3) / np.log(10)
    twins *= (0.85 / 0.925 + 0.15 / 0.05) * size / (0.75 * np.cbrt(2 * 2**-0.25))
    twins *= 0.9 * stats.beta(1.3, 1.8).pdf(0.3) + 0.1
    axis = (1000 / 365.25) ** (2 / 3)
    planets = 0.108 * 0.25 / 0.236 * axis**-0.86 * (1 - np.exp(-((axis / 3.6) ** 1.59)))
    planets *= 0.9 * stats.beta(0.867, 3.03).pdf(0.3) + 0.1
    found = probabilities(orbit(5), SUN, FOURTH_POWER)
    assert odds(found) == pytest.approx(planets / twins, rel=0.04)
    assert (found.p_brown_dwarf, found.p_caveats) == (0, ("no_colour",))
    assert sum(found[:3]) == pytest.approx(1)


@pytest.mark.parametrize("height", [0.0, 0.4, 0.75])
def test_the_height_multiplies_the_odds_by_its_likelihood_ratio(height):
    def density(x):
        return 0.71 * stats.t(4, 0, 0.15).pdf(x) + 0.29 * stats.t(4, 0.55, 0.409).pdf(x)

    without = probabilities(orbit(0.5), SUN, Assumptions())
    found = probabilities(
        orbit(0.5), SUN._replace(colour=0.82, height=height, width=0.15), Assumptions()
    )
    expected = density(height) / density(height - 0.753)
    assert odds(found) / odds(without) == pytest.approx(expected, rel=0.1)
    assert found.p_caveats == ()


def test_the_odds_follow_the_assumed_rates():
    def with_rates(**rates):
        assumed = Assumptions(rates=CompanionSettings(**rates))
        return odds(probabilities(orbit(8), SUN, assumed))

    assert with_rates(planet_rate=0.4) == pytest.approx(2 * with_rates(planet_rate=0.2))
    assert with_rates(binary_rate=0.4) == pytest.approx(with_rates(binary_rate=0.2) / 2)
    assert odds(probabilities(orbit(8), SUN, Assumptions(), np.log(30))) == pytest.approx(
        with_rates() / 30
    )


def test_the_whole_posterior_counts_and_not_its_median():
    masses = np.where(np.arange(DRAWS) < 58, 12.9, 13.1)  # a quarter are planets
    alike = {"binary_rate": 0, "planet_eccentricity": (1, 1), "binary_eccentricity": (1, 1)}
    rates = CompanionSettings(**alike)
    planet, brown_dwarf = dark_rate(np.array(1000.0), np.array([12.9, 13.1]), np.ones(1), rates)
    found = probabilities(orbit(masses), SUN, Assumptions(rates=rates))
    expected = 58 * planet / (58 * planet + 175 * brown_dwarf)
    assert found[:3] == pytest.approx((expected, 1 - expected, 0), abs=1e-3)


def test_a_luminous_fit_gives_the_shares_of_its_masses():
    masses = np.where(np.arange(DRAWS) < 70, 60, 900)
    found = probabilities(orbit(masses, ratio=[0.01] * DRAWS), SUN, Assumptions())
    assert found[:3] == pytest.approx((0, 70 / DRAWS, 163 / DRAWS))


def test_an_orbit_too_large_for_any_dwarf_is_a_stars_even_without_a_mass():
    found = probabilities(orbit(30_000), HostStar(), Assumptions())
    assert found == (0, 0, 1, ("no_colour", "no_star_mass"))
