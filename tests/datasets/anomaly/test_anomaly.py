"""Velocities with the Hipparcos-Gaia proper-motion anomaly: the model, the catalogue, a survey."""

import io
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from surveys import QUICK, run_steps, table, write_star
from twin import anomaly_target, catalogue_cells, quantiles, window_motions

from kimapipe import InputError, Variant, fit_variant, predict, read_target, vet_target
from kimapipe.cli import main
from kimapipe.config.file import load_config
from kimapipe.datasets.anomaly.dataset import ProperMotions
from kimapipe.datasets.velocities.table import Velocities
from kimapipe.model import signal
from kimapipe.population.tables import write_population
from kimapipe.report.pages import write_page
from kimapipe.survey.load import Survey
from kimapipe.survey.products import Products
from kimapipe.survey.run import Run

YEAR = 365.25
WIDE = signal.Orbit(15 * YEAR, 0.3, 1.0, 4.0, 2.0, 4.0, 0.5)
LOUD = anomaly_target([WIDE], rv_sigma=5, n_rvs=30, star_mass=1.0)
QUIET = anomaly_target(rv_sigma=5, n_rvs=30, star_mass=1.0)
CHEAP = {"sampler": QUICK, "followup": {"enabled": False}}


def write_catalogue(path, **changes):
    rows = pd.DataFrame([catalogue_cells(7, LOUD) | changes, catalogue_cells(8, QUIET)])
    rows.dropna(axis=1, how="all").to_csv(path, index=False)
    return path


def write_velocities(path, target):
    rvs = target.velocities
    pd.DataFrame({"jd": rvs.time_jd, "rv[m/s]": rvs.rv_ms, "rv_err": rvs.sigma_ms}).to_csv(
        path, index=False
    )


@pytest.mark.parametrize(("period", "e"), [(30, 0.1), (400, 0.9), (5000, 0.6), (1e5, 0.95)])
def test_the_window_averages_are_those_of_a_fine_quadrature(period, e):
    orbit = WIDE._replace(period=period, eccentricity=e, mean_anomaly=0.05)
    expected = window_motions(partial(signal.orbit_on_sky, orbit), LOUD.anomaly.epoch, 1500)[0]
    found = ProperMotions(LOUD.anomaly).orbit_motions(orbit)
    np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


def test_a_blind_fit_finds_the_orbit_and_which_node_is_receding():
    found = vet_target(LOUD, **CHEAP)
    assert (found.verdict, found.secure, list(found.fits)) == (
        *("keplerian", True),
        ["single_pma", "kep1_pma"],
    )
    samples = found.fits["kep1_pma"].samples
    for name, truth in WIDE._asdict().items():
        low, high = samples[f"{name}_1"].quantile([0.001, 0.999])
        assert low < truth < high
    assert samples.node_1.std() < 0.5


@pytest.mark.parametrize("seed", [0, 1])
def test_a_period_beyond_that_between_the_missions_is_reached(seed):
    """Velocities of one periastron, which a period under those 9000 days fits nearly as well."""
    orbit, rng = signal.Orbit(12900, 0.7, 5.7, 88, 3.9, 0.9, -0.4), np.random.default_rng(seed)
    time = np.sort(rng.uniform(2457000, 2459500, 50))
    rv = signal.radial_velocity(orbit, 20, time) + rng.normal(0, 4, 50)
    velocities = Velocities(time, rv, np.full(50, 4.0), np.zeros(50, int), ("A",))
    star = replace(anomaly_target([orbit]), velocities=velocities)
    found = fit_variant(star, "kep1_pma", sampler=QUICK)
    assert quantiles(found, "period").q50 == pytest.approx(12900, rel=0.05)


def test_without_hipparcos_both_senses_of_motion_are_found():
    """The orbit's mirror image gives nearly the same anomaly. Fits of one sense say how nearly."""
    star = anomaly_target([signal.Orbit(2637, 0.5, 4.7, 30, 5.5, 2.8, 0.88)], rv_sigma=5, n_rvs=30)
    star = replace(
        star, anomaly=replace(star.anomaly, error=star.anomaly.error * [[1e3], [1], [1]])
    )
    direct, retrograde = (
        fit_variant(star, "kep1_pma", priors={"cos_i": half}).ln_z
        for half in ("U(0, 1)", "U(-1, 0)")
    )
    found = fit_variant(star, "kep1_pma")
    expected = 1 / (1 + np.exp(retrograde - direct))
    assert (found.samples.cos_i_1 > 0).mean() == pytest.approx(expected, abs=0.07)
    assert "several_inclinations" in found.flags


