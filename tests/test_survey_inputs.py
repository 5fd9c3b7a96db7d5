"""Every input is accounted for in the tables, whatever is wrong with it."""

import json
import os
import shutil
import time

import pandas as pd
import pyarrow.parquet as pq
import pytest
from surveys import run_steps, table, write_star, write_stars

from kimapipe.config_file import load_config
from kimapipe.errors import InputError
from kimapipe.fit import run as fit_run
from kimapipe.survey import store
from kimapipe.survey.batch import Batch, Plan
from kimapipe.survey.load import Survey
from kimapipe.survey.progress import POSITION, Progress
from kimapipe.survey.run import Run


@pytest.fixture
def data(tmp_path):
    return write_stars(tmp_path / "data", "ab")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def test_bad_inputs_and_targets_do_not_stop_the_rest(data, out, monkeypatch):
    (data / "garbage.csv").write_text("nothing,useful\n1,2\n")
    write_star(data / "few.csv", n_transits=7)
    observations_of = fit_run.observations_of

    def raising_for_a(target, *arguments):
        if target.target_id == "a":
            raise ZeroDivisionError("on purpose")
        return observations_of(target, *arguments)

    monkeypatch.setattr(fit_run, "observations_of", raising_for_a)
    run_steps(inputs=data, out=out)
    targets = table(out, "targets").set_index("target_id")
    assert targets.status.to_dict() == {"a": "ok", "b": "ok", "few": "ok", "garbage": "failed"}
    assert targets.reason["garbage"]
    evidence = table(out, "evidence").query("variant == 'scan1'").set_index("target_id")
    assert evidence.status.to_dict() == {"a": "failed", "b": "ok", "few": "skipped"}
    comparison = table(out, "comparison").set_index("target_id")
    assert comparison.verdict.dropna().to_dict() == {"b": "single"}
    assert "on purpose" in comparison.reason["a"]
    assert "too few transits" in comparison.reason["few"]
    summary = (out / "summary.txt").read_text()
    assert all(word in summary for word in ("garbage", "on purpose", "2 without a verdict"))


def test_duplicates_are_one_target_or_a_failure(data, out):
    write_star(data / "more/b.csv", seed=99)
    shutil.copy(data / "a.csv", data / "more")
    assert run_steps(inputs=data, out=out, variants="single") == [("a", "single")]
    same, different = table(out, "targets").itertuples()
    assert (same.status, different.status) == ("ok", "failed")
    assert str(data / "b.csv") in different.reason
    assert str(data / "more/b.csv") in different.reason
    assert table(out, "warnings")[["kind", "target_id"]].values.tolist() == [["duplicate", "a"]]


def test_the_sheet_and_its_velocities(data, out):
    sheet = data / "sheet.csv"  # among the inputs, as are the velocities
    sheet.write_text("target_id,name,rv_file,rv_unit\na,Alpha,rv.csv,m/s\nabsent,,,\n")
    (data / "rv.csv").write_text("no velocities here\n")
    settings = {"inputs": data, "out": out, "targets": sheet, "variants": "single,single_rv"}
    run_steps(**settings, target_priors={"nobody": {"jitter": 0}})
    assert table(out, "targets").name.dropna().tolist() == ["Alpha"]
    evidence = table(out, "evidence")
    assert evidence.status.tolist() == ["ok", "failed", "ok", "skipped"]
    assert "rv.csv" in evidence.reason[1]
    assert dict(table(out, "warnings")[["kind", "target_id"]].values) == {
        "unreadable_rv_file": "a",
        "unmatched_sheet_row": "absent",
        "unmatched_priors": "nobody",
    }

    rows = "".join(f"{2458000 + 40 * i},{i % 3},2\n" for i in range(10))
    (data / "rv.csv").write_text("jd,rv,rv_err\n" + rows)
    assert run_steps(**settings) == [("a", "single_rv")]
    assert table(out, "evidence").status[1] == "ok"
    assert table(out, "targets").n_rvs.tolist() == [10, 0]


