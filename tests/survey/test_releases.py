"""The results and the workflow copies of each released format, from fixtures/make_release.py."""

import inspect
import tarfile

import pandas as pd
import pyarrow.parquet as pq
import pytest
import yaml
from surveys import ROOT, execute, run_steps, table

import kimapipe
from kimapipe.cli import main
from kimapipe.survey.load import Survey


@pytest.fixture(params=[1, 2])
def release(request):
    return request.param


@pytest.fixture
def survey(release, tmp_path, monkeypatch):
    with tarfile.open(ROOT / f"tests/fixtures/release_{release}.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.filterwarnings("ignore:the samples of .* are drawn afresh")
def test_the_folder_opens_whole(survey, capsys):
    out = survey / "results"
    fits = pd.concat([table(out, "evidence"), table(out, "followup")]).query("status == 'ok'")
    assert len(fits) == 15
    medians = table(out, "parameters").query("parameter == 'parallax'")
    for fit in medians.itertuples():
        samples = kimapipe.load_samples(out, fit.target_id, fit.variant)
        assert len(samples) == 60
        assert fit.q16 - 0.01 < samples.parallax.median() < fit.q84 + 0.01
    assert len(medians) == len(fits)
    main(["plot", str(out), "planet", "--variants", "scan1"])
    main(["plot", str(out)])
    assert {"limits.png", "detections_mass_mjup.png"} <= {
        line.rpartition("/")[2] for line in capsys.readouterr().out.splitlines()
    }


def test_the_orbits_can_be_exported(survey):
    main(["export", "results", "--out", "orbits.csv", "--select", "all"])
    exported, stored = (
        pd.read_csv("orbits.csv", comment="#"),
        table(survey / "results", "detections"),
    )
    assert len(stored)
    assert sorted(exported.period_q50) == pytest.approx(sorted(stored.period_q50))


@pytest.mark.parametrize("release", [2])
def test_every_kind_of_data_and_the_vetting_are_read_back(survey):
    opened = Survey.open("results")
    found = {name: opened.findings(name) for name in ("hip", "quiet", "blend", "planet")}
    assert found["hip"].target.anomaly.motion.tolist() == [[30, 30]] * 3
    assert found["quiet"].target.velocities.rv_ms.tolist() == [0, 1, 2, 0, 1, 2, 0, 1]
    assert "absent.csv" in found["blend"].member.errors["rv"]
    assert found["planet"].assessment.secure
    (odds,) = found["planet"].probabilities  # from the medians of period and eccentricity
    assert (sum(odds[:3]), odds.p_caveats) == (pytest.approx(1), ("no_colour",))
    main(["plot", "results", "hip"])


def test_samples_that_were_not_stored_say_that_they_are_todays(survey):
    with pytest.warns(UserWarning, match="drawn afresh"):
        assert len(kimapipe.load_samples("results", "quiet", "scan1")) == 60


@pytest.mark.slow
def test_running_it_again_makes_every_fit_anew(survey):
    out = survey / "results"
    before = {path.stem: pd.read_parquet(path) for path in out.glob("*.parquet")}
    (out / "report/targets/planet/notes.txt").write_text("mine")
    done = execute("snakemake", "--cores", 2, cwd=survey)
    assert done.returncode == 0, done.stderr
    for name, old in before.items():
        assert set(old) <= set(table(out, name)), name
        assert pq.read_schema(out / f"{name}.parquet").metadata[b"format_version"] == b"3"
    assert (out / "report/targets/planet/notes.txt").read_text() == "mine"
    assert table(out, "comparison").verdict.equals(before["comparison"].verdict)
    # The tables are those of a new folder to the last digit, which no copied fit would be.
    settings = yaml.safe_load((survey / "config/config.yaml").read_text())
    run_steps(**settings | {"out": survey / "fresh"})
    for name in ("evidence", "followup", "parameters", "limits", "vetting"):
        ours, fresh = (table(each, name) for each in (out, survey / "fresh"))
        assert ours.drop(columns="cpu_s", errors="ignore").equals(
            fresh.drop(columns="cpu_s", errors="ignore")
        ), name
    assert set(table(out, "evidence").cpu_s.dropna()) & set(before["evidence"].cpu_s) <= {0}


@pytest.mark.parametrize("release", [1])
def test_its_limits_in_excluded_bins_are_withdrawn(survey):
    (file,) = survey.glob("results/store/batches/*/fit-wide-*.parquet")
    stored = pq.read_table(file)
    rows = stored.to_pylist()
    (limits,) = (row["limits"] for row in rows if row["target_id"] == "quiet")
    for limit in limits[:-1]:  # as a finer fit had them, from draws that all had the least weight
        limit.update(a0_limit=950.0, mass_limit_mjup=1e26, ess=500.0)
    pq.write_table(stored.from_pylist(rows, stored.schema), file)
    found = pd.DataFrame(Survey.open("results").findings("quiet").assessment.fits["wide"].limits)
    assert found.a0_limit.dropna().tolist() == [limits[-1]["a0_limit"]]
    assert found.mass_limit_mjup.count() == 1


@pytest.mark.filterwarnings("ignore:astrometry leaves the sign", "ignore:orbit 1 is not secure")
def test_the_released_python_names_work(survey):
    arguments = {
        "read_targets": "path ingest",
        "read_target": "path target_id star_mass star_mass_err radial_velocity rv_file rv_unit "
        "radial_velocity_error rv_columns rv_time_offset rv_star rv_instrument hgca hip_id ingest",
        "read_example": "name",
        "vet_target": "target variants custom_variants priors seed sampler limits thresholds "
        "followup vetting mass_magnitude",
        "predict": "source target_id dates variant",
        "fit_variant": "target variant priors seed engine sampler limits",
        "load_samples": "folder target_id variant",
        "Variant": "baseline harmonics keplerians free_number known_objects parametrisation "
        "likelihood per_ccd rv rv_trend rv_likelihood priors components visit_noise pma luminous",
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
    found = kimapipe.vet_target(star, sampler={"min_ess": 100})
    assert isinstance(found, kimapipe.Verdict)
    assert isinstance(found.fits["kep1"], kimapipe.Fit)
    assert (found.verdict, found.secure, found.doubts, found.n_detected) == (
        "keplerian",
        True,
        (),
        1,
    )
    assert set(table(survey / "results", "detections")) - {"target_id"} <= set(found.detections)
    assert len(kimapipe.predict("results", "planet", dates=2027.0)) == 1
    assert issubclass(kimapipe.InputError, ValueError)
    assert issubclass(kimapipe.FitError, RuntimeError)