def test_an_orbit_that_only_the_velocities_show_is_flagged_and_not_secure():
    star = anomaly_target([WIDE._replace(period=200, a0=0.02)], rv_sigma=5, n_rvs=30)
    found = vet_target(star, **CHEAP)
    assert (found.verdict, found.doubts) == ("keplerian", ("seen_on_sky",))
    assert "period_short_for_anomaly" in found.fits["kep1_pma"].flags


def test_an_anomaly_that_the_orbit_cannot_explain_is_a_doubt():
    shifted = LOUD.anomaly.motion + np.array([[5, -5], [0, 0], [0, 0]])
    found = vet_target(replace(LOUD, anomaly=replace(LOUD.anomaly, motion=shifted)), **CHEAP)
    assert found.doubts == ("anomaly_left", "better_fit_excluded", "datasets_disagree")


def test_a_steady_pull_is_no_secure_orbit():
    star = anomaly_target([WIDE._replace(period=99_000, a0=150)], rv_sigma=60, n_rvs=12)
    assert "acceleration" in vet_target(star, **CHEAP).doubts


def test_a_parallax_prior_that_replaces_the_catalogues_is_flagged():
    assert not fit_variant(QUIET, "single_pma").flags
    found = fit_variant(QUIET, "single_pma", priors={"parallax": "LU(1, 100)"})
    assert found.flags == ("parallax_unlike_catalogue",)


def test_the_anomaly_needs_velocities():
    with pytest.raises(ValueError, match="pma needs rv: true"):
        Variant(pma=True)


@pytest.mark.parametrize("parts", [{"per_ccd": True}, {"harmonics": 1}, {"components": ["pair"]}])
def test_the_anomaly_is_never_combined_with_epochs(parts):
    with pytest.raises(ValueError, match="count twice"):
        Variant(**{"pma": True, "rv": True, **parts})


def test_the_catalogue_is_read_from_fits_with_its_units(tmp_path):
    rows = Table.read(write_catalogue(tmp_path / "rows.csv"))
    rows["pmra_gaia"] /= 1000
    rows["pmra_gaia"].unit, rows["pmdec_hip"].unit = "arcsec/yr", "mas/yr"
    rows.write(tmp_path / "hgca.fits")
    found = read_target(hgca=tmp_path / "hgca.fits", hip_id=7)
    assert (found.target_id, len(found.transits)) == ("HIP 7", 0)
    for name in ("motion", "error", "correlation", "epoch", "parallax"):
        np.testing.assert_allclose(getattr(found.anomaly, name), getattr(LOUD.anomaly, name))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"hip_id": 9}, "has no HIP 7"),
        ({"hip_id": "HD 7"}, "no Hipparcos number"),
        ({"pmra_hg": np.nan}, "a value is missing"),
        ({"pmra_hg_error": 0}, "not positive"),
        ({"pmra_pmdec_hip": 1.2}, "correlation"),
        ({"epoch_ra_gaia": 2457389.0}, "Julian years"),
    ],
)
def test_a_row_that_cannot_be_fitted_says_why(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read_target(hgca=write_catalogue(tmp_path / "rows.csv", **changes), hip_id=7)


def test_the_catalogue_is_read_under_viziers_names(tmp_path):
    (tmp_path / "vizier.csv").write_text(
        "HIP,plx,e_plx,pmRA,pmDE,e_pmRA,e_pmDE,pmRApmDEcor,pmRAhg,pmDEhg,e_pmRAhg,e_pmDEhg,"
        "pmRApmDEhg,pmRAhip,pmDEhip,e_pmRAhip,e_pmDEhip,pmRApmDEhip,"
        "EpochRAgaia,EpochDEgaia,EpochRAhip,EpochDEhip,chi2\n"
        "7,30,0.5,5,6,0.05,0.06,0.3,3,4,0.03,0.04,0.2,1,2,0.01,0.02,0.1,2016.1,2016.2,1991.1,1991.2,1"
    )
    with pytest.warns(UserWarning, match="has chisq 1, but"):
        found = read_target(hgca=tmp_path / "vizier.csv", hip_id=7).anomaly
    assert found.motion.tolist() == [[1, 2], [3, 4], [5, 6]]
    np.testing.assert_allclose(found.error, found.motion / 100)
    assert (found.correlation.tolist(), found.parallax.tolist()) == ([0.1, 0.2, 0.3], [30, 0.5])
    assert found.epoch.tolist() == [[1991.1, 1991.2], [2016.1, 2016.2]]


@pytest.mark.filterwarnings("error")
def test_the_dr2_edition_is_refused_and_a_doubtful_one_pointed_out(tmp_path):
    def read(year, **more):
        row = catalogue_cells(7, QUIET) | {"epoch_ra_gaia": year, "epoch_dec_gaia": year} | more
        row |= {"pmra_gaia": row["pmra_hg"], "pmdec_gaia": row["pmdec_hg"]}
        pd.DataFrame([row]).to_csv(tmp_path / "rows.csv", index=False)
        return read_target(hgca=tmp_path / "rows.csv", hip_id=7)

    with pytest.raises(InputError, match=r"rows\.csv: .*DR2 edition"):
        read(2015.5)
    with pytest.warns(UserWarning, match="DR2 edition"):
        read(2015.8)
    assert read(2015.5, chisq=0).anomaly.epoch[1].tolist() == [2015.5, 2015.5]


def test_a_row_that_contradicts_its_own_chi2_is_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="chisq 3, but"):
        read_target(hgca=write_catalogue(tmp_path / "rows.csv", chisq=3), hip_id=7)


