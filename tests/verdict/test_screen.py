"""The screen: its rough Bayes factors, and a survey that has one."""

import math
from dataclasses import replace
from importlib import import_module
from unittest import mock

import numpy as np
import pyarrow as pa
import pytest
from scipy import special
from surveys import PLANET, ROOT, SCAN_SIGNAL, execute, run_steps, table, write_star, write_stars
from twin import law, small_target

from kimapipe import InputError, fit_variant, load_samples
from kimapipe.config.file import load_config
from kimapipe.config.survey import Config
from kimapipe.fit.target import fit_target
from kimapipe.model import signal
from kimapipe.simulate import Star, simulate_target
from kimapipe.survey import cost
from kimapipe.survey.run import Run
from kimapipe.survey.summary import print_summary
from kimapipe.verdict.screen import Screen

ON = {"screen": {"enabled": True}}
NO_LIMITS = {"period_min": 1, "period_max": 2}


def star(*orbits, **values):
    truth = Star("star", {"parallax": 20.0, **values}, orbits)
    return simulate_target(np.random.default_rng(1), truth, 70)[0]


@pytest.mark.parametrize(
    ("variant", "target"),
    [
        ("kep1", star(PLANET._replace(a0=0.05))),
        ("kep1", star(PLANET._replace(period=13, eccentricity=0.7, a0=0.07))),
        ("kep1", star(PLANET._replace(a0=0.3), jitter=0.2)),
        ("scan2", star(scan5_amplitude=0.03, scan5_phase=0.2)),
        ("accel7", star(accel_ra=0.03)),
    ],
)
def test_a_rough_bayes_factor_is_near_that_of_the_fits(variant, target):
    ln_z = [fit_variant(target, name, limits=NO_LIMITS).ln_z for name in (variant, "single")]
    assert 1 < ln_z[0] - ln_z[1] < 12  # faint, where the screen must be right
    found = Screen(Config(variants=[variant], **ON)).judge(target, {})
    assert found.rough_ln_bf == pytest.approx(ln_z[0] - ln_z[1], abs=2)


def changed(target, **columns):
    return replace(target, transits=replace(target.transits, **columns))


def with_uneven_errors(target):
    """The `target` with two thirds of its transits made ten times noisier."""
    data = target.transits
    extra = 10 * data.sigma_mas * (np.arange(len(data)) % 3 > 0)
    noise = np.random.default_rng(2).normal(0, extra)
    return changed(target, w_mas=data.w_mas + noise, sigma_mas=np.hypot(data.sigma_mas, extra))


def with_wrong_colour(target):
    """The `target` with a colour that is off by its error, which adds thrice the noise."""
    factor = np.random.default_rng(2).normal(0, 30 * target.transits.sigma_mas)
    target = changed(target, w_mas=target.transits.w_mas - 0.1 * factor, colour_factor=factor)
    return replace(target, colour_error=0.1)


FAINT = PLANET._replace(a0=0.05)


@pytest.mark.parametrize(
    ("settings", "target"),
    [
        ({"priors": {"jitter": "0.02"}}, star(FAINT)),
        ({"priors": {"period": "LU(50, 400)", "eccentricity": "U(0, 0.4)"}}, star(FAINT)),
        ({"priors": {"parallax": "20", "pmra": "N(0.05, 0.01)"}}, star(FAINT)),
        ({"custom_variants": {"kep1": {"harmonics": 1}}}, star(FAINT._replace(a0=0.06))),
        ({"custom_variants": {"kep1": {"baseline": 7}}}, star(FAINT, accel_ra=0.03)),
        ({}, with_uneven_errors(star(FAINT._replace(a0=0.16)))),
        ({}, with_wrong_colour(star(FAINT))),
    ],
)
def test_a_rough_bayes_factor_follows_the_priors_and_the_whole_model(settings, target):
    config = Config(variants=["single", "kep1"], limits=NO_LIMITS, **settings, **ON)
    single, orbit = (
        fit_target(target, config.fit_settings(*x)).ln_z for x in config.fitted.items()
    )
    assert 0 < orbit - single < 12
    assert Screen(config).judge(target, {}).rough_ln_bf == pytest.approx(orbit - single, abs=2)


def test_a_quiet_stars_bayes_factor_follows_the_prior_of_the_eccentricity(monkeypatch):
    monkeypatch.setattr("kimapipe.verdict.screen.FIRST_LOOK", 0)  # so only the prior asks for it
    rough, fitted = [], []
    for eccentricity in ("U(0, 1)", "U(0.95, 0.99)"):
        priors = {"eccentricity": eccentricity, "period": "LU(3000, 10000)"}
        config = Config(variants=["single", "kep1"], limits=NO_LIMITS, priors=priors, **ON)
        single, orbit = (fit_target(star(), config.fit_settings(*x)) for x in config.fitted.items())
        fitted.append(orbit.ln_z - single.ln_z)
        rough.append(Screen(config).judge(star(), {}).rough_ln_bf)
    assert rough == pytest.approx(fitted, abs=0.5)
    assert fitted[0] < fitted[1]  # an eccentric orbit is still for most of its period
    assert rough[0] < rough[1]


