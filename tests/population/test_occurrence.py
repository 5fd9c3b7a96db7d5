"""Occurrence rates: the posterior, one star's likelihood ratio, and the two together."""

import runpy
from functools import partial

import numpy as np
import pytest
from scipy import stats
from surveys import QUICK, ROOT

from kimapipe.companions.binaries import Binaries
from kimapipe.companions.host import HostStar
from kimapipe.companions.settings import Assumptions
from kimapipe.config.outputs import Region
from kimapipe.config.survey import Config
from kimapipe.datasets.gaia.dataset import AlongScan
from kimapipe.fit.target import fit_target
from kimapipe.model import signal
from kimapipe.model.priors import parse_prior
from kimapipe.population.rate import CERTAIN, NOTHING, RateLikelihood, Ratios
from kimapipe.population.selection import Selection
from kimapipe.population.sensitivity import Host, Sensitivity
from kimapipe.simulate import Star, simulate_target
from kimapipe.summary.masses import StarMass
from kimapipe.summary.result import Density
from kimapipe.survey.batch import Member
from kimapipe.survey.load import Findings
from kimapipe.variants.variant import Variant
from kimapipe.verdict.assessment import assess
from kimapipe.vetting.result import Check, Vetting

LEVELS = (0.025, 0.16, 0.5, 0.84, 0.975)
PRIORS = parse_prior("LU(10, 10000)"), parse_prior("MLU(0.01, 1000)")
PARALLAX = 20.0


def quantiles(stars):
    likelihood = RateLikelihood()
    for signals in stars:
        likelihood.add(*signals)
    return np.array(list(map(likelihood.posterior().quantile, LEVELS)))


def observed(*orbits):
    star = Star("star", {"parallax": PARALLAX}, orbits)
    return simulate_target(np.random.default_rng(3), star, 60)[0]


@pytest.mark.parametrize(("hosts", "others"), [(0, 5), (3, 7), (0, 1000), (400, 600), (40, 0)])
def test_certain_knowledge_gives_the_beta_distribution(hosts, others):
    found = quantiles([[CERTAIN]] * hosts + [[NOTHING]] * others)
    expected = stats.beta(hosts + 1, others + 1)
    assert found == pytest.approx(expected.ppf(LEVELS), abs=0.01 * expected.std())


def test_blind_stars_leave_the_prior():
    assert quantiles([[Ratios(0, 0)]] * 100) == pytest.approx(LEVELS, abs=0.002)


def test_the_posterior_matches_direct_integration():
    ratios = np.exp(np.random.default_rng(0).normal(-2, 3, (40, 4)))
    ratios[10:, 2] = 0  # no further signal
    f = ((np.arange(2000) + 0.5) / 2000)[:, None]
    g = ((np.arange(300) + 0.5) / 300) ** 2  # even in the prior Beta(1/2, 1)
    density = np.ones((2000, 300))
    for region, frame, further, _ in ratios:
        without = 1 - g + g * frame
        density *= f * (region + without * further) + (1 - f) * without
    cumulative = np.cumsum(density.sum(axis=1)) / density.sum()
    with np.errstate(divide="ignore"):
        stars = [[Ratios(*row[:2]), Ratios(*row[2:])] for row in np.log(ratios)]
    assert quantiles(stars) == pytest.approx(np.interp(LEVELS, cumulative, f[:, 0]), abs=0.002)


def test_binaries_take_their_share_of_the_detections():
    # Of 1000 stars, 60 have a signal in the region, and binaries are expected to give 40 of those.
    seen = Ratios(50, -np.inf, 50 + np.log(0.04))
    f = (np.arange(20000) + 0.5) / 1e5
    density = np.exp(60 * np.log(f + 0.04 * (1 - f)) + 940 * np.log1p(-f) + 200)
    expected = np.interp(LEVELS, np.cumsum(density) / density.sum(), f)
    found = quantiles([[seen]] * 60 + [[NOTHING]] * 940)
    assert found == pytest.approx(expected, abs=3e-4)
    assert found[2] == pytest.approx(0.02, abs=0.003)


