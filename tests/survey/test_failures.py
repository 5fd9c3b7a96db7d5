"""What goes wrong with one fit costs that fit, and only until the next run."""

import os
import signal

import pytest
from surveys import run_steps, table, write_star, write_stars

from kimapipe.model import model


@pytest.fixture
def settings(tmp_path):
    write_star(tmp_path / "data/b.csv", n_transits=37)
    return {"inputs": write_stars(tmp_path / "data", "ac"), "out": tmp_path / "out"}


@pytest.fixture
def break_b(monkeypatch):
    def break_b(accident):
        sound = model.Likelihood
        monkeypatch.setattr(
            model,
            "Likelihood",
            lambda layout: accident() if len(layout.time) == 37 else sound(layout),
        )

    return break_b


def statuses(settings):
    return table(settings["out"], "evidence").groupby("target_id").status.agg(set).to_dict()


def out_of_memory():
    raise MemoryError("on purpose")


def test_an_exception_is_logged_and_the_next_run_tries_again(settings, break_b, monkeypatch, capfd):
    break_b(out_of_memory)
    run_steps(**settings)
    assert statuses(settings) == {"a": {"ok"}, "b": {"failed"}, "c": {"ok"}}
    assert "in out_of_memory" in capfd.readouterr().out
    assert "MemoryError: on purpose" in (settings["out"] / "summary.txt").read_text()
    assert run_steps(**settings) == [("b", "scan1"), ("b", "single")]

    monkeypatch.undo()
    assert run_steps(**settings) == [("b", "scan1"), ("b", "single")]
    assert statuses(settings)["b"] == {"ok"}
    written = (settings["out"] / "evidence.parquet").stat().st_mtime_ns
    assert run_steps(**settings) == []
    assert (settings["out"] / "evidence.parquet").stat().st_mtime_ns == written
    assert len(list(settings["out"].glob("store/batches/*/*.parquet"))) == 2


@pytest.mark.parametrize("death", [signal.SIGKILL, signal.SIGTERM])
def test_a_process_that_dies_costs_its_target_alone(settings, break_b, monkeypatch, death):
    job = os.getpid()

    def die():
        assert os.getpid() != job, "the job itself would have died"
        os.kill(os.getpid(), death)

    break_b(die)
    run_steps(**settings)
    assert statuses(settings) == {"a": {"ok"}, "b": {"failed"}, "c": {"ok"}}
    assert death.name in table(settings["out"], "comparison").reason[1]
    monkeypatch.undo()
    assert run_steps(**settings) == [("b", "scan1"), ("b", "single")]


def test_a_failure_that_would_recur_is_not_retried(settings):
    rows = "".join(f"{2458000 + 40 * i},{i % 3},2\n" for i in range(10))
    (settings["inputs"] / "rv.csv").write_text("jd,rv,rv_err\n" + rows)
    (sheet := settings["inputs"] / "sheet.csv").write_text(
        "target_id,rv_file,rv_unit\nb,rv.csv,m/s"
    )
    settings |= {"targets": sheet, "variants": "kep1_rv", "priors": {"parallax": "U(-2, -1)"}}
    assert ("b", "kep1_rv") in run_steps(**settings, sampler={"max_calls": 3000})
    assert "likelihood is zero" in table(settings["out"], "evidence").reason[1]
    assert run_steps(**settings, sampler={"max_calls": 3000}) == []
