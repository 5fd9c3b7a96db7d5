"""The population tables, the report and `kimapipe plot`, on one small survey with odd names."""

import os
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from surveys import PLANET, ROOT, SCAN_SIGNAL, run_steps, table, write_star

from kimapipe.cli import main
from kimapipe.plots.target import file_name
from kimapipe.population.tables import COLUMNS, write_population
from kimapipe.report import jobs, pages
from kimapipe.report.jobs import write_pages, write_report
from kimapipe.survey.products import POPULATION_TABLE_NAMES, Products
from kimapipe.survey.run import Run
from kimapipe.verdict.rows import rank

HOST, NAME = "<b>$host #1?", r"<script>alert(1)</script> $\frac{$ & 星"
REGIONS = {
    "giants": {"period": [100, 1500], "mass_mjup": [3, 80]},
    "too short": {"period": [1, 100], "mass_mjup": [30, 80]},
    "too light": {"period": [100, 1500], "mass_mjup": [0.001, 0.01]},
}


def run_all(**settings):
    """The workflow's jobs, in this process. Returns the fits and the pages that were made."""
    fits = run_steps(**settings)
    run = Run.saved_in(settings["out"])
    products = Products(run)
    if not (run.folder / products.population_done).exists():
        write_population(run, products.population_key)
    with mock.patch.object(pages, "target_plots", wraps=pages.target_plots) as spy:
        if run.config.report.enabled and not (run.folder / products.report_done).exists():
            write_report(run, products.report_key)
    return fits, [call.args[0].member.target_id for call in spy.call_args_list]


@pytest.fixture(scope="module")
def settings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    write_star(folder / "data" / f"{HOST}.csv", 1, [PLANET])
    write_star(folder / "data/scan.csv", 2, **SCAN_SIGNAL)
    write_star(folder / "data/9.csv", 3)
    write_star(folder / "data/10.csv", 4)
    write_star(folder / "data/no_mass.csv", 5)
    write_star(folder / "data/few.csv", 6, n_transits=10)
    (folder / "data/broken.csv").write_text("nothing,useful\n1,2\n")
    sheet = {"target_id": [HOST, "scan", "9", "10", "few"], "name": [NAME, *[""] * 4]}
    pd.DataFrame(sheet | {"star_mass": 1.0}).to_csv(folder / "sheet.csv", index=False)
    settings = {
        "inputs": folder / "data",
        "targets": folder / "sheet.csv",
        "out": folder / "out",
        "variants": "single,kep1,scan1",
        "limits": {"period_bins": 3, "percentile": 90},
        "followup": {"max_keplerians": 2},
        "population": {"regions": REGIONS},
        "report": {"max_pages": 1},
    }
    run_all(**settings)
    return settings


@pytest.fixture
def copy(settings, tmp_path):
    return settings | {"out": shutil.copytree(settings["out"], tmp_path / "out")}


def test_every_target_is_used_or_has_a_reason(settings):
    reasons = table(settings["out"], "population_targets").set_index("target_id").reason
    assert reasons.to_dict() == {
        **dict.fromkeys([HOST, "9", "10"], ""),
        "scan": "scan_angle",
        "no_mass": "no_star_mass",
        "few": "failed_fit",
        "broken": "unreadable",
    }
    rates = table(settings["out"], "occurrence").set_index("region")
    assert rates.n_targets.to_dict() == {"giants": 3, "too short": 0, "too light": 0}
    assert (rates.n_outside_prior["too short"], rates.n_insensitive["too light"]) == (3, 3)
    assert rates.rate_q50.notna().tolist() == [True, False, False]
    # One certain host of three stars gives Beta(2, 3), whose median is 0.386.
    assert rates.n_detected["giants"] == 1
    assert rates.rate_q50["giants"] == pytest.approx(0.386, abs=0.03)


def test_population_limits_count_the_limits_of_the_targets_used(settings):
    used = table(settings["out"], "limits").query("target_id in [@HOST, '9', '10']")
    cells = table(settings["out"], "population_limits")
    expected = [
        (used.mass_limit_mjup[np.isclose(used.period_lo, cell.period_lo)] <= cell.mass_mjup).sum()
        for cell in cells.itertuples()
    ]
    assert {0, 3} <= set(expected)
    assert cells.n_excluding.tolist() == expected
    assert cells.fraction_excluding.tolist() == pytest.approx(np.divide(expected, 3))