def test_signals_that_share_columns_keep_their_own_bayes_factors():
    names = ("scan1", "accel9", "scan3", "scan2", "accel7")
    for target in (star(scan5_amplitude=0.03, scan5_phase=0.2), star(accel_ra=0.03)):
        alone = [Screen(Config(variants=[x], **ON)).judge(target, {}).rough_ln_bf for x in names]
        together = Screen(Config(variants=names, **ON)).judge(target, {}).rough_ln_bf
        assert together == pytest.approx(max(alone), abs=1e-6)


def ln_bayes_factor_within(target, box, count=200_000):
    """The part of an orbit's ln BF that lies in a `box` of the default priors, by brute force.

    The five astrometric parameters are integrated out under flat priors, which cancel.
    """
    data, rng = target.transits, np.random.default_rng(0)
    east, north, days = np.sin(data.psi_rad), np.cos(data.psi_rad), data.time_jd - 2457936.875
    columns = np.array([east, north, days * east, days * north, data.parallax_factor]).T

    def ln_likelihood(left, jitter):
        errors = np.hypot(data.sigma_mas, jitter)
        basis, triangle = np.linalg.qr(columns / errors[:, None])
        left = left / errors
        chi2 = np.sum((left - left @ basis @ basis.T) ** 2, axis=-1)
        return -chi2 / 2 - np.log(errors).sum() - np.log(np.abs(triangle.diagonal())).sum()

    ends = [law(text).cdf(bounds) for text, bounds in box]
    draws = [
        law(text).ppf(rng.uniform(*end, (count, 1)))
        for (text, _), end in zip(box, ends, strict=True)
    ]
    on_sky = signal.orbit_on_sky(signal.Orbit(*draws), data.time_jd)
    left = data.w_mas - signal.along_scan(on_sky, data.psi_rad)
    jitters = law("MLU(0.01, 100)").ppf((np.arange(60) + 0.5) / 60)
    with_orbit = special.logsumexp([ln_likelihood(left, jitter) for jitter in jitters[:20]])
    single = special.logsumexp([ln_likelihood(data.w_mas, jitter) for jitter in jitters])
    return with_orbit - math.log(count) + np.log(np.diff(ends)).sum() - single


def test_a_candidate_in_a_narrow_eccentric_peak_passes(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    target = import_module("screen").simulate((3, 3343))[1]
    peak = [
        ("LU(10, 10000)", (17.46, 17.52)),
        ("U(0, 1)", (0.4, 1)),
        ("U(0, 6.283185)", (2.8, 3.8)),
        ("MLU(0.01, 1000)", (0.04, 0.22)),
        ("U(0, 6.283185)", (0, 7)),
        ("U(0, 3.141593)", (0, 4)),
        ("U(-1, 1)", (-1, 0)),
    ]
    assert ln_bayes_factor_within(target, peak) > math.log(Config().thresholds.candidate)
    assert Screen(Config(**ON)).judge(target, {}).passed


def test_a_candidate_that_fits_one_large_residual_passes(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    benchmark = import_module("screen")
    monkeypatch.setattr(benchmark, "KINDS", {"bad": 1})
    monkeypatch.setattr(benchmark, "CHI2", (18, 70))
    target = benchmark.simulate((103, 11698))[1]
    assert benchmark.ln_bayes_factors(target)["kep1"] > math.log(Config().thresholds.candidate)
    assert Screen(Config(**ON)).judge(target, {}).passed


def test_a_higher_threshold_spares_a_star_no_look():
    target = star(PLANET._replace(period=13, eccentricity=0.7, a0=0.07))
    usual = Screen(Config(screen={"margin": 1})).judge(target, {})
    strict = Config(screen={"margin": 1e9 / 12}, thresholds={"candidate": 1e9, "detection": 1e9})
    assert Screen(strict).judge(target, {}) == usual


def test_the_cut_is_a_candidates_bayes_factor_over_the_margin():
    quiet = star()
    factor = math.exp(Screen(Config(**ON)).judge(quiet, {}).rough_ln_bf)
    for share, passed in ((0.9, False), (1.1, True)):
        config = Config(screen={"margin": share * 30 / factor}, thresholds={"candidate": 30})
        assert Screen(config).judge(quiet, {}).passed == passed


def test_a_star_that_the_screen_cannot_judge_passes():
    screen = Screen(Config(variants=["kep1", "kep1_rv"], **ON))
    quiet = replace(small_target(40, orbits=[]), velocities=None)
    assert not screen.judge(quiet, {}).passed
    spiked = quiet.transits.w_mas + 0.7 * (np.arange(40) == 9)
    few = replace(small_target(20, orbits=[]), velocities=None)
    assert not screen.judge(few, {}).passed
    for target, priors, reason in [
        (changed(few, sigma_mas=few.transits.sigma_mas / 5), {}, "scatter widely"),
        (replace(quiet, transits=replace(quiet.transits, w_mas=spiked)), {}, "far off"),
        (replace(quiet, velocities=small_target().velocities), {}, "velocities"),
        (quiet, {"period": "U(3, 4)"}, "priors of its own"),
        (replace(small_target(10, orbits=[]), velocities=None), {}, "too few transits"),
    ]:
        found = screen.judge(target, priors)
        assert found.passed
        assert reason in found.reason


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"variants": "single"}, "needs variants with a signal"),
        ({"custom_variants": {"kep1": {"priors": {"jitter": "0"}}}}, "the same priors"),
        ({"variants": "kep2"}, "more than one Keplerian"),
        ({"variants": "kep1,pair"}, "'pair', which has the setting components"),
        ({"variants": "kep1", "custom_variants": {"kep1": {"per_ccd": True}}}, "per_ccd"),
        ({"priors": {"a0": "U(1, 2)"}}, "a prior on a0"),
    ],
)
def test_variants_that_the_screen_cannot_speak_for_are_refused(settings, message):
    load_config([], settings)
    with pytest.raises(InputError, match=message):
        load_config([], settings | ON)