def test_the_posterior_is_averaged_over_the_rate_of_binaries():
    likelihood = RateLikelihood(uncertainty=1.5)
    for ratios in [Ratios(50, -np.inf, 50 + np.log(0.02))] * 60 + [NOTHING] * 940:
        likelihood.add(ratios)
    f = (np.arange(20000) + 0.5) / 1e5
    binaries = 0.02 * 1.5 ** stats.norm.ppf((np.arange(200)[:, None] + 0.5) / 200)
    density = np.exp(60 * np.log(f + binaries * (1 - f)) + 940 * np.log1p(-f) + 200)
    cumulative = (density.cumsum(axis=1) / density.sum(axis=1, keepdims=True)).mean(axis=0)
    posterior = likelihood.posterior()
    found = list(map(posterior.quantile, LEVELS[1:4]))
    assert found == pytest.approx(np.interp(LEVELS[1:4], cumulative, f), abs=5e-4)
    assert np.trapezoid(posterior.density, posterior.rate) == pytest.approx(1, abs=0.01)


def test_binaries_beyond_the_prior_count_where_they_give_the_same_acceleration():
    class Wide:
        """Binaries with one for each ln period and ln size, at 20,000 to 200,000 days."""

        def rate(self, period, size):
            return (
                1.0
                * (period > 2e4)
                * (period < 2e5)
                * np.isclose(size / period ** (4 / 3), pull, atol=0)
            )

    host, cell = host_of(observed(), PRIORS), (0.1 * np.log(10)) ** 2
    pull = 10**0.05 / PARALLAX * 365.25 ** (2 / 3) / 10 ** (2 * 3.95)  # in proportion to a0 / P^2
    found = host.ln_binaries(Density(1, [39, 30], [0, 0], [], [2.0, 9.0]), Wide())
    assert found == pytest.approx(2 + np.log(10 * cell))


def test_a_twins_orbit_counts_less_than_a_planets():
    config = Config(variants="single,kep1", followup={"enabled": False}, sampler=QUICK)
    target, passed = observed(signal.Orbit(600, 0.1, 1, 0.2, 2, 1, 0.8)), Vetting("star", "", "ok")
    assessment = assess(target, config, {}, partial(fit_target, target), lambda request: passed)
    (orbit,), region = assessment.detections, np.log(5) * np.log(13)
    for height in (0, 0.75):
        star = HostStar(1.0, colour=0.82, height=height, width=0.13)
        found = Findings(Member("star", ""), target, assessment, {}, star)
        ratios = Selection(config).contributions(found)["cold_giants"].ratios[0]
        # The binaries that the region would hold, at their rate where this orbit is.
        binaries = Binaries(StarMass(1.0, None), star, Assumptions())
        rate = binaries.rate(orbit.period.q50, np.cbrt(orbit.sample.photocentre_function)).mean()
        assert ratios.binaries - ratios.region == pytest.approx(np.log(rate * region), abs=0.1)


def host_of(target, priors):
    return Host([AlongScan.of(target, Variant())], target.star_mass, PARALLAX, priors)


def test_a_flat_likelihood_has_a_ratio_of_one_up_to_the_edge_of_the_prior():
    periods, sizes = np.mgrid[10:40, -60:30].reshape(2, -1)
    # A prior that starts at 30 d covers only the top of the cell from 10^1.4 to 10^1.5 d.
    covered = np.clip((periods + 1) - 10 * np.log10(30), 1e-300, 1)
    density = Density(1, periods.tolist(), sizes.tolist(), [], np.log(covered).tolist())
    host = host_of(observed(), (parse_prior("LU(30, 10000)"), PRIORS[1]))
    sensitivity = Sensitivity(host, Region(period=(30, 200), mass_mjup=(0.01, 300)))
    assert sensitivity.ln_ratios(density, 0) == pytest.approx((0, 0), abs=0.002)
    assert sensitivity.unexplored < 0.001
    beyond = Sensitivity(host, Region(period=(3, 300), mass_mjup=(10, 100)))
    assert beyond.unexplored == pytest.approx(0.5, abs=0.002)