def test_the_detection_is_the_injected_orbit_and_the_limits_leave_it_out(settings):
    found = table(settings["out"], "detections").set_index("target_id").loc[HOST]
    assert (found.period_q50, found.a0_q50) == pytest.approx((PLANET.period, PLANET.a0), rel=0.1)
    limits = table(settings["out"], "limits").query("target_id == @HOST and period_lo < 500")
    assert limits.a0_limit.max() < PLANET.a0 / 3
    assert set((limits.a0_limit_err / limits.a0_limit).dropna().between(0.001, 1)) == {True}
    assert limits.a0_limit_err.count() == limits.a0_limit.count()


def test_a_page_has_the_probabilities_and_says_when_they_lack_a_colour(copy, tmp_path):
    def page():
        (path,) = copy["out"].glob("report/targets/*/index.html")
        p_planet = table(copy["out"], "detections").set_index("target_id").p_planet[HOST]
        assert f"<b>{p_planet:.3f}</b>" in path.read_text()
        assert f">{p_planet:.3f}</td>" in (copy["out"] / "report/index.html").read_text()
        return path.read_text()

    assert "Without a colour" in page()
    assert "colour_magnitude.png" not in page()
    sheet = pd.read_csv(copy["targets"]).assign(phot_g_mean_mag=8.1, bp_rp=0.82)
    sheet.to_csv(tmp_path / "sheet.csv", index=False)
    assert run_all(**copy | {"targets": tmp_path / "sheet.csv"}) == ([], [HOST])
    assert "Without a colour" not in page()
    assert "colour_magnitude.png" in page()


def test_secure_orbits_lead_by_p_planet_and_then_by_strength():
    rows = {
        name: {"secure": secure, "verdict": "keplerian", "p_planet": p, "ln_bf_a_vs_single": ln_bf}
        for name, secure, p, ln_bf in (
            ("doubted planet", False, 0.99, 500),
            ("faint binary", True, 1e-9, 30),
            ("loud binary", True, 1e-30, 300),
            ("faint planet", True, 0.95, 10),
        )
    }
    ranked = sorted(rows, key=lambda name: rank(rows[name]), reverse=True)
    assert ranked == ["faint planet", "loud binary", "faint binary", "doubted planet"]


def test_a_setting_redoes_only_what_depends_on_it(copy):
    out = copy["out"]
    assert run_all(**copy | {"population": {"regions": {}}}) == ([], [])
    assert table(out, "occurrence").empty
    assert run_all(**copy | {"report": {"max_pages": 2, "max_rows": 3}}) == ([], ["scan"])
    assert len(table(out, "occurrence")) == 3
    assert "only the top 3 of 6 targets" in " ".join(
        (out / "report/index.html").read_text().split()
    )

    written = (out / "occurrence.parquet").stat().st_mtime_ns
    assert run_all(**copy | {"plots": {"dpi": 60}, "report": {"enabled": False}}) == ([], [])
    assert (out / "occurrence.parquet").stat().st_mtime_ns == written
    assert [path for path in (out / "report").rglob("*") if path.is_file()] == []


def test_the_page_jobs_leave_the_last_share_to_the_report(copy, monkeypatch):
    run_steps(**copy | {"report": {"max_pages": 11}})
    run, ids, drawn = Run.saved_in(copy["out"]), list("abcdefghijk"), []
    monkeypatch.setattr(jobs, "candidates", lambda *_: ids)
    monkeypatch.setattr(jobs, "write_page", lambda _, target_id: drawn.append(target_id))
    for share in range(run.config.report.page_jobs):
        write_pages(run, Products(run).pages_key, str(share))
    assert drawn == ids[:10]


def test_a_new_report_leaves_the_users_files_among_the_pages(copy):
    notes = copy["out"] / pages.page_folder(HOST) / "notes.txt"
    notes.write_text("mine")
    run_all(**copy | {"report": {"max_pages": 0}})
    assert list(notes.parent.iterdir()) == [notes]


def test_a_survey_without_keplerians_or_masses_has_a_report(copy):
    run_all(**copy | {"variants": "single,scan1", "targets": None, "report": {"max_pages": 0}})
    assert set(table(copy["out"], "occurrence").rate_q50.isna()) == {True}
    assert set(table(copy["out"], "population_limits").fraction_excluding.isna()) == {True}
    page = (copy["out"] / "report/index.html").read_text()
    assert "6 left out: no variant searches for Keplerians" in page


