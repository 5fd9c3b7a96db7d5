"""What a fit reports, and when it refuses."""

from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from twin import ORBIT, fit, ln_likelihood, quantiles, small_target

import kimapipe
from kimapipe.datasets.velocities.guesses import EccentricScan, adjustments
from kimapipe.evidence.settings import SamplerSettings
from kimapipe.fit.fingerprint import fingerprint
from kimapipe.fit.masses import with_masses
from kimapipe.fit.settings import FitSettings
from kimapipe.fit.target import fit_target
from kimapipe.limits.grid import LimitGrid
from kimapipe.model import signal
from kimapipe.model.parameters import PriorChoice
from kimapipe.sample.engine import Goal
from kimapipe.search.steps import Search
from kimapipe.simulate import Star, simulate_target
from kimapipe.summary.masses import STORED_LEVELS, has_parallax
from kimapipe.summary.peaks import find_peaks
from kimapipe.summary.result import FitResult, MassFunction, Peak
from kimapipe.variants.built_in import BUILT_IN
from kimapipe.variants.variant import Variant

KEP1 = BUILT_IN["kep1"]
LOUD = ORBIT._replace(a0=2.0)


def with_orbit(**elements):
    return small_target(70, orbits=[LOUD._replace(**elements)])


def test_the_stream_depends_on_seed_target_and_variant_only():
    target = with_orbit()
    first = fit(target, KEP1)
    same = fit(replace(target, name="other", star_mass=1.0, star_mass_err=0.1), KEP1)
    assert same.ln_z == first.ln_z
    np.testing.assert_array_equal(same.draws["period_1"], first.draws["period_1"])
    assert fit(target, KEP1, seed=1).ln_z != first.ln_z
    assert fit(target, KEP1, name="other").ln_z != first.ln_z
    assert fit(replace(target, target_id="other"), KEP1).ln_z != first.ln_z


@pytest.mark.parametrize(
    ("elements", "priors", "flags"),
    [
        ({"period": 200.0}, {}, set()),
        ({"period": 360.0}, {}, {"period_near_one_year"}),
        ({"period": 2300.0, "a0": 50.0}, {}, {"period_beyond_span"}),
        ({"period": 200.0}, {"a0": "MLU(0.01, 1)"}, {"at_prior_bound:a0", "better_fit_excluded"}),
        ({"period": 200.0}, {"pmra": "N(0.2, 0.02)", "jitter": "0"}, {"at_prior_bound:pmra"}),
    ],
)
def test_flags(elements, priors, flags):
    assert set(fit(with_orbit(**elements), KEP1, priors).flags) == flags


@pytest.mark.parametrize("name", ["single", "scan3", "kep1", "kep2", "kep1_rv"])
@pytest.mark.parametrize("budget", [1000, 30_000])
def test_the_budget_of_calls_covers_the_search(name, budget):
    sampler = SamplerSettings(max_calls=budget, precision=1e-3)
    result = fit(with_orbit(), BUILT_IN[name], sampler=sampler)
    assert 0.3 * budget < result.n_calls <= budget
    assert "not_converged" in result.flags


def test_a_search_that_was_cut_short_has_not_converged():
    # Without the search the sampler settles, quite content, on a star with a large jitter.
    sampler = SamplerSettings(max_calls=8_000, precision=1, min_ess=50)
    result = fit(with_orbit(period=0.73), KEP1, {"period": "LU(0.2, 10000)"}, sampler=sampler)
    assert {"not_converged", "search_cut_short"} <= set(result.flags)


def test_a_spent_budget_is_flagged_and_a_spent_clock_is_a_failure():
    target = with_orbit()
    assert "not_converged" in fit(target, KEP1, sampler=SamplerSettings(max_calls=1000)).flags
    late = FitSettings(name="kep1", variant=KEP1, sampler=SamplerSettings(max_seconds=1e-6))
    result = fit_target(target, late)
    assert result.status == "failed"
    assert "max_seconds" in result.reason
    assert np.isnan(result.ln_z)