@pytest.fixture(scope="module")
def settings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("anomaly")
    write_velocities(folder / "loud.csv", LOUD)
    write_velocities(folder / "quiet.csv", QUIET)
    (folder / "sheet.csv").write_text(
        "target_id,hip_id,star_mass,rv_file\n"
        "loud,HIP 7,1.0,loud.csv\nquiet,8,1.0,quiet.csv\nabsent,9,1.0,quiet.csv\nodd,8A,1.0,\n"
    )
    given = {"hgca": write_catalogue(folder / "rows.csv"), "targets": folder / "sheet.csv"}
    given |= {"out": folder / "out", "variants": ["single_pma", "kep1_pma"], **CHEAP}
    run_steps(**given)
    run = Run.saved_in(given["out"])
    write_population(run, Products(run).population_key)
    return given


def test_a_survey_needs_no_epoch_file(settings):
    out = settings["out"]
    verdicts = table(out, "comparison").set_index("target_id")
    assert verdicts.verdict.fillna("").to_dict() == {
        "absent": "",
        "loud": "keplerian",
        "quiet": "single",
    }
    assert "no usable row for HIP 9" in verdicts.reason["absent"]
    assert set(table(out, "evidence").query("target_id == 'absent'").status) == {"skipped"}
    # m^3 / (1 + m)^2 = (4 / 20)^3 / 15^2 gives 0.03362 solar masses.
    assert table(out, "detections").mass_mjup_q50.item() == pytest.approx(35.2, rel=0.1)
    limits = table(out, "limits").query("target_id == 'quiet'")
    assert limits.period_hi.max() == pytest.approx(100_000)
    # On a circle of 20 years, 0.25 Jupiter masses seen edge-on give twice the error of K, which is
    # 5 sqrt(2 / 30) m/s. Seen face-on, 3.4 move the star by three of Gaia's errors.
    assert 0.25 < limits.query("period_lo < 7300 < period_hi").mass_limit_mjup.item() < 3.4
    assert table(out, "warnings").kind.tolist() == ["unreadable_hip_id", "unmatched_sheet_row"]
    assert set(table(out, "population_targets").reason) == {"no_epochs"}