def test_only_stars_that_pass_are_fitted_and_the_rest_can_follow(tmp_path):
    inputs, out = write_stars(tmp_path / "in", ["a", "b"]), tmp_path / "out"
    write_star(inputs / "scan.csv", **SCAN_SIGNAL)
    assert run_steps(inputs=inputs, out=out, **ON) == [("scan", "scan1"), ("scan", "single")]
    assert table(out, "screen").set_index("target_id").passed.to_dict() == {
        "a": False,
        "b": False,
        "scan": True,
    }
    assert table(out, "comparison").verdict.tolist() == ["scan_angle"]
    with pytest.raises(InputError, match="screened out"):
        load_samples(out, "a", "single")
    assert {target_id for target_id, _ in run_steps(inputs=inputs, out=out)} == {"a", "b"}
    assert table(out, "screen").empty
    assert table(out, "comparison").verdict.tolist() == ["single", "single", "scan_angle"]


def test_each_file_of_epochs_is_opened_once_and_the_table_is_in_order(tmp_path, monkeypatch):
    monkeypatch.setattr("kimapipe.survey.inputs._CHUNK_FILES", 2)
    for folder, names in (("one", "bd"), ("two", "ac")):
        write_stars(tmp_path / "in" / folder, names)
    with mock.patch.object(pa.ipc, "open_file", side_effect=pa.ipc.open_file) as opened:
        run_steps(
            inputs=tmp_path / "in", out=tmp_path / "out", screen={"enabled": True, "margin": 1}
        )
    assert opened.call_count == len(Run.saved_in(tmp_path / "out").chunks) > 1
    assert table(tmp_path / "out", "screen").target_id.tolist() == list("abcd")


def test_a_screened_survey_has_large_batches_unless_its_fits_are_slow():
    assert [cost.batch_size(Config(**ON), n) for n in (100, 5000, 10**6)] == [1024, 2048, 8192]
    assert cost.batch_size(Config(engine="dnest4", **ON), 5000) <= 64


def test_a_screen_that_nothing_passes_is_no_error(tmp_path):
    run_steps(inputs=write_stars(tmp_path / "in", ["a"]), out=tmp_path / "out", **ON)
    print_summary(Run.saved_in(tmp_path / "out"))
    assert "Screened out, without a verdict: 1 of 1" in (tmp_path / "out/summary.txt").read_text()


@pytest.mark.slow
def test_the_command_screens_and_withholds_the_population_results(tmp_path):
    inputs, out, config = write_stars(tmp_path / "in", ["a"]), tmp_path / "out", tmp_path / "c.yaml"
    write_star(inputs / "planet.csv", orbits=[PLANET])
    (tmp_path / "sheet.csv").write_text("target_id,star_mass\na,1\nplanet,1\n")
    config.write_text("followup: {enabled: false}\nreport: {max_pages: 0}")
    options = ["--out", out, "--config", config, "--targets", tmp_path / "sheet.csv"]
    done = execute("kimapipe", "run", inputs, "--screen", *options)
    assert done.returncode == 0, done.stderr
    assert table(out, "detections").secure.tolist() == [True]
    assert table(out, "population_targets").reason.tolist() == ["screened"]
    assert set(table(out, "occurrence").rate_q95.isna()) == {True}
    assert set(table(out, "population_limits").fraction_excluding.isna()) == {True}
    assert "A further 1 stars were screened out" in (out / "report/index.html").read_text()