def test_results_among_the_inputs_are_not_read_back(data):
    for _ in range(2):
        run_steps(inputs=data, out=data / "results", variants="single")
    assert table(data / "results", "targets").target_id.tolist() == ["a", "b"]
    with pytest.raises(InputError, match="both an input and out"):
        run_steps(inputs=data, out=data)


def test_tables_carry_units_and_a_version_even_when_empty(data, out):
    run_steps(inputs=data, out=out, variants="single")
    schemas = {name: pq.read_schema(out / f"{name}.parquet") for name in store.TABLE_NAMES}
    assert {schema.metadata[b"format_version"] for schema in schemas.values()} == {b"1"}
    assert table(out, "limits").empty
    assert json.loads(schemas["limits"].metadata[b"units"])["a0_limit"] == "mas"


def test_starting_with_other_settings_withdraws_the_tables(data, out):
    run_steps(inputs=data, out=out, variants="single")
    Run.resolve(load_config([], {"inputs": data, "out": out, "seed": 1})).start()
    assert list(out.glob("*.parquet")) == []
    with pytest.raises(InputError, match="has not finished"):
        Survey.open(out)


def test_many_files_make_few_and_stable_ingest_jobs(tmp_path, out):
    (tmp_path / "many").mkdir()

    def chunks(names):
        for name in names:
            (tmp_path / f"many/{name}.csv").touch()
        return Run.resolve(load_config([], {"inputs": tmp_path / "many", "out": out})).chunks

    before, after = chunks(range(6000)), chunks(["1000a"])
    assert 6 <= len(before) <= 18
    assert sum(chunk.count for chunk in after.values()) == 6001
    assert len(before.keys() - after.keys()) == 1


def test_defaults_written_out_give_the_same_keys(data, out):
    config = load_config([], {"inputs": data, "out": out})
    written_out = load_config([], json.loads(config.model_dump_json()))
    assert Run.resolve(written_out).key == Run.resolve(config).key


def test_progress_estimates_from_each_step_s_own_pace(data, out):
    run = Run.resolve(load_config([], {"inputs": data, "out": out, "variants": "single,kep1"}))
    batches = [Batch(key, key, size=1000, transits=80_000) for key in "ab"]
    Plan(1000, batches, []).write(out / store.PLAN.format(plan=run.plan_key))

    def log(pattern, key, targets, seconds):
        path = out / pattern.format(batch="a", fit=key, followup=key)
        store.write_text(
            path, f"x {POSITION.format(1, 1)}\ny {POSITION.format(targets, seconds)}\n"
        )
        return path

    for batch in "ab":
        store.write_text(out / run.fit_files(batch, ["single"])[0], "")
    killed = log(store.FIT_LOG, run.fit_keys["kep1"], 900, 5)
    os.utime(killed, (0, 0))
    progress = Progress(run, started=time.time() - 60)
    assert progress.line(0) == "Progress: 2000 of 4000 fits, follow-ups of 0 of 2000 targets"

    # One core each: 1500 fits at 2 s and 1000 follow-ups at 1 s are left for the two.
    log(store.FIT_LOG, run.fit_keys["kep1"], 500, 1000)
    log(store.FOLLOWUP_LOG, run.followup_key, 1000, 1000)
    done, left = progress.line(1000).split(", about ")
    assert done == "Progress: 2500 of 4000 fits, follow-ups of 1000 of 2000 targets"
    assert pd.Timedelta(left.removesuffix(" left")).seconds == pytest.approx(2000, rel=0.05)


def test_progress_follows_the_log_of_a_running_job(data, out, capsys):
    run_steps(inputs=data, out=out, variants="single")
    run = Run.saved_in(out)
    (fits,) = out.glob("store/batches/*/*.parquet")
    fits.unlink()
    first_fit = next(line for line in capsys.readouterr().out.splitlines(True) if "single" in line)
    log = store.FIT_LOG.format(fit=run.fit_keys["single"], batch=fits.parent.name)
    store.write_text(out / log, first_fit)
    assert Progress(run, started=0).line(0) == "Progress: 1 of 2 fits"


def test_one_source_in_six_formats_is_one_target(shared, out):
    assert len(run_steps(inputs=shared / "data/datalink", out=out, variants="single")) == 1
    assert table(out, "warnings").kind.tolist() == ["duplicate"]