def test_such_a_star_has_a_page_and_predictions(settings, capsys):
    write_page(Survey.open(settings["out"]), "loud")
    figures = {path.stem for path in settings["out"].glob("report/targets/loud/*.png")}
    assert {"kep1_pma-anomaly", "kep1_pma-rv", "prediction1"} <= figures
    main(["predict", str(settings["out"]), "loud", "--dates", "2020.0"])
    (row,) = pd.read_csv(io.StringIO(capsys.readouterr().out)).itertuples()
    assert row.rv_sign_known
    assert row.rv_ms == pytest.approx(signal.radial_velocity(WIDE, 20, 2458850.0), abs=10)
    with pytest.raises(InputError, match="no detected orbit"):
        predict(settings["out"], "quiet", dates=2020)


def test_a_changed_row_refits_only_its_star_and_epochs_join_in(settings, tmp_path):
    given = settings | {"out": tmp_path / "out", "variants": ["single", "single_pma"]}
    given |= {"inputs": [write_star(tmp_path / "quiet.csv")], "hgca": tmp_path / "rows.csv"}
    write_catalogue(given["hgca"])
    assert run_steps(**given) == [
        ("loud", "single_pma"),
        ("quiet", "single"),
        ("quiet", "single_pma"),
    ]
    write_catalogue(given["hgca"], pmra_hip=31.5)
    assert run_steps(**given) == [("loud", "single_pma")]


def test_the_catalogue_brings_its_variants_and_is_asked_for(settings, tmp_path):
    assert load_config([], {}).for_data(["pma"]).variants == ("single_pma", "kep1_pma")
    assert len(load_config([], {}).for_data(["pma", "transits", "rv"]).variants) == 11
    with pytest.raises(InputError, match="name its file as hgca"):
        run_steps(**settings | {"hgca": None, "out": tmp_path})
    with pytest.raises(InputError, match="not the Hipparcos-Gaia Catalog"):
        run_steps(**settings | {"hgca": settings["targets"], "out": tmp_path})


@pytest.fixture
def hd4747(shared):
    return read_target(
        hgca=shared / "data/hgca/hgca_edr3_rows.csv",
        hip_id=3850,
        rv_file=shared / "data/rv/hd4747_rv.csv",
        rv_unit="m/s",
        star_mass=0.82,
        star_mass_err=0.04,
    )


def test_the_window_averages_have_their_reference_values(hd4747):
    orbit = signal.Orbit(33 * YEAR, 0.73, 3.6, 38, 4.66, 1.56, np.cos(0.85))
    expected = [[-1.89438, 3.31458], [0.88954, -0.58003], [-2.86596, 0.09062]]
    np.testing.assert_allclose(
        ProperMotions(hd4747.anomaly).orbit_motions(orbit), expected, atol=1e-5
    )


def test_hd_4747_is_the_independent_fit_and_is_predicted_where_that_puts_it(hd4747):
    found = fit_variant(hd4747, "kep1_pma")
    assert "not_converged" not in found.flags
    for name, to_unit, value, error in [
        ("period", lambda days: days / YEAR, 35.7, 1.0),
        ("eccentricity", float, 0.739, 0.003),
        ("omega", np.degrees, 267.7, 0.5),
        ("cos_i", lambda cos_i: np.degrees(np.arccos(cos_i)), 52.2, 1.6),
        ("node", np.degrees, 275.9, 2.0),
        ("a0", float, 38.9, 0.8),
        ("mass_mjup", float, 65.2, 2.1),
    ]:
        assert to_unit(quantiles(found, name).q50) == pytest.approx(value, abs=error)
    places = predict(found, dates=[2008.69, 2017.74])
    np.testing.assert_allclose(places.separation_mas, [574, 578], atol=5)
    np.testing.assert_allclose(places.position_angle_deg, [159.2, 192.7], atol=0.3)
    width = (places.separation_mas_q84 - places.separation_mas_q16) / 2
    np.testing.assert_allclose(width, [14, 16], rtol=0.2)


def test_a_row_of_another_star_is_pointed_out(tmp_path):
    catalogue = write_catalogue(tmp_path / "rows.csv", gaia_source_id="2348830516542653824")
    epochs = write_star(tmp_path / "far.csv", parallax=8.0)
    with pytest.warns(UserWarning, match="parallax of .* probably another star"):
        read_target(epochs, hgca=catalogue, hip_id=7)
    with pytest.warns(UserWarning, match="source_id is 2348830516542653824"):
        read_target(target_id=1457486023639239296, hgca=catalogue, hip_id=7)