@pytest.mark.parametrize("a0", [0.0, 0.03])
def test_a_stars_ratio_is_the_mean_likelihood_of_the_regions_companions(a0):
    target = observed(signal.Orbit(600, 0.1, 1, a0, 2, 1, 0.8))
    region = Region(period=(300, 1500), mass_mjup=(0.02, 3))
    config = Config(priors={"jitter": "Fixed(0)"})
    single, kep1 = (
        fit_target(target, config.fit_settings(name, config.fitted[name]))
        for name in ("single", "kep1")
    )
    sensitivity = Sensitivity(host_of(target, PRIORS), region)
    found, _ = sensitivity.ln_ratios(kep1.densities[0], kep1.ln_z - single.ln_z)

    data, (u, v, e, m, w, n, c) = target.transits, np.random.default_rng(1).random((7, 15000, 1))
    period, mass = 300 * 5**u, 0.02 * 150**v
    size = signal.photocentre_axis(mass, period, PARALLAX, target.star_mass)
    orbits = signal.Orbit(period, e, 2 * np.pi * m, size, 2 * np.pi * w, np.pi * n, 2 * c - 1)
    shifts = signal.along_scan(signal.orbit_on_sky(orbits, data.time_jd), data.psi_rad)
    basis = np.linalg.qr(
        (np.array([*AlongScan.of(target, Variant()).baseline_columns.values()]) / data.sigma_mas).T
    )[0]

    def chi2(w_mas):
        whitened = w_mas / data.sigma_mas
        return np.sum((whitened - whitened @ basis @ basis.T) ** 2, axis=-1)

    expected = np.log(np.mean(np.exp((chi2(data.w_mas) - chi2(data.w_mas - shifts)) / 2)))
    assert found == pytest.approx(expected, abs=0.25 if a0 else 0.1)


def doubted(*failed):
    """The contribution of a planet in the region whose tests failed with these statistics."""
    config = Config(variants="single,kep1", followup={"enabled": False}, sampler=QUICK)
    target = observed(signal.Orbit(600, 0.1, 1, 0.2, 2, 1, 0.8))
    checks = tuple(Check(1, test, value, 5, False, test != "residuals") for test, value in failed)
    vetting = Vetting("star", "kep1", "ok", checks=checks)
    assessment = assess(target, config, {}, partial(fit_target, target), lambda request: vetting)
    found, selection = Findings(Member("star", ""), target, assessment, {}), Selection(config)
    return selection.contributions(found)["cold_giants"], selection.why_not_in_limits(found)


def test_an_orbit_counts_by_what_survives_its_tests():
    assert (doubted()[0].detected, doubted()[1]) == (True, "no_limits")
    for decisive in (("visit_noise", -1), ("pair", -4), ("residuals", 3)):
        assert doubted(decisive)[0].reason == "impostor"
    (weak, why), (weaker, _) = (
        doubted(("visit_noise", 4)),
        doubted(("visit_noise", 4), ("drift", -1)),
    )
    assert (weak.detected, weak.doubtful, why) == (False, True, "doubtful_orbit")
    # The region is 0.70 by 1.11 dex, of priors that span 3 by 5, and it holds all of the posterior.
    assert weak.ratios[0].region == pytest.approx(4 + np.log(15 / (0.70 * 1.11)), abs=0.1)
    assert weaker.ratios[0].region == pytest.approx(weak.ratios[0].region - 2, abs=0.05)
    assert weak.ratios[0].frame == pytest.approx(0, abs=0.01)


def test_a_detection_is_in_a_region_only_by_both_its_period_and_its_mass():
    # 0.2 mas at 50 pc and 600 d is a companion of about 7.5 Jupiter masses.
    bounds = {"both": (400, 1), "period": (400, 20), "mass": (50, 1)}
    regions = {
        name: {"period": (period, 4 * period), "mass_mjup": (mass, 13 * mass)}
        for name, (period, mass) in bounds.items()
    }
    config = Config(
        variants="single,kep1",
        followup={"enabled": False},
        sampler=QUICK,
        population={"regions": regions},
    )
    target, passed = observed(signal.Orbit(600, 0.1, 1, 0.2, 2, 1, 0.8)), Vetting("star", "", "ok")
    assessment = assess(target, config, {}, partial(fit_target, target), lambda request: passed)
    parts = Selection(config).contributions(Findings(Member("star", ""), target, assessment, {}))
    assert [(part.reason, part.detected) for part in parts.values()] == [
        ("", True),
        ("", False),
        ("", False),
    ]


def test_small_simulated_surveys_recover_their_rate():
    study = runpy.run_path(str(ROOT / "benchmarks/occurrence.py"))
    config = Config(
        variants=("single", "kep1"),
        population={"regions": {"region": study["REGION"]}},
        followup={"enabled": False},
        **study["COARSE"],
    )
    hosts, others = (
        [study["fit_star"](config, (inside, False), n) for n in range(count)]
        for inside, count in ((True, 12), (False, 12))
    )
    assert 0 < sum(part.detected for part in hosts) < len(hosts)
    assert sum(bool(part.reason) for part in hosts + others) <= 1
    none, half, every = (
        quantiles([part.ratios for part in parts if not part.reason])
        for parts in (others, hosts + others, hosts)
    )
    assert none[3] < 0.3 < half[2] < 0.7 < every[2]
    assert half[0] < 0.5 < half[4] < half[0] + 0.55
