"""The epochs tied to the position and the motion that Hipparcos measured."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from surveys import QUICK, run_steps, table
from twin import ORBIT, catalogue_cells, fit, law, ln_likelihood, quantiles, small_target

import kimapipe
from kimapipe.data import REFERENCE_JD
from kimapipe.datasets.hipparcos.position import in_epochs_plane
from kimapipe.model import signal
from kimapipe.simulate.hipparcos import MAS, catalogue_row
from kimapipe.variants.variant import Variant

CHEAP = {"sampler": QUICK, "limits": {"period_bins": 1, "percentile": 50}}
NEARBY = {"parallax": 40.0, "pmra": 200.0, "pmdec": -100.0, "radial_velocity": 20.0}
BARNARD = {"parallax": 547.0, "pmra": -802.0, "pmdec": 10362.0, "radial_velocity": -110.5}
JUPITER = signal.Orbit(4333.0, 0.1, 1.0, 0.5, 2.0, 0.7, 0.6)
HD_114762 = 3937211745905473024


def star(values=NEARBY, orbits=(), place=(269.4, 61.7), transits=70, sigma=0.05, error=0.7):
    target = small_target(transits, sigma, orbits, parallax=values["parallax"])
    rows = target.transits
    rows.w_mas[:] += signal.along_scan(signal.sky_motion(values, rows.time_jd), rows.psi_rad)
    rate = MAS * values["radial_velocity"] * values["parallax"] / 4.74047
    rows.w_mas[:] /= 1 + rate * (rows.time_jd - REFERENCE_JD) / 365.25
    row = catalogue_row(np.random.default_rng(3), values, orbits, np.array(place), error)
    row = replace(row, radial_velocity=np.array([values["radial_velocity"] + 0.3, 0.2]))
    return replace(target, velocities=None, anomaly=row, ra_deg=place[0], dec_deg=place[1])


@pytest.mark.parametrize(
    "given",
    [{}, {"ra_deg": None, "dec_deg": None}, {"ra_deg": 269.40001, "dec_deg": 61.70001}],
    ids=["exact", "no position", "rounded position"],
)
def test_a_single_star_that_moves_like_barnards_is_single(given):
    found = kimapipe.vet_target(replace(star(BARNARD), **given), "kep1_hipparcos", **CHEAP)
    assert found.verdict == "single"
    speed = quantiles(found.fits["single_hipparcos"], "radial_velocity", 0)
    assert speed.q50 == pytest.approx(-110.5, abs=1.5 * (speed.q84 - speed.q16))


def test_the_frames_spin_is_no_companion_unless_it_is_said_to_be_known():
    spun = star(NEARBY | {"frame_spin_ra": 0.08, "frame_spin_dec": -0.06}, error=0.3)
    assert kimapipe.vet_target(spun, "kep1_hipparcos", **CHEAP).verdict == "single"
    priors = {"frame_spin_ra": 0, "frame_spin_dec": 0}
    assert kimapipe.vet_target(spun, "kep1_hipparcos", priors=priors, **CHEAP).verdict != "single"


def test_an_acceleration_is_measured_from_the_one_old_position():
    pulled = star(NEARBY | {"accel_ra": 0.03, "accel_dec": -0.02})
    tied = quantiles(fit(pulled, Variant(baseline=7, hipparcos=True)), "accel_ra", 0)
    # The position's error and the spin's, over t² / 2.
    expected = np.hypot(0.7, 0.04 * 26.4) / (26.4**2 / 2)
    assert (tied.q84 - tied.q16) / 2 == pytest.approx(expected, rel=0.15)
    assert tied.q50 == pytest.approx(0.03, abs=3 * expected)


def test_a_jerk_is_not_carried_back():
    free, tied = (
        quantiles(fit(star(), Variant(baseline=9, hipparcos=x)), "jerk_ra", 0)
        for x in (False, True)
    )
    assert tied.q84 - tied.q16 == pytest.approx(free.q84 - free.q16, rel=0.2)


def test_the_evidence_agrees_with_brute_force():
    values = {"parallax": 20.0, "radial_velocity": 0.0}
    wide = ORBIT._replace(period=6000.0, a0=0.2, eccentricity=0.5)
    target = star(values, [wide], transits=21, sigma=0.2, error=0.6)
    others = {name: "N(0, 0.02)" for name in ("ra_offset", "dec_offset", "pmra", "pmdec")}
    others |= {"parallax": "N(20, 0.04)", "jitter": "MLU(0.01, 0.3)"}
    turn = "U(0, 6.283185307)"
    orbit = {"period": "LU(2000, 30000)", "eccentricity": "U(0, 1)", "mean_anomaly": turn}
    orbit |= {
        "a0": "MLU(0.05, 1.5)",
        "omega": turn,
        "node": "U(0, 3.141592654)",
        "cos_i": "U(-1, 1)",
    }
    priors = others | {f"{name}_1": text for name, text in orbit.items()}
    rng, row = np.random.default_rng(5), target.anomaly
    v = {name: law(text).rvs(30_000, rng) for name, text in priors.items()}
    total = ln_likelihood(target, Variant(keplerians=1), v)
    # So near the origin, coordinates may be subtracted.
    at_gaia = (row.position - [269.4 - 360, 61.7]) * [np.cos(np.radians(61.7)), 1] * 3.6e6
    span, (x, weights) = row.epoch[1] - row.epoch[0], special.roots_legendre(12)
    drawn, left = signal.Orbit(*(v[f"{name}_1"][:, None] for name in signal.ELEMENTS)), []
    for axis, name in enumerate(("ra", "dec")):
        years = row.epoch[0, axis] - 2017.5 + x * 1.68
        motion = v[f"pm{name}"] + rng.normal(0, 0.04, 30_000)
        path = v[f"{name}_offset"][:, None] + np.outer(motion, years)
        path += signal.orbit_on_sky(drawn, REFERENCE_JD + years * 365.25)[axis]
        position = at_gaia[axis] - span[axis] * row.motion[1, axis] - path @ weights / 2
        left.append([position, row.motion[0, axis] - path @ (weights * x) * 3 / 3.36])
    errors, correlations = (span * row.error[1], row.error[0]), row.correlation[[1, 0]]
    for pair, sd, rho in zip(np.moveaxis(left, 0, -1), errors, correlations, strict=True):
        total += stats.multivariate_normal.logpdf(pair, cov=np.outer(sd, sd) * [[1, rho], [rho, 1]])
    error = np.linalg.norm(special.softmax(total))
    result = fit(target, Variant(keplerians=1, hipparcos=True), others | orbit)
    assert error < 0.06
    expected = special.logsumexp(total) - np.log(len(total))
    assert result.ln_z == pytest.approx(expected, abs=3.5 * np.hypot(error, result.ln_z_err))


def test_a_survey_ties_each_star_by_its_gaia_id_and_refuses_another_stars_row(tmp_path):
    ids = {"1457486023639239296": star(orbits=[JUPITER._replace(a0=1.5)]), "wrong": star()}
    for name, target in ids.items():
        rows = pd.DataFrame(vars(target.transits)).dropna(axis=1)
        rows.assign(ra0=269.4 + (name == "wrong"), dec0=61.7).to_csv(tmp_path / f"{name}.csv")
    cells = [catalogue_cells(hip, each) for hip, each in enumerate(ids.values(), 1)]
    pd.DataFrame(cells).assign(gaia_source_id=[next(iter(ids)), "7"]).to_csv(tmp_path / "hgca.txt")
    (tmp_path / "sheet.txt").write_text("target_id,hip_id\nwrong,2\n")
    files = {"hgca": tmp_path / "hgca.txt", "targets": tmp_path / "sheet.txt"}
    out = tmp_path / "out"
    run_steps(inputs=list(tmp_path.glob("*.csv")), out=out, variants=None, **files)
    assert table(out, "comparison").dataset.tolist() == ["transits+hipparcos", "transits"]
    assert table(out, "targets").hip_id.tolist() == [1, 2]
    assert table(out, "warnings").query("kind == 'another_star'").target_id.tolist() == ["wrong"]
    assert "hipparcos_left" in set(table(out, "vetting").test)
    assert table(out, "limits").query("target_id != 'wrong'").period_hi.max() > 100 * 365.25


def test_an_orbit_of_twelve_years_is_measured_and_drawn():
    found = kimapipe.vet_target(star(orbits=[JUPITER._replace(a0=4.0)]), **CHEAP)
    row = found.detections.iloc[0]
    assert row.variant == "kep1_hipparcos"
    assert row.period_q50 == pytest.approx(JUPITER.period, rel=0.2)
    assert "kep1_hipparcos-hipparcos" in found.plot()


def test_hd_114762_was_where_hipparcos_saw_it(shared):
    (epochs,) = shared.glob("data/prerelease/*.xml")
    target = kimapipe.read_target(
        epochs, HD_114762, hgca=shared / "data/hgca/hd114762_constructed.csv"
    )
    position = in_epochs_plane(target, target.anomaly).pairs[0]
    assert position == pytest.approx([15291.68, 15.05], abs=0.01)
    alone, tied = (
        fit(target, Variant(keplerians=1, baseline=7, hipparcos=x)) for x in (False, True)
    )
    for name, miss in (("accel_ra", 0.6), ("accel_dec", 1.5)):
        ours, theirs = (quantiles(each, name, 0) for each in (tied, alone))
        assert theirs.q16 < ours.q50 < theirs.q84
        assert ours.q50 == pytest.approx(miss / (26.25**2 / 2), abs=0.004)
        assert (ours.q84 - ours.q16) / 2 < 0.005
