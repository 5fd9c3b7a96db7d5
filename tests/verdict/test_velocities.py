"""A star's velocities are used by default, alone if need be, and never silently when wrong."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from surveys import PLANET, QUICK, execute, run_steps, table, write_star
from twin import small_target, velocity_curve

import kimapipe
from kimapipe.datasets.gaia.table import NO_TRANSITS
from kimapipe.datasets.velocities.table import Velocities
from kimapipe.model import signal
from kimapipe.summary.result import FitResult, ParameterSummary
from kimapipe.verdict.measuring import _numbers_in

CHEAP = {"sampler": QUICK, "limits": {"period_bins": 1, "percentile": 50}}
NIGHTS = 2456000.3 + np.sort(np.random.default_rng(0).choice(2500, 90, replace=False)) * 0.99727


def curve(period, k, phase=1.0, time_jd=NIGHTS):
    elements = {"period": period, "semi_amplitude": k, "mean_anomaly": phase}
    elements |= {"eccentricity": 0.05, "omega": 2.0}
    return velocity_curve(time_jd, {f"{name}_1": x for name, x in elements.items()}, 1)


def measured(rv, error=2.0):
    noise = np.random.default_rng(1).normal(0, error, len(NIGHTS))
    hours = np.random.default_rng(2).uniform(-1e-4, 1e-4, len(NIGHTS))
    errors, instrument = np.full(len(NIGHTS), error), np.zeros(len(NIGHTS), int)
    return Velocities(NIGHTS + hours, rv + noise, errors, instrument, ("A",))


def host(rv, orbits=(), error=2.0):
    star = small_target(70, orbits=orbits)
    return replace(star, velocities=measured(rv, error), star_mass=1.0)


def write_velocities(path, rv):
    rows = measured(rv)
    columns = {"bjd": rows.time_jd, "rv [m/s]": rows.rv_ms, "rv_err": rows.sigma_ms}
    pd.DataFrame(columns).to_csv(path, index=False)


def test_a_hot_jupiter_is_listed_as_seen_in_the_velocities_only():
    # At one sidereal time each night, the daily aliases would hold half of the posterior.
    time_jd = NIGHTS + np.random.default_rng(3).uniform(-0.1, 0.1, len(NIGHTS))
    star = host(curve(2.7, 56, time_jd=time_jd))
    star = replace(star, velocities=replace(star.velocities, time_jd=time_jd))
    found = kimapipe.vet_target(star, **CHEAP)
    (row,) = found.detections.itertuples()
    assert (found.verdict, row.dataset, row.doubts) == ("keplerian", "transits+rv", "seen_on_sky")
    assert "velocities_only" in row.flags
    assert row.semi_amplitude_q50 == pytest.approx(56, abs=1.2)
    # K = 28.43 m/s for one Jupiter mass at one year, and falls as the cube root of the period.
    assert row.minimum_mass_mjup_q50 == pytest.approx(56 / 28.43 * np.cbrt(2.7 / 365.25), rel=0.03)
    assert "seen in the velocities only" in repr(found)
    assert "doubts" not in repr(found)


def test_a_survey_fits_each_star_with_the_data_that_it_has(tmp_path):
    for seed, name in enumerate(("both", "epochs")):
        write_star(tmp_path / "in" / f"{name}.csv", seed)
    write_velocities(tmp_path / "rv.csv", curve(37, 30))
    (tmp_path / "sheet.csv").write_text("target_id,star_mass,rv_file\nboth,1,rv.csv\nrv,1,rv.csv\n")
    out = tmp_path / "out"
    run_steps(
        inputs=[tmp_path / "in"], targets=tmp_path / "sheet.csv", out=out, variants=None, **CHEAP
    )
    fitted = table(out, "evidence").groupby("target_id").variant.agg(list)
    assert fitted["both"] == [*fitted["epochs"], "single_rv", "kep1_rv"]
    assert fitted["rv"] == ["single_rv_alone", "kep1_rv_alone"]
    verdicts = table(out, "comparison").set_index("target_id")
    assert verdicts.dataset.to_dict() == {"both": "transits+rv", "epochs": "transits", "rv": "rv"}
    assert verdicts.verdict.tolist() == ["keplerian", "single", "keplerian"]
    assert "stellar activity" in verdicts.reason["rv"]
    assert table(out, "warnings").query("kind == 'no_epochs'").target_id.tolist() == ["rv"]


def test_velocities_alone_give_limits_figures_and_predictions(tmp_path):
    write_velocities(tmp_path / "rv.csv", curve(37, 30))
    (tmp_path / "sheet.csv").write_text("target_id,star_mass,rv_file\nstar,1,rv.csv\n")
    (tmp_path / "quick.yaml").write_text(f"sampler: {QUICK}")
    words = "run", "--targets", "sheet.csv", "--config", "quick.yaml"
    done = execute("kimapipe", *words, cwd=tmp_path)
    assert "Seen in the velocities only" in done.stdout, done.stderr
    out = tmp_path / "results"
    (row,) = table(out, "detections").itertuples()
    assert row.period_q50 == pytest.approx(37, abs=0.02)
    assert np.isnan([row.a0_q50, row.mass_mjup_q50]).all()
    limits = table(out, "limits").query("2 < period_lo < 500")
    # A circular orbit's K has an error of 2 sqrt(2 / 90) = 0.3 m/s, and eccentric ones hide more.
    assert 0.8 < limits.semi_amplitude_limit.median() < 15
    assert limits.minimum_mass_limit_mjup.notna().any()
    assert limits.a0_limit.isna().all()
    assert table(out, "population_targets").reason.tolist() == ["no_epochs"]
    drawn = {path.stem for path in (out / "report").rglob("*.png")}
    assert {"kep1_rv_alone-rv", "kep1_rv_alone-corner1", "limits", "prediction1"} <= drawn
    with pytest.warns(UserWarning, match="velocities"):
        predicted = kimapipe.predict(out, "star", dates=NIGHTS[:9])
    assert predicted.rv_ms.tolist() == pytest.approx(curve(37, 30)[:9], abs=2)
    assert predicted.position_angle_deg.isna().all()


@pytest.mark.slow
def test_a_signal_that_changes_its_size_is_one_orbit_at_its_own_period():
    rv = curve(200, 20) + curve(225, 7, phase=3)
    found = kimapipe.vet_target(replace(host(rv), transits=NO_TRANSITS), **CHEAP)
    strong, weak = found.detections.itertuples()
    assert (strong.doubts, weak.doubts) == ("seen_on_sky", "seen_on_sky,spacing")
    assert (strong.variant, weak.variant) == ("kep1_rv_alone", "kep1_rv_alone_n2")


@pytest.mark.slow
def test_a_true_pair_keeps_its_numbers_without_a_spurious_orbit_between_them():
    rv = curve(200, 30) + curve(225, 12, phase=3) + curve(9.3, 7)
    found = kimapipe.vet_target(replace(host(rv, error=1.0), transits=NO_TRANSITS), **CHEAP)
    kept = found.detections.query("doubts == 'seen_on_sky'")
    assert kept.variant.tolist() == ["kep1_rv_alone_kept"] * 2
    assert kept.period_q50.tolist() == pytest.approx([200, 9.3], rel=0.02)


TRUE_RV = signal.radial_velocity(PLANET, 20.0, NIGHTS)


def test_velocities_that_agree_with_the_epochs_give_a_secure_orbit():
    found = kimapipe.vet_target(host(TRUE_RV, [PLANET]), **CHEAP)
    assert (found.secure, found.flags) == (True, ())
    assert found.detections.variant.tolist() == ["kep1_rv"]


@pytest.mark.parametrize("seed", range(3))
def test_the_velocities_of_two_spectrographs_raise_no_false_alarm(seed):
    star = kimapipe.read_example("Giant planet")
    assert kimapipe.fit_variant(star, "kep1_rv", seed=seed).flags == ()


@pytest.mark.parametrize(
    ("rv", "error", "cause"),
    [
        (TRUE_RV / 1000, 0.002, "km/s"),
        (TRUE_RV * 1000, 2000, "km/s"),
        (curve(83, 150), 2.0, "another star"),
        (0 * TRUE_RV, 2.0, "another star"),
    ],
)
def test_wrong_velocities_are_a_doubt_and_do_not_hide_the_orbit(rv, error, cause):
    settings = CHEAP | {"followup": {"max_keplerians": 1}}
    with pytest.warns(UserWarning, match=cause):
        found = kimapipe.vet_target(host(rv, [PLANET], error), **settings)
    first = found.detections.iloc[0]
    assert not found.secure
    assert "datasets_disagree" in first.doubts
    assert (first.period_q50, first.a0_q50) == pytest.approx((PLANET.period, PLANET.a0), rel=0.1)


def test_a_smaller_fit_serves_only_if_it_has_one_orbit_for_each_that_is_kept():
    rows = [ParameterSummary(n, "period", *[p] * 4, "d") for n, p in ((1, 2600), (2, 2100))]
    evidence = SimpleNamespace(fit=FitResult("star", "kep2", "ok", parameters=tuple(rows)))
    assert _numbers_in(evidence, [(2000, 2300), (2300, 3500)]) == [2, 1]
    assert _numbers_in(evidence, [(2000, 3500), (12, 13)]) == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["upsAnd", "epsEri"])
def test_the_planets_of_real_hosts_are_found_blind(shared, name):
    folder = shared / "data/hosts"
    mass = pd.read_csv(folder / "sheet.csv").set_index("target_id").star_mass[name]
    given = {"rv_file": folder / f"rv/{name}.txt", "rv_unit": "m/s", "star_mass": mass}
    if name == "epsEri":
        star = kimapipe.read_target(
            hgca=shared / "data/hgca/hgca_edr3_rows.csv", hip_id=16537, **given
        )
        (period,) = kimapipe.vet_target(star).detections.query("secure").period_q50
        assert period == pytest.approx(2688, abs=50)
        return
    found = kimapipe.vet_target(kimapipe.read_target(folder / f"epochs/{name}.csv", **given))
    truth = pd.read_csv(folder / "truth.csv").query("target_id == @name")
    rows = found.detections.sort_values("period_q50")
    assert rows.period_q50.tolist() == pytest.approx(truth.period.tolist(), rel=0.002)
    assert rows.secure.tolist() == (truth.a0 > 0.15).tolist()
    error = (rows.mass_mjup_q84 - rows.mass_mjup_q16).to_numpy() / 2
    assert (abs(rows.mass_mjup_q50.to_numpy() - truth.mass_mjup.to_numpy()) < 3 * error).all()