@pytest.mark.parametrize(
    ("target", "variant", "reason"),
    [
        (small_target(12), KEP1, "too few transits"),
        (replace(small_target(), velocities=None), BUILT_IN["kep1_rv"], "no radial velocities"),
        (small_target(), Variant(per_ccd=True), "already binned"),
        (small_target(), Variant(known_objects=[{"period": "300"}]), "known1.eccentricity"),
    ],
)
def test_a_variant_that_does_not_apply_is_skipped(target, variant, reason):
    result = fit_target(target, FitSettings(name="test", variant=variant))
    assert result.status == "skipped"
    assert reason in result.reason


def test_the_best_fit_is_one_solution_and_beats_the_samples():
    target = with_orbit()
    result = fit(target, KEP1)
    best = {f"{r.parameter}_1" if r.component else r.parameter: [r.best] for r in result.parameters}
    assert ln_likelihood(target, KEP1, best)[0] == pytest.approx(result.max_ln_likelihood)
    assert ln_likelihood(target, KEP1, result.draws).max() <= result.max_ln_likelihood + 1e-6


def test_an_angle_at_the_end_of_its_prior_keeps_a_narrow_interval():
    result = fit(with_orbit(node=0.0, mean_anomaly=0.0), KEP1)
    for name in ("node", "omega", "mean_anomaly"):
        assert 0 < quantiles(result, name).q84 - quantiles(result, name).q16 < 0.3


def test_a_uniform_period_prior_costs_only_its_density():
    target = with_orbit(period=10.6)
    uniform = fit(target, KEP1, {"period": "U(10, 10000)"})
    ln_density_ratio = np.log(10.6 * np.log(1000) / 9990)
    assert uniform.ln_z - fit(target, KEP1).ln_z == pytest.approx(ln_density_ratio, abs=0.15)


def test_labels_follow_two_orbits_of_equal_size():
    orbits = [LOUD._replace(period=130.0), LOUD._replace(period=710.0, node=2.0)]
    samples = fit(small_target(70, orbits=orbits), BUILT_IN["kep2"]).samples
    periods = sorted((samples.period_1, samples.period_2), key=np.median)
    np.testing.assert_allclose(periods[0], 130, rtol=0.01)
    np.testing.assert_allclose(periods[1], 710, rtol=0.03)


def test_the_mass_carries_the_error_of_the_stars_mass():
    target = replace(with_orbit(a0=0.2 * 20), star_mass=1.0, star_mass_err=0.1)
    mass = quantiles(fit(target, KEP1), "mass_mjup")
    # Differentiating m^3 / (M + m)^2 = constant gives dm / dM = 2 m / (3 M + m).
    solar = mass.q50 / 1047.57
    assert solar**3 / (1 + solar) ** 2 == pytest.approx(0.2**3 / (310 / 365.25) ** 2, rel=0.05)
    assert (mass.q84 - mass.q16) / 2 / mass.q50 == pytest.approx(0.2 / (3 + solar), rel=0.1)


def test_no_mass_without_a_stellar_mass_or_a_parallax():
    distant = replace(small_target(70, orbits=[LOUD], parallax=0.001), star_mass=1.0)
    for target, reason in [(with_orbit(), "star_mass"), (distant, "parallax")]:
        result = fit(target, KEP1)
        assert reason in result.mass_reason
        assert "a0_1" in result.draws
        assert "mass_mjup_1" not in result.draws


def test_a_mass_takes_a_parallax_of_three_errors():
    scatter = np.array([-1.0, 1.0])
    assert (has_parallax(2.9 + scatter), has_parallax(3.1 + scatter)) == (False, True)


def test_each_peak_has_a_mass_of_its_own():
    # Beside one solar mass, m^3 / (1 + m)^2 is 1 / 4 for m = 1, and 27 / 16 for m = 3.
    light, heavy = ([value] * len(STORED_LEVELS) for value in (1 / 4, 27 / 16))
    peaks = tuple(Peak(1, 0.5, [], [], [], [], [], function) for function in (light, heavy))
    bare = FitResult("a", "kep1", "ok", peaks=peaks, mass_functions=(MassFunction(1, 1, light),))
    star, settings = replace(small_target(), star_mass=1.0), FitSettings(name="kep1", variant=KEP1)
    masses = [peak.mass_mjup[1] for peak in with_masses(bare, star, settings).peaks]
    assert masses == pytest.approx([1047.57, 3 * 1047.57], rel=1e-4)


