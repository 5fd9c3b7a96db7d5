"""The chance of finding a companion, against direct sums and against full injections."""

from dataclasses import replace

import numpy as np
import pytest

from kimapipe import vet_target
from kimapipe.config.survey import Config
from kimapipe.model import signal
from kimapipe.population.completeness import ORBITS, _random_signals, chances, unabsorbed
from kimapipe.simulate import Star, simulate_target
from kimapipe.simulate.scanning import cadence
from kimapipe.survey.batch import Member
from kimapipe.survey.load import Findings

STAR = Star("star", {"parallax": 20.0})
SCANS = cadence(np.random.default_rng(5), 80)
QUICK = {"variants": ["single", "kep1"], "followup": {"enabled": False}}


def findings(star):
    target, _ = simulate_target(np.random.default_rng(1), star, SCANS)
    return Findings(Member("star", ""), target, vet_target(target, **QUICK)._system.assessment, {})


@pytest.fixture(scope="module")
def quiet():
    return findings(STAR)


def test_the_signals_have_the_power_of_random_orbits(quiet):
    transits, rng = quiet.target.transits, np.random.default_rng(0)
    signals = _random_signals(transits, np.full((200, ORBITS), 37.0), rng)
    # A scan sees a third of the mean r^2 = 1 + 1.5 e^2, and e^2 averages 0.078 by integration.
    assert np.mean(signals**2) == pytest.approx((1 + 1.5 * 0.078) / 3, rel=0.02)


def test_a_star_absorbs_its_own_motion_and_no_acceleration(quiet):
    rows = quiet.target.transits
    motions = [{"parallax": 3, "pmra": 2, "dec_offset": 1}, {"parallax": 1, "accel_dec": 1}]
    signals = [
        signal.baseline(x, rows.time_jd, rows.psi_rad, rows.parallax_factor) for x in motions
    ]
    single, accelerating = unabsorbed(rows, np.array(signals), rows.sigma_mas)
    assert [single[0], *accelerating] == pytest.approx([0, 0, 0], abs=1e-6)
    assert single[1] > 1000


def test_the_chances_follow_the_noise_and_the_settings(quiet):
    detected, secure = chances(quiet, Config())
    assert detected[:, 0].max() < 0.01 < 0.99 < detected[:, -1].min()
    assert (np.diff(detected) >= 0).all() and (secure <= detected).all()
    noisy = findings(replace(STAR, values={"parallax": 20.0, "jitter": 0.3}))
    strict = Config(thresholds={"detection": 1e9})
    for fewer in (chances(noisy, Config()), chances(quiet, strict)):
        assert (detected - fewer[0]).max() > 0.4
    assert not chances(quiet, Config(vetting={"enabled": False}))[1].any()
    assert np.isnan(chances(quiet, Config(vetting={"rivals": 100}))[1]).all()


@pytest.mark.slow
@pytest.mark.parametrize("periods", [(100, 180), (3200, 5600)])
def test_the_chances_are_those_of_full_injections(quiet, periods):
    config = Config(limits={"period_min": periods[0], "period_max": periods[1], "period_bins": 1})
    detected, secure = (each[0] for each in chances(quiet, config))
    step, rng, outcomes = np.abs(secure - 0.35).argmin(), np.random.default_rng(2), []
    for _ in range(80):
        period = np.exp(rng.uniform(*np.log(periods)))
        a0 = signal.photocentre_axis(config.population.masses[step], period, 20, 1)
        phase, omega, node = rng.uniform(0, 2 * np.pi, 3)
        orbit = signal.Orbit(
            period, rng.beta(0.867, 3.03), phase, a0, omega, node, rng.uniform(-1, 1)
        )
        found = vet_target(simulate_target(rng, replace(STAR, orbits=(orbit,)), SCANS)[0], **QUICK)
        outcomes.append((found.n_detected > 0, found.secure))
    # Three standard errors of 80 trials.
    assert np.mean(outcomes, axis=0) == pytest.approx([detected[step], secure[step]], abs=0.17)
