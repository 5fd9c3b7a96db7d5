"""Every input is accounted for in the tables, whatever is wrong with it."""

import json
import shutil

import pyarrow.parquet as pq
import pytest
from surveys import run_steps, table, write_star, write_stars

from kimapipe.config.file import load_config
from kimapipe.errors import InputError
from kimapipe.fit.settings import FitSettings
from kimapipe.survey import store
from kimapipe.survey.load import Survey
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
    seeds = FitSettings.seeds

    def raising_for_a(settings, target_id, stream):
        if target_id == "a":
            raise ZeroDivisionError("on purpose")
        return seeds(settings, target_id, stream)

    monkeypatch.setattr(FitSettings, "seeds", raising_for_a)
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
    assert {schema.metadata[b"format_version"] for schema in schemas.values()} == {b"3"}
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


def test_one_source_in_six_formats_is_one_target(shared, out):
    assert len(run_steps(inputs=shared / "data/datalink", out=out, variants="single")) == 1
    assert table(out, "warnings").kind.tolist() == ["duplicate"]
