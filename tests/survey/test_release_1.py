"""Results and a workflow copy of format version 1, from fixtures/make_release_1.py."""

import inspect
import tarfile

import pandas as pd
import pyarrow.parquet as pq
import pytest
import yaml
from surveys import ROOT, execute, run_steps, table

import kimapipe
from kimapipe.cli import main
from kimapipe.datasets.gaia.baseline import Baseline


@pytest.fixture
def survey(tmp_path, monkeypatch):
    with tarfile.open(ROOT / "tests/fixtures/release_1.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def resumed(survey, **changes):
    settings = yaml.safe_load((survey / "config/config.yaml").read_text())
    return run_steps(**settings | {"out": survey / "results"} | changes)


def test_the_folder_opens_whole(survey, capsys):
    out = survey / "results"
    fits = pd.concat([table(out, "evidence"), table(out, "followup")]).query("status == 'ok'")
    assert len(fits) == 15
    medians = table(out, "parameters").query("parameter == 'parallax'")
    for fit in medians.itertuples():
        samples = kimapipe.load_samples(out, fit.target_id, fit.variant)
        assert len(samples) == 60
        assert fit.q16 - 0.01 < samples.parallax.median() < fit.q84 + 0.01
    assert len(medians) == 15
    main(["plot", str(out), "planet", "--variants", "scan1"])
    main(["plot", str(out)])
    assert {"limits.png", "detections_mass_mjup.png"} <= {
        line.rpartition("/")[2] for line in capsys.readouterr().out.splitlines()
    }


def test_the_copy_of_the_workflow_resumes_it_without_a_fit(survey):
    out = survey / "results"
    before = {path.stem: pd.read_parquet(path) for path in out.glob("*.parquet")}
    (out / "report/targets/planet/notes.txt").write_text("mine")
    done = execute("snakemake", "--cores", 2, cwd=survey)
    assert done.returncode == 0, done.stderr
    fitted = table(out, "evidence").query("status == 'ok'")
    assert set(fitted.kimapipe_version) == set(table(out, "followup").kimapipe_version) == {"0.1.0"}
    for name, old in before.items():
        assert set(old) <= set(table(out, name)), name
        assert pq.read_schema(out / f"{name}.parquet").metadata[b"format_version"] == b"2"
    for name in ("parameters", "limits", "comparison", "detections"):
        # The orbit of the scan-angle star, and its follow-up, were never there.
        old, new = (each.query("target_id != 'blend'") for each in (before[name], table(out, name)))
        pd.testing.assert_frame_equal(
            *(each[list(old)].reset_index(drop=True) for each in (new, old))
        )
    assert (out / "report/targets/planet/notes.txt").read_text() == "mine"


def test_only_what_is_no_longer_right_is_fitted_again(survey, monkeypatch):
    sheet = survey / "sheet.csv"
    sheet.write_text(sheet.read_text().replace("quiet,1,", "quiet,0.5,"))
    assert resumed(survey) == [("quiet", "kep1"), ("quiet", "wide")]  # they kept no mass function
    parallax, *others = Baseline.quantities
    monkeypatch.setattr(Baseline, "quantities", (parallax._replace(survey="N(0, 50)"), *others))
    assert resumed(survey, variants="single") == [
        (n, "single") for n in ("blend", "planet", "quiet")
    ]


def test_its_limits_in_excluded_bins_are_withdrawn(survey):
    (file,) = survey.glob("results/store/batches/*/fit-wide-*.parquet")
    stored = pq.read_table(file)
    rows = stored.to_pylist()
    (limits,) = (row["limits"] for row in rows if row["target_id"] == "quiet")
    for limit in limits[:-1]:  # as a finer fit had them, from draws that all had the least weight
        limit.update(a0_limit=950.0, mass_limit_mjup=1e26, ess=500.0)
    pq.write_table(stored.from_pylist(rows, stored.schema), file)
    assert resumed(survey, variants="single,wide", followup={"enabled": False}) == []
    found = table(survey / "results", "limits").query("target_id == 'quiet'")
    assert found.a0_limit.dropna().tolist() == [limits[-1]["a0_limit"]]
    assert found.mass_limit_mjup.count() == 1


def test_the_released_python_names_work(survey):
    arguments = {
        "read_targets": "path ingest",
        "read_target": "path target_id star_mass star_mass_err rv_file rv_unit ingest",
        "fit_variant": "target variant priors seed engine sampler limits",
        "load_samples": "folder target_id variant",
        "Variant": "baseline harmonics keplerians free_number known_objects parametrisation "
        "likelihood per_ccd rv rv_trend rv_likelihood priors",
    }
    for name, released in arguments.items():
        assert set(released.split()) <= inspect.signature(getattr(kimapipe, name)).parameters.keys()
    star = kimapipe.read_target("epochs/planet.csv", "planet", star_mass=0.8)
    fit = kimapipe.fit_variant(star, kimapipe.Variant(keplerians=1), sampler={"min_ess": 100})
    assert isinstance(star, kimapipe.Target)
    assert isinstance(fit, kimapipe.FitResult)
    assert (fit.flags, fit.mass_reason, fit.multiplicity) == ((), "", ())
    assert list(pd.DataFrame(fit.parameters)) == [
        *("component", "parameter", "q16", "q50", "q84", "best", "unit")
    ]
    assert list(pd.DataFrame(fit.limits)) == [
        *("n_keplerians", "period_lo", "period_hi", "a0_limit", "mass_limit_mjup", "ess")
    ]
    old = kimapipe.load_samples("results", "planet", "kep1")
    assert list(fit.samples) == list(old)
    assert issubclass(kimapipe.InputError, ValueError)
    assert issubclass(kimapipe.FitError, RuntimeError)
