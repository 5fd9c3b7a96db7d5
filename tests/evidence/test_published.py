"""Real and published targets against reference values and the paper's experiments."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from twin import quantiles

from kimapipe import Variant, fit_variant, read_target
from kimapipe.model import signal
from kimapipe.simulate.observing import simulate_velocities
from kimapipe.simulate.stars import Star

JUPITER_MASSES = 1047.57
DECISIVE = np.log(150)


@pytest.fixture
def simulated(shared):
    return lambda name, **known: read_target(next(shared.glob(f"data/*/{name}.csv")), **known)


@pytest.mark.parametrize("name", ["target_2", "target_5", "hard_two_planets"])
def test_one_free_fit_gives_the_evidence_of_each_number(shared, simulated, name):
    table = pd.read_csv(shared / "reference/ln_z.csv").query("priors == 'survey'")
    expected = table.set_index(["target_id", "variant"]).ln_z[name][["single", "kep1", "kep2"]]
    result = fit_variant(simulated(name), "kepfree")
    np.testing.assert_allclose([row.ln_z for row in result.multiplicity], expected, atol=0.5)
    assert result.ln_z == pytest.approx(
        np.logaddexp.reduce(expected.to_numpy()) - np.log(3), abs=0.5
    )


def test_gaia_bh3_with_velocities_is_esas_solution(shared):
    folder = shared / "data/bh3"
    known = {"rv_file": folder / "epochrv.dat", "rv_unit": "km/s", "star_mass": 0.76}
    samples = fit_variant(read_target(folder / "epochast.dat", **known), "kep1_rv").samples
    found = samples.median()
    assert found.period_1 == pytest.approx(4212, abs=2 * 86)
    assert found.eccentricity_1 == pytest.approx(0.7271, abs=2 * 0.0043)
    assert np.degrees(np.arccos(found.cos_i_1)) == pytest.approx(110.61, abs=2 * 0.09)
    np.testing.assert_allclose(np.degrees([found.omega_1, found.node_1]), [77.8, 136.2], atol=0.5)
    assert found.filter(like="rv_zero_point").item() == pytest.approx(-357_200, abs=2 * 400)
    assert found.mass_mjup_1 / JUPITER_MASSES == pytest.approx(33.3, abs=1.5)


def test_gaia_4_with_three_instruments_has_the_published_mass(shared):
    velocities = shared / "data/rv/gaia4_rv_stefansson2025.dat"
    target = read_target(
        shared / "data/prerelease", 1457486023639239296, rv_file=velocities, star_mass=0.644
    )
    mass = fit_variant(target, "kep1_rv").samples.mass_mjup_1
    assert mass.median() == pytest.approx(11.8, abs=2 * np.hypot(0.7, mass.std()))


@pytest.mark.slow
def test_two_keplerians_are_found_and_velocities_pin_the_face_on_one(simulated):
    target, parallax = simulated("target_2"), 31.453
    loud = signal.Orbit(221.0, 0.1, 1.0, 0.56, 0.5, 1.0, 1.0)
    weak = signal.Orbit(900.0, 0.1, 4.0, 0.068, 2.0, 4.0, 0.0)
    weak = weak._replace(cos_i=np.sqrt(1 - (7.1 / signal.semi_amplitude(weak, parallax)) ** 2))
    data, rng = target.transits, np.random.default_rng(0)
    injected = [
        signal.along_scan(signal.orbit_on_sky(o, data.time_jd), data.psi_rad) for o in (loud, weak)
    ]
    times = data.time_jd[-1] + rng.uniform(0, 730, 40)
    target = replace(
        target,
        transits=replace(data, w_mas=data.w_mas + sum(injected)),
        velocities=simulate_velocities(
            rng, Star("", {"parallax": parallax}, (loud, weak)), times, 6.0
        ),
    )
    result = fit_variant(
        target,
        Variant(keplerians=3, free_number=True, rv=True),
        sampler={"precision": 0.1, "min_ess": 100},
    )
    steps = np.diff([row.ln_z for row in result.multiplicity])
    assert (steps > DECISIVE).tolist() == [True, True, False]
    assert quantiles(result, "period", 1).q50 == pytest.approx(221, abs=1)
    assert quantiles(result, "period", 2).q50 == pytest.approx(900, abs=100)
    assert np.degrees(np.arccos(result.samples.cos_i_1.quantile(0.1))) < 1


def assert_same_orbit(result, other, sigmas):
    for name in ("period", "eccentricity", "a0", "cos_i", "node"):
        found, expected = quantiles(result, name), quantiles(other, name)
        assert found.q50 == pytest.approx(
            expected.q50, abs=sigmas * (expected.q84 - expected.q16) / 2
        )


def test_thiele_innes_priors_keep_the_orbit_but_bias_the_bayes_factor(simulated):
    thiele_innes = Variant(keplerians=1, parametrisation="thiele_innes")
    loud, faint = simulated("target_5"), simulated("target_6")
    assert_same_orbit(fit_variant(loud, thiele_innes), fit_variant(loud, "kep1"), sigmas=0.5)
    single = fit_variant(faint, "single").ln_z
    assert fit_variant(faint, thiele_innes).ln_z < single < fit_variant(faint, "kep1").ln_z - 3


def test_student_t_recovers_an_orbit_that_three_bad_transits_hide(simulated):
    clean = simulated("target_5")
    w, bad = clean.transits.w_mas.copy(), [10, 35, 60]
    w[bad] += 30 * clean.transits.sigma_mas[bad] * [1, -1, 1]
    spoilt = replace(clean, transits=replace(clean.transits, w_mas=w))
    robust = fit_variant(spoilt, Variant(keplerians=1, likelihood="student_t"))
    assert_same_orbit(robust, fit_variant(clean, "kep1"), sigmas=1)
    assert robust.ln_z > fit_variant(spoilt, Variant(likelihood="student_t")).ln_z + DECISIVE
    assert fit_variant(spoilt, "kep1").ln_z < fit_variant(spoilt, "single").ln_z + DECISIVE


def test_single_ccds_give_the_orbit_of_their_transits(shared):
    target = read_target(shared / "data/bh3/epochast.dat")
    per_ccd = fit_variant(target, Variant(keplerians=1, per_ccd=True))
    assert_same_orbit(per_ccd, fit_variant(target, "kep1"), sigmas=1)


@pytest.mark.parametrize("seed", range(3))
def test_the_limits_of_a_single_star(shared, simulated, seed):
    limits = pd.DataFrame(fit_variant(simulated("target_2", star_mass=1.0), seed=seed).limits)
    expected = pd.read_csv(shared / "reference/target_2_limits.csv")
    np.testing.assert_allclose(limits.period_lo, expected.period_lo, rtol=1e-3)
    np.testing.assert_allclose(limits.a0_limit[:10], expected.a0_limit[:10], rtol=0.25)
    assert 900 < limits.period_lo[limits.mass_limit_mjup.idxmin()] < 2000


def test_limits_leave_the_detected_orbit_out(simulated):
    limits = pd.DataFrame(fit_variant(simulated("target_1"), "kep2").limits)
    assert limits.a0_limit.notna().tolist() == [True] * 12
    # The planet has a0 = 0.35 mas; only near its own period can a second orbit share its signal.
    assert limits.query("period_hi < 600").a0_limit.max() < 0.1