@pytest.mark.parametrize(("between", "shortest"), [(False, 28), (True, 70)])
def test_a_median_between_peaks_gives_way_to_the_likeliest(monkeypatch, between, shortest):
    # Sampled every 20 days, 70 d has an alias at 28 d, and a log-uniform prior weighs them 5 to 2.
    quiet, time = small_target(90, orbits=[]), 2457936.875 + 20.0 * np.arange(-45, 45)
    on_sky = signal.orbit_on_sky(ORBIT._replace(period=70, eccentricity=0, a0=0.5), time)
    w = quiet.transits.w_mas + signal.along_scan(on_sky, quiet.transits.psi_rad)
    target = replace(quiet, transits=replace(quiet.transits, time_jd=time, w_mas=w))
    monkeypatch.setattr(
        "kimapipe.fit.target.find_peaks",
        lambda *draws: find_peaks(*draws)._replace(median_is_between=between),
    )
    period = quantiles(fit(target, KEP1, {"period": "LU(22, 100)"}), "period")
    assert (period.q16, period.q84) == pytest.approx((shortest, 70), rel=0.01)


def test_the_copies_of_one_heavy_draw_are_no_peak():
    rng = np.random.default_rng(0)
    period, cos_i = rng.normal(100, 1, 3000), rng.normal(0.5, 0.02, 3000)
    period[:66], cos_i[:66] = 102, 0.52  # a weight of 2.2% is possible at an effective size of 2000
    assert not find_peaks(period, cos_i, 2000, heaviest=0.022).flags


def test_data_derived_baseline_priors_remove_the_same_occam_factor_from_every_variant():
    target = small_target(70, orbits=[])
    gains = [
        fit(target, BUILT_IN[name], {"baseline": "data"}).ln_z - fit(target, BUILT_IN[name]).ln_z
        for name in ("single", "scan2")
    ]
    assert gains[0] > 30
    assert gains[0] == pytest.approx(gains[1], abs=0.15)


def test_a_prior_for_an_absent_instrument_is_flagged():
    priors = {"rv_jitter.A": "U(0, 500)", "rv_jitter.C": "U(0, 500)"}
    flags = fit(small_target(orbits=[]), BUILT_IN["single_rv"], priors).flags
    assert [flag for flag in flags if "unused" in flag] == ["unused_prior:rv_jitter.C"]


@pytest.mark.parametrize(
    ("name", "other", "settings", "changes"),
    [
        ("kep1", {}, {"survey_priors": {"eccentricity": "U(0, 0.5)"}}, True),
        ("kep1", {}, {"survey_priors": {"eccentricity": "Uniform(0, 1)"}}, False),
        ("scan1", {}, {"survey_priors": {"eccentricity": "U(0, 0.5)"}}, False),
        ("single", {}, {"target_priors": {"jitter": "0"}}, True),
        ("single", {}, {"preset": "paper"}, True),
        ("single", {}, {"engine": "dnest4"}, True),
        ("single", {}, {"seed": 1}, True),
        ("single", {}, {"name": "other"}, True),
        ("single", {}, {"variant": Variant(likelihood="student_t")}, True),
        ("kepfree", {}, {"variant": BUILT_IN["kep2"]}, True),
        ("kep1", {}, {"limits": LimitGrid(percentile=95)}, True),
        ("scan1", {}, {"limits": LimitGrid(percentile=95)}, False),
        ("single", {}, {"sampler": SamplerSettings(precision=0.1)}, True),
        ("single", {}, {"sampler": SamplerSettings(min_ess=100)}, True),
        ("single", {}, {"sampler": SamplerSettings(max_calls=5000)}, True),
        ("kep1", {}, {"sampler": SamplerSettings(max_seconds=1, dnest4_steps=100)}, False),
        ("kep1", {"star_mass": 1.0, "velocities": None}, {}, False),
        ("single", {"target_id": "other"}, {}, True),
        ("single", {"transits": small_target(seed=2).transits}, {}, True),
        ("single_rv", {"velocities": small_target(seed=2).velocities}, {}, True),
    ],
)
def test_the_fingerprint_follows_what_a_fit_uses(name, other, settings, changes):
    def of(target, settings):
        return fingerprint(target.target_id, settings.resolve(target), settings)

    target, plain = small_target(), FitSettings(name=name, variant=BUILT_IN[name])
    changed = of(replace(target, **other), plain.model_copy(update=settings))
    assert (changed != of(target, plain)) == changes