def test_plot_draws_a_target_without_stored_samples(settings, tmp_path, capsys):
    options = ["--out", str(tmp_path), "--formats", "pdf", "--variants", "single"]
    main(["plot", str(settings["out"]), "9", *options])
    files = list(map(Path, capsys.readouterr().out.splitlines()))
    assert {"single-phase", "single-corner0", "limits", "multiplicity"} <= {f.stem for f in files}
    assert all(file.read_bytes().startswith(b"%PDF") for file in files)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["11"], "has no target '11'"),
        (["broken"], "was not fitted"),
        (["9", "--variants", "kep"], "did you mean 'kep1'"),
        (["9", "--formats", "doc"], "'png', 'pdf' or 'svg'"),
    ],
)
def test_plot_says_what_it_cannot_draw(settings, capsys, words, message):
    with pytest.raises(SystemExit):
        main(["plot", str(settings["out"]), *words])
    assert message in capsys.readouterr().err


def test_the_docs_name_every_column():
    pages = ("population", "companions", "export", "completeness")
    text = "".join((ROOT / f"docs/{page}.md").read_text() for page in pages)
    names = {*POPULATION_TABLE_NAMES, *(c.name for each in COLUMNS.values() for c in each)}
    names -= {f"{name}_{q}" for name in names for q in ("q16", "q84")}  # named by their median
    names -= {name.replace("q50", q) for name in names if "q50" in name for q in ("q16", "q84")}
    assert {name for name in names if f"`{name}`" not in text} == set()


@pytest.fixture
def browser(tmp_path, monkeypatch):
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        (pytest.fail if os.environ.get("KIMAPIPE_NO_SKIPS") else pytest.skip)(
            "needs chromium and chromedriver"
        )
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in (
        *("headless", "no-sandbox", "disable-dev-shm-usage", f"user-data-dir={tmp_path}"),
        *("disable-background-networking", "disable-component-update", "no-proxy-server"),
        *("host-resolver-rules=MAP * ~NOTFOUND", "window-size=1300,1000"),
    ):
        options.add_argument(f"--{flag}")
    monkeypatch.setenv("no_proxy", "localhost,127.0.0.1")  # the driver listens on loopback
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


def test_the_report_sorts_searches_and_opens_a_page(settings, browser):
    def find(selector):
        return browser.find_elements("css selector", selector)

    def heading(name):
        return next(cell for cell in find("#targets th") if cell.text.startswith(name))

    def column(name):
        number = heading(name).get_property("cellIndex") + 1
        cells = find(f"#targets td:nth-child({number})")
        return [cell.text for cell in cells if cell.is_displayed()]

    def all_images_load():
        return find("img") and all(image.get_property("naturalWidth") for image in find("img"))

    browser.get((settings["out"] / "report/index.html").as_uri())
    assert all_images_load()
    assert (column("Target")[0], column("Name")[0]) == (HOST, NAME)
    assert column("Orbit")[:2] == ["secure", "\N{EN DASH}"]
    assert "too few transits" in find("#failures")[0].text
    assert heading("Flags").rect["x"] + heading("Flags").rect["width"] <= 1300
    assert "ESA/Gaia/DPAC" in find("footer")[0].text

    heading("Target").click()
    assert column("Target") == [HOST, "9", "10", "few", "no_mass", "scan"]
    factors = table(settings["out"], "comparison").ln_bf_keplerian_vs_single.dropna()
    for descending in (True, False):
        heading("ln BF Keplerian").click()
        expected = [f"{value:.1f}" for value in sorted(factors, reverse=descending)]
        assert column("ln BF Keplerian") == [*expected, "\N{EN DASH}"]

    find("#targets-search")[0].send_keys("KEPLERIAN $host")
    assert column("Target") == [HOST]
    assert find("#targets-count")[0].text == "1 of 6 rows"
    find("#targets a")[0].click()
    assert browser.current_url.endswith(f"/{file_name(HOST)}/index.html")
    assert find("h1")[0].text == f"{NAME} ({HOST})"
    assert all_images_load()
    assert "K, predicted for a dark companion" in find("#elements1")[0].text
    assert "visit_noise passed" in find("#tests1")[0].text
    assert {"periodogram.png", "rival1.png"} <= {
        i.get_property("src").rpartition("/")[2] for i in find("img")
    }
    assert browser.get_log("browser") == []
