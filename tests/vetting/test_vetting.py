"""True orbits are secure, and each kind of impostor fails the test that is meant for it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from surveys import PLANET, QUICK, run_steps, table, write_star

import kimapipe
from kimapipe.model import signal
from kimapipe.simulate import Star, simulate_target, simulate_velocities
from kimapipe.summary.peaks import find_peaks

CHEAP = {"sampler": QUICK, "limits": {"period_bins": 1, "percentile": 50}}
CHEAP["followup"] = {"enabled": False}
MOVING = {"parallax": 20.0, "pmra": 300.0}


def star(orbits=(), added=None, seed=0, **values):
    """A target of 70 transits with errors of 0.03 mas, and what a function `added` to them."""
    rng = np.random.default_rng(seed)
    target, _ = simulate_target(rng, Star("star", MOVING | values, tuple(orbits)), 70)
    data = target.transits
    if added:
        years = (data.time_jd - 2457936.875) / 365.25
        visit = np.cumsum(np.diff(data.time_jd, prepend=0) > 4) - 1
        data.w_mas[:] += added(years, data.psi_rad, visit)
    return target


def vetted(target, variants="single,kep1", **settings):
    return kimapipe.vet_target(target, variants, **CHEAP | settings)


def crowded_visit_is_off(years, psi, visit):
    return 1.0 * (np.arange(len(visit)) == np.flatnonzero(visit == np.bincount(visit).argmax())[0])


@pytest.mark.parametrize(
    "target",
    [
        star([PLANET]),
        star([PLANET._replace(a0=30, eccentricity=0.85, period=40)]),
        star([PLANET._replace(a0=3)], visit_jitter=0.1),
        star([PLANET._replace(a0=0.25)], crowded_visit_is_off),
    ],
    ids=["planet", "binary", "calibration errors", "bad transit"],
)
def test_a_true_orbit_is_secure(target):
    found = vetted(target)
    assert (found.verdict, found.secure, found.doubts) == ("keplerian", True, ())
    assert set(found.vetting.passed) == {True}
    assert found.detections.secure.tolist() == [True]


def lensed(years, psi, visit):
    t = (years - 0.4) / 0.35
    return (t * np.sin(psi) + 0.8 * np.cos(psi)) / (t * t + 2.6)


def random_walk(years, psi, visit):
    east, north = np.random.default_rng(3).normal(0, 0.15, (2, 60)).cumsum(axis=1)[:, visit]
    return east * np.sin(psi) + north * np.cos(psi)


def variable_pair(years, psi, visit):
    flares = np.exp(-0.5 * ((years[:, None] - [-1.9, -0.2, 1.2]) / 0.25) ** 2)
    return flares @ [0.5, 0.3, 0.6] * np.cos(psi - 1)


NEIGHBOUR = {"neighbour_ra_offset": 250, "neighbour_dec_offset": 150, "neighbour_flux_ratio": 0.02}
IMPOSTORS = {
    "visit_noise": star(visit_jitter=0.2, seed=3),
    "few_visits": star(
        added=lambda years, psi, visit: 1.0 * (visit == np.bincount(visit).argmax())
    ),
    "pair": star(pair_separation=200, pair_angle=1, pair_flux_ratio=0.02),
    "neighbour": star(**NEIGHBOUR),
    "scan_angle": star(added=lambda years, psi, visit: 0.3 * np.cos(2 * psi + 1)),
    "acceleration": star(accel_ra=1.0),
    "drift": star(added=random_walk),
    "jump": star(added=lambda years, psi, visit: 0.8 * (years > 0.3) * np.cos(psi - 1)),
    "lensing": star(added=lensed),
    "scan_angle/cycle": star(added=lambda years, psi, visit: 0.3 * np.sin(11.5 * years)),
    "scan_angle/seasons": star(
        added=lambda years, psi, visit: 0.3 * np.cos(3 * psi) * np.sin(2 * np.pi * years)
    ),
    "variable_pair": star(added=variable_pair),
    "lensing/slow": star(added=lambda years, psi, visit: 8 * lensed(years / 3, psi, visit)),
    "residuals": star([PLANET._replace(a0=1)], visit_jitter=0.3),
    "multipeak": replace(star([PLANET]), crowding={"multipeak": 0.3, "blended": 0.05}),
}


@pytest.mark.parametrize("test", IMPOSTORS)
def test_an_impostor_is_detected_and_fails_its_test(test):
    found = vetted(IMPOSTORS[test])
    assert (found.verdict, found.secure) == ("keplerian", False)
    assert test.partition("/")[0] in found.doubts
    assert "blended" not in found.doubts
    assert found.detections.doubts.tolist() == [",".join(found.doubts)]


SECOND = PLANET._replace(period=130, node=2.5, a0=0.25)


@pytest.mark.parametrize(
    ("variants", "orbits"), [("single,kep1", [PLANET]), ("kep2", [PLANET, SECOND])]
)
def test_two_orbits_do_not_hide_each_other(variants, orbits):
    """A fit of one Keplerian finds the stronger orbit, which the other must not discredit."""
    found = vetted(star([PLANET, SECOND]), variants).detections
    assert found.secure.tolist() == [True] * len(orbits)
    assert found.period_q50.tolist() == pytest.approx([each.period for each in orbits], rel=0.05)


def test_three_equal_orbits_are_followed_up_though_the_first_alone_fails_its_tests():
    orbits = [PLANET._replace(a0=1, period=x, node=x) for x in (47, 160, 700)]
    assert not vetted(star(orbits)).secure
    found = vetted(star(orbits), followup={})
    assert sorted(found.detections.period_q50) == pytest.approx([47, 160, 700], rel=0.02)
    assert found.detections.secure.all()


def test_no_further_orbit_is_fitted_to_an_impostor():
    found = vetted(star(scan3_amplitude=0.5, scan3_phase=0.4), followup={})
    assert (found.n_detected, found.secure, "kep2" in found.fits) == (1, False, False)


def test_a_false_second_orbit_leaves_the_first_secure():
    pair = {"pair_separation": 200, "pair_angle": 1, "pair_flux_ratio": 0.01}
    found = vetted(star([PLANET._replace(a0=3)], **pair), "kep2")
    assert (found.secure, found.doubts) == (True, ())
    assert found.detections.secure.tolist() == [True, False]
    assert "pair" in found.detections.doubts[1]


def with_velocities(target, orbits=(), added=lambda night: 0):
    """The target with 14 nights of 4 velocities, good to 3 m/s, and what was `added` by night."""
    rng = np.random.default_rng(1)
    times = np.sort(2458000 + rng.uniform(0, 1500, 14))[:, None] + 0.02 * np.arange(4)
    velocities = simulate_velocities(rng, Star("star", MOVING, tuple(orbits)), times.ravel(), 3)
    velocities.rv_ms[:] += added(np.arange(56) // 4)
    return replace(target, velocities=velocities)


def test_an_orbit_in_the_velocities_is_secure_once_it_shows_on_the_sky():
    for a0, doubts in ((0.01, ("seen_on_sky",)), (0.06, ())):
        orbits = [PLANET._replace(a0=a0)]
        assert vetted(with_velocities(star(orbits), orbits), "kep1_rv").doubts == doubts


@pytest.mark.parametrize(
    ("added", "doubt"),
    [
        (lambda night: 40.0 * (night == 6), "few_visits"),
        (lambda night: np.random.default_rng(2).normal(0, 10, 14)[night], "visit_noise"),
        (lambda night: 40.0 * (night > 6), "rv_step"),
    ],
)
def test_errors_of_the_velocities_fail_their_own_tests(added, doubt):
    assert doubt in vetted(with_velocities(star(), added=added), "kep1_rv").doubts


def test_the_dataset_with_velocities_speaks_for_the_star():
    orbits = [PLANET._replace(a0=0.01)]
    found = vetted(with_velocities(star(orbits), orbits), "single,kep1,kep1_rv")
    assert (found.verdict, found.flags, found.doubts) == ("keplerian", (), ("seen_on_sky",))


def test_a_distant_companion_does_not_cost_the_planet():
    found = vetted(star([PLANET._replace(a0=0.3, period=200)], accel_ra=1.5), "single,kep2")
    (planet,) = found.detections.query("secure").itertuples()
    assert planet.period_q50 == pytest.approx(200, abs=2)


@pytest.mark.parametrize(
    ("signal", "parts"),
    [
        ({"scan3_amplitude": 0.5, "scan3_phase": 0.4}, {"harmonics": 1}),
        ({}, {"components": "neighbour"}),
    ],
)
def test_an_orbit_beside_another_signal_is_that_of_the_variant_with_both(signal, parts):
    variants = "single,kep1,both" if signal else "both"
    custom = {"both": {"keplerians": 1, **parts}}
    found = vetted(star([PLANET], **signal), variants, custom_variants=custom)
    (planet,) = found.detections.itertuples()
    assert (planet.variant, planet.secure) == ("both", True)
    assert planet.period_q50 == pytest.approx(500, abs=10)


FOLLOWED_UP = {"followup": {}, "variants": "single,kep1,scan1,scan2,scan3"}
PAIR = {"pair_separation": 200, "pair_angle": 1}


@pytest.mark.parametrize(
    ("signal", "variant"),
    [
        (PAIR | {"pair_flux_ratio": 0.1}, "kep1_pair"),  # louder than the planet
        (PAIR | {"pair_flux_ratio": 0.01}, "kep1_pair"),
        ({"accel_ra": 30.0}, "kep1_acceleration"),
    ],
)
def test_a_planet_beside_something_else_is_found_by_default(signal, variant):
    found = vetted(star([PLANET._replace(a0=0.4)], **signal), **FOLLOWED_UP)
    (planet,) = found.detections.itertuples()
    assert (found.verdict, planet.variant, planet.secure) == ("keplerian", variant, True)
    assert planet.period_q50 == pytest.approx(500, abs=10)
    assert planet.a0_q50 == pytest.approx(0.4, abs=0.04)
    assert found.fits[f"{variant}_n2"].limits


@pytest.mark.parametrize(
    ("signal", "verdict"),
    [(PAIR | {"pair_flux_ratio": 0.1}, "scan_angle"), ({"accel_ra": 30.0}, "keplerian")],
)
def test_the_other_signal_alone_makes_no_planet(signal, verdict):
    found = vetted(star(**signal), **FOLLOWED_UP)
    assert (found.verdict, found.secure) == (verdict, False)
    assert {"kep1_pair", "kep1_acceleration"} & found.fits.keys()


def test_no_prior_of_the_users_switches_the_visit_noise_off():
    assert vetted(star([PLANET]), priors={"visit_jitter": "0"}).secure


def test_without_vetting_nothing_is_secure():
    found = vetted(star([PLANET]), vetting={"enabled": False})
    assert (found.secure, found.doubts, found.n_detected) == (False, ("not_vetted",), 1)


def test_a_survey_vets_detections_alone_and_only_once(tmp_path):
    write_star(tmp_path / "data/planet.csv", orbits=[PLANET])
    write_star(tmp_path / "data/quiet.csv")
    write_star(tmp_path / "data/blend.csv", scan3_amplitude=0.8, scan3_phase=0.4)
    write_star(tmp_path / "data/noisy.csv", seed=3, visit_jitter=0.2)
    settings = {"inputs": tmp_path / "data", "out": (out := tmp_path / "out"), **CHEAP}
    settings["variants"] = "single,kep1,scan1"
    run_steps(**settings)
    found = table(out, "comparison").set_index("target_id")
    assert found.secure.to_dict() == {
        "blend": False,
        "noisy": False,
        "planet": True,
        "quiet": False,
    }
    assert found.ln_bf_keplerian_vs_single["blend"] > 10
    assert found.n_detected.to_dict() == {"blend": 0, "noisy": 1, "planet": 1, "quiet": 0}
    assert (found.vetting_cpu_s > 0).tolist() == [False, True, True, False]
    tests = table(out, "vetting").query("target_id == 'noisy'").drop(columns="target_id")
    assert found.doubts["noisy"] == ",".join(tests.test[~tests.passed])
    assert "planet: keplerian, kep1" in (out / "summary.txt").read_text().splitlines()[4]

    alone = vetted(kimapipe.read_target(tmp_path / "data/noisy.csv"), settings["variants"])
    pd.testing.assert_frame_equal(alone.vetting, tests.reset_index(drop=True))

    run_steps(**settings, batch_size=1)
    assert table(out, "comparison").vetting_cpu_s.tolist() == found.vetting_cpu_s.tolist()
    assert run_steps(**settings, vetting={"rivals": 1e300}) == []
    assert table(out, "comparison").secure.tolist() == [False] * 4


def test_peaks_are_found_with_their_probabilities():
    rng = np.random.default_rng(0)
    period = rng.permutation(np.append(rng.normal(50, 0.1, 2800), rng.normal(700, 30, 1200)))
    found = find_peaks(period, rng.uniform(-1, 1, 4000), ess=2000)
    assert (found.flags, list(map(len, found.members))) == ({"several_periods"}, [2800, 1200])
    assert not found.median_is_between

    tilt = np.append(rng.normal(-0.6, 0.1, 1990), rng.normal(0.6, 0.1, 2010))
    found = find_peaks(rng.normal(50, 0.1, 4000), tilt, ess=2000)
    assert (found.flags, found.median_is_between) == ({"several_inclinations"}, True)

    for skewed in (rng.lognormal(7, 0.8, 4000), 10 ** rng.uniform(1, 4, 4000)):
        assert find_peaks(skewed, 1 - rng.exponential(0.01, 4000), ess=2000).flags == set()


def test_an_alias_as_good_as_the_period_gets_its_own_row(tmp_path):
    # Every 20 days, 1 / 70 and 1 / 20 + 1 / 70 cycles a day are the same, and so is the opposite
    # motion at 1 / 20 - 1 / 70. A log-uniform prior weighs them as their periods.
    rng = np.random.default_rng(0)
    time, psi = 2457936.875 + 20.0 * np.arange(-45, 45), rng.uniform(-3, 3, 90)
    orbit = PLANET._replace(period=70, eccentricity=0, a0=0.3)
    w = rng.normal(signal.along_scan(signal.orbit_on_sky(orbit, time), psi), 0.05)
    columns = {"time_jd": time, "w_mas": w, "sigma_mas": 0.05, "psi_rad": psi}
    rows = pd.DataFrame(columns | {"parallax_factor": rng.uniform(-0.7, 0.7, 90)})
    rows.to_csv(tmp_path / "star.csv", index=False)
    settings = {"priors": {"period": "LU(14, 100)"}, "variants": "single,kep1", "sampler": {}}
    run_steps(inputs=tmp_path / "star.csv", out=tmp_path / "out", **CHEAP | settings)
    modes = table(tmp_path / "out", "posterior_modes")
    periods = np.array([70, 28, 140 / 9])
    assert modes.period_q50.tolist() == pytest.approx(periods, rel=0.01)
    assert modes.probability.tolist() == pytest.approx(periods / periods.sum(), abs=0.04)
    assert np.sign(modes.cos_i_q50).tolist() == [1, -1, 1]
    assert "several_periods" in table(tmp_path / "out", "evidence")["flags"][1]
    (found,) = kimapipe.vet_target(
        kimapipe.read_target(tmp_path / "star.csv"), **CHEAP | settings
    ).detections.itertuples()
    assert (found.period_q16, found.period_q84) == pytest.approx((70, 70), rel=0.01)
    assert found.mode_probability == modes.probability[0]