def test_the_notebook_interface(tmp_path):
    data = with_orbit().transits
    columns = [data.time_jd, data.w_mas, data.sigma_mas, data.psi_rad, data.parallax_factor]
    header = "time_jd,w_mas,sigma_mas,psi_rad,parallax_factor"
    np.savetxt(
        tmp_path / "star.csv", np.transpose(columns), delimiter=",", header=header, comments=""
    )
    target = kimapipe.read_target(tmp_path / "star.csv", star_mass=0.8)
    result = kimapipe.fit_variant(
        target, "kep1", priors={"eccentricity": "Kumaraswamy(0.867, 3.03)"}
    )
    assert result.ln_z > kimapipe.fit_variant(target, kimapipe.Variant(harmonics=1)).ln_z + 50
    assert result.samples.period_1.median() == pytest.approx(310, abs=1)
    with pytest.raises(kimapipe.InputError, match="did you mean 'kep1'"):
        kimapipe.fit_variant(target, "kepl1")
    with pytest.raises(kimapipe.InputError, match="no parameter a0"):
        kimapipe.fit_variant(target, kimapipe.Variant(priors={"a0": "U(5, 6)"}))
    with pytest.raises(kimapipe.FitError, match="no radial velocities"):
        kimapipe.fit_variant(target, "kep1_rv")
    with pytest.warns(UserWarning, match="not converged"):
        kimapipe.fit_variant(target, "kep1", sampler={"max_calls": 1000})


@pytest.mark.parametrize("seed", range(3))
def test_an_eccentric_orbit_is_found_in_sparse_velocities_beside_another(seed):
    rng = np.random.default_rng(seed)
    time = np.sort(rng.uniform(2458000, 2460500, 30))
    faint = signal.Orbit(23.0, 0.75, 1.0, 0.02, 2.0, 0.0, 0.0)
    loud = signal.Orbit(140.0, 0.3, 4.0, 0.3, 1.0, 0.0, 0.0)
    rv = rng.normal(500, 5, 30) + sum(signal.radial_velocity(o, 20, time) for o in (faint, loud))
    known = [np.ones(30), *adjustments(loud._replace(eccentricity=0.33), time)]
    scan = EccentricScan(time, rv, np.full(30, 50.0), np.array(known))
    period, e, phase = scan.peaks(10, 10_000, 6, rng)
    (true,) = np.flatnonzero(np.abs(period - 23) < 0.02)[:1]
    assert e[true] == pytest.approx(0.75, abs=0.15)
    middle = time.mean() - 2457936.875  # where the phase is best measured
    lag = phase[true] - 1 + 2 * np.pi * middle * (1 / period[true] - 1 / 23)
    assert np.cos(lag) > 0.95


@pytest.mark.parametrize(
    ("companion", "period", "a0"),
    [((8300, 0.6, 0.7, 59), 15.43, 0.785), ((7200, 0.6, 0.5, 67), 104.82, 0.668)],
    ids=["the companion takes up its signal", "its peak is blurred with the next"],
)
def test_a_planet_keeps_its_period_beside_a_loud_orbit_longer_than_the_data(companion, period, a0):
    orbits = signal.Orbit(*companion, 1, 2, 0.5), signal.Orbit(period, 0.2, 1, a0, 1, 1, 0.3)
    target, _ = simulate_target(
        np.random.default_rng(0), Star("star", {"parallax": 20}, orbits), 70
    )
    spec = BUILT_IN["kep2"].resolve(target, PriorChoice("survey", {}))
    for seed in range(6):
        _, best = Search(spec, Goal(1, 1, 1), np.random.default_rng(seed)).estimate(10**6)
        assert min(best["period_1"], best["period_2"]) == pytest.approx(period, rel=0.005)


def test_a_loud_eccentric_orbit_is_not_lost_to_a_mode_beside_it(monkeypatch):
    """Its false mode is 0.6 days away, with e = 0.90 for 0.82, and worse by 80 in ln L."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    _, target, ln_likelihood = import_module("calibration").loud_case((0, 2, 957))
    for seed in range(3):
        assert kimapipe.fit_variant(target, seed=seed).max_ln_likelihood > ln_likelihood - 3
