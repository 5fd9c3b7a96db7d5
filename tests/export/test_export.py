"""`kimapipe export`, on a survey of a planet, a dark star and an acceleration."""

import csv

import pandas as pd
import pytest
from astropy import units
from astropy.io import votable
from astropy.table import Table
from surveys import PLANET, run_steps, table, write_star

from kimapipe.cli import main
from kimapipe.export.latex import as_text, with_errors
from kimapipe.population.tables import write_population
from kimapipe.survey.products import Products
from kimapipe.survey.run import Run
from kimapipe.version import VERSION

pytestmark = pytest.mark.filterwarnings("ignore:.*jupiterMass")  # no unit of the FITS standard

NAMES = {"007": "=A & b_c", "dark": 'é "星", 5%', "slow": ""}


def finished(**settings):
    run_steps(variants="single,kep1", sampler={}, followup={"enabled": False}, **settings)
    run = Run.saved_in(settings["out"])
    write_population(run, Products(run).population_key)
    return settings["out"]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    write_star(folder / "data/007.csv", 1, [PLANET._replace(a0=0.2)], 90)
    write_star(folder / "data/dark.csv", 2, [PLANET._replace(a0=9)])
    write_star(folder / "data/slow.csv", 3, accel_ra=0.3)
    sheet = {"target_id": NAMES.keys(), "name": NAMES.values(), "star_mass": 0.9, "bp_rp": 0.95}
    pd.DataFrame(sheet | {"phot_g_mean_mag": 8.8}).to_csv(folder / "sheet.csv", index=False)
    priors = {"overrides": {"eccentricity": "U(0, 0.9)"}}
    return finished(
        inputs=folder / "data", targets=folder / "sheet.csv", out=folder / "out", priors=priors
    )


def export(results, path, *words):
    main(["export", str(results), "--out", str(path), *words])
    return path


@pytest.mark.parametrize("suffix", ["ecsv", "FITS", "vot"])
def test_a_file_has_the_numbers_names_units_and_provenance(results, tmp_path, suffix):
    path = export(results, tmp_path / f"new/orbits.{suffix}")
    found, stored = Table.read(path), table(results, "detections").set_index("target_id")
    assert list(found["target_id"]) == list(NAMES)
    other = r'\xe9 "\u661f", 5%' if suffix == "FITS" else NAMES["dark"]
    assert list(found["name"][:2]) == [NAMES["007"], other]
    for column in ("period_q50", "time_periastron_q16", "semi_amplitude_q84", "secure"):
        assert list(found[column]) == list(stored.loc[list(NAMES), column])
    assert found["minimum_mass_mjup_q50"].mask.all()
    assert found["semi_major_axis_au_q50"].unit == units.au
    assert found["semi_amplitude_q50"].unit == units.m / units.s
    about = [*found.meta.values(), found["period_q50"].description]
    about += [x.value for x in votable.parse(path).iter_info()] if suffix == "vot" else []
    priors = 'survey; overrides {"eccentricity": "U(0, 0.9)"}'
    assert {VERSION, priors, "Orbital period: median"} <= set(about)


def test_a_spreadsheet_takes_no_name_for_a_formula(results, tmp_path):
    with export(results, tmp_path / "orbits.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows] == ["'=A & b_c", NAMES["dark"], ""]
    assert {row["kimapipe_version"] for row in rows} == {VERSION}


@pytest.mark.parametrize(("select", "ids"), [("secure", ["007", "dark"]), ("planets", ["007"])])
def test_the_selection(results, tmp_path, select, ids):
    path = export(results, tmp_path / "orbits.ecsv", "--select", select)
    assert list(Table.read(path)["target_id"]) == ids


def test_the_latex_escapes_names_and_marks_doubts(results, tmp_path):
    lines = export(results, tmp_path / "orbits.tex").read_text("ascii").splitlines()
    assert sum(line.startswith(r"=A \& b\_c & $") for line in lines) == 2
    assert "stellar mass taken as exact" in next(line for line in lines if line.startswith("=A"))
    assert "doubts: acceleration" in next(line for line in lines if line.startswith("slow"))
    assert as_text("[*]\\x{~}\nε Érí 星") == (
        r"{[}{*}]\textbackslash{}x\{\textasciitilde{}\} $\epsilon$ \'{E}r\'{i} (U+661F)"
    )


@pytest.mark.parametrize(
    ("quantiles", "text"),
    [
        ((1.1638, 1.1793, 1.2054), "$1.179^{+0.026}_{-0.016}$"),
        ((57390, 57843, 58296), r"$57840 \pm 450$"),
        ((4.9003, 5, 5.0997), r"$5.00 \pm 0.10$"),
        ((0, 0, 0.25), "$0.00^{+0.25}_{-0.00}$"),
        ((365.25, 365.25, 365.25), "$365.25$"),
    ],
)
def test_a_value_is_rounded_to_its_errors(quantiles, text):
    assert with_errors(*quantiles) == text


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits", "vot", "tex"])
def test_a_survey_without_orbits_gives_headings(tmp_path, suffix):
    out = finished(inputs=write_star(tmp_path / "quiet.csv"), out=tmp_path / "out")
    found = Table.read(export(out, tmp_path / f"orbits.{suffix}"))
    assert {"Star", "target_id"} & set(found.colnames)
    assert len(found) == (suffix == "tex")  # whose row of units is read as data


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("mine.csv", "--overwrite"),
        ("orbits.txt", "end its name in .csv"),
        ("mine.csv/a.csv", "is a file"),
    ],
)
def test_a_bad_file_is_refused_and_nothing_is_lost(results, tmp_path, capsys, name, words):
    (tmp_path / "mine.csv").write_text("mine")
    with pytest.raises(SystemExit) as stop:
        export(results, tmp_path / name)
    assert words in capsys.readouterr().err + str(stop.value)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert "007" in export(results, tmp_path / "mine.csv", "--overwrite").read_text("utf-8")


def test_gaia_4_from_its_astrometry_alone(shared, tmp_path):
    sheet = tmp_path / "sheet.csv"
    sheet.write_text("target_id,star_mass\n1457486023639239296,0.644\n")
    epochs = next(shared.glob("data/prerelease/*.xml"))
    out = finished(inputs=epochs, targets=sheet, out=tmp_path / "out")
    (row,) = Table.read(export(out, tmp_path / "planets.ecsv", "--select", "planets"))
    assert (row["ra"], row["dec"]) == pytest.approx((209.506, 31.695), abs=0.001)
    assert row["inclination_deg_q50"] == pytest.approx(120.6, abs=0.6)
    assert row["semi_major_axis_au_q50"] == pytest.approx(1.18, abs=0.01)
    assert row["semi_amplitude_q50"] == pytest.approx(332, abs=6)
