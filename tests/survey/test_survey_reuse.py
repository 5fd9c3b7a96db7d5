"""Nothing is fitted twice, and nothing stale is kept: by counting fits and comparing tables."""

import os
import shutil
from functools import partial
from unittest import mock

import pandas as pd
import pytest
from surveys import (
    PLANET,
    QUICK,
    SCAN_SIGNAL,
    assert_same_tables,
    run_steps,
    table,
    write_star,
    write_stars,
)

from kimapipe.errors import InputError
from kimapipe.survey.gather import gather, gather_batch
from kimapipe.survey.load import Survey, load_samples
from kimapipe.survey.run import Run


def fits(targets, variants=("scan1", "single")):
    return [(target, variant) for target in targets for variant in variants]


@pytest.fixture
def data(tmp_path):
    write_star(tmp_path / "data/d.csv", **SCAN_SIGNAL)
    return write_stars(tmp_path / "data", "bfh")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def rerun(data, out, tmp_path):
    """Run a finished survey again; its tables must be those of a new folder."""
    assert run_steps(inputs=data, out=out, batch_size=2) == fits("bdfh")

    def rerun(**settings):
        fresh = tmp_path / "fresh"
        shutil.rmtree(fresh, ignore_errors=True)
        run_steps(**{"inputs": data, **settings, "out": fresh, "batch_size": 100})
        fitted = run_steps(**{"inputs": data, "out": out, "batch_size": 2, **settings})
        assert_same_tables(out, fresh)
        return fitted

    return rerun


def test_adding_and_removing_targets(rerun, data):
    write_stars(data, "ae")
    assert rerun() == fits("ae")
    (data / "f.csv").unlink()
    assert rerun() == []
    write_stars(data, "f")
    assert rerun() == []


def test_a_new_target_leaves_the_other_batches_alone(rerun, data, out):
    last = Survey.open(out).plan.batches[-1]
    write_stars(data, "a")
    rerun()
    assert Survey.open(out).plan.batches[-1] == last


def test_adding_and_removing_variants(rerun):
    assert rerun(variants="accel7,single") == fits("bdfh", ["accel7"])
    assert rerun(variants="single,scan1,accel7") == []


def test_touching_and_changing_an_input(rerun, data):
    (data / "b.csv").touch()
    assert rerun() == []
    before = (data / "f.csv").stat()
    header, first, *rest = (data / "f.csv").read_text().split("\n")
    cells = first.split(",")
    cells[1] = "7" * len(cells[1][:2]) + "." + "0" * (len(cells[1]) - 3)
    (data / "f.csv").write_text("\n".join([header, ",".join(cells), *rest]))
    os.utime(data / "f.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert (data / "f.csv").stat().st_size == before.st_size
    assert rerun() == fits("f")


def test_changing_priors_and_going_back(rerun):
    assert rerun(priors={"scan3_amplitude": "U(0, 2)"}) == fits("bdfh", ["scan1"])
    assert rerun(target_priors={"h": {"jitter": "U(0, 1)"}}) == fits("h")
    assert rerun(seed=1) == fits("bdfh")
    assert rerun(batch_size=3) == []
    assert rerun(priors={"scan3_amplitude": "U(0, 2)"}) == []


def test_other_batches_neither_refit_nor_pile_up(rerun, out):
    for size in (1, 3, 4):
        assert rerun(batch_size=size) == []
    assert len(list(out.glob("store/batches/*/*.parquet"))) == 2


def test_a_threshold_changes_only_the_verdicts(rerun, out):
    assert "scan_angle" in set(table(out, "comparison").verdict)
    assert rerun(thresholds={"detection": 1e300, "candidate": 1e299}) == []
    assert set(table(out, "comparison").verdict) == {"single"}


def test_a_moved_survey_can_be_read_and_resumed(rerun, data, out, tmp_path):
    moved = out.rename(tmp_path / "moved")
    assert len(load_samples(moved, "d", "scan1")) == 1000
    assert run_steps(inputs=data.rename(tmp_path / "elsewhere"), out=moved) == []


def test_samples_are_stored_as_asked_and_always_load(rerun, out):
    def stored():
        survey = Survey.open(out)
        fits = (survey.findings(name).assessment.fits for name in table(out, "targets").target_id)
        return [(f.target_id, f.variant) for own in fits for f in own.values() if f.draws]

    assert stored() == [("d", "scan1")]
    drawn_again = load_samples(out, "b", "scan1")
    assert rerun(samples={"keep": "all", "count": 200}) == sorted([*fits("bfh"), ("d", "single")])
    assert len(stored()) == 8
    pd.testing.assert_frame_equal(load_samples(out, "b", "scan1"), drawn_again[:200])
    assert rerun(samples="none") == []
    assert stored() == []
    with pytest.raises(InputError, match="did you mean 'scan1'"):
        load_samples(out, "b", "scan")
    with pytest.raises(InputError, match="no target 'c'"):
        load_samples(out, "c", "scan1")


def test_samples_drawn_again_say_if_they_have_not_converged(data, out):
    run_steps(inputs=data, out=out, sampler={"max_calls": 1000})
    with pytest.warns(UserWarning, match="scan1 of b have not converged"):
        load_samples(out, "b", "scan1")


def test_follow_ups_give_the_limits_and_are_kept(tmp_path, out):
    write_star(tmp_path / "data/planet.csv", orbits=[PLANET])
    sheet = tmp_path / "sheet.csv"
    sheet.write_text("target_id,star_mass\nplanet,0.8\n")
    data = write_stars(tmp_path / "data", ["alone"])
    run = partial(run_steps, inputs=data, out=out, targets=sheet, variants="single,kep1")
    assert ("planet", "kep2") in run()
    assert set(table(out, "evidence").variant) == {"single", "kep1"}
    assert table(out, "followup")[["target_id", "variant"]].values.tolist() == [["planet", "kep2"]]
    assert table(out, "comparison").n_detected.tolist() == [0, 1]
    limits = table(out, "limits").groupby(["target_id", "variant"])
    assert limits.size().to_dict() == {("alone", "kep1"): 12, ("planet", "kep2"): 12}
    assert (limits.mass_limit_mjup.count() > 0).tolist() == [False, True]
    assert "period_2" in load_samples(out, "planet", "kep2")

    assert run(thresholds={"detection": 1e300}) == []
    assert table(out, "followup").empty
    assert set(table(out, "limits").variant) == {"kep1"}
    assert run(batch_size=1) == []
    assert run(variants="single,kep1,kep2") == [("alone", "kep2")]
    sheet.write_text("target_id,star_mass\nplanet,0.8\nalone,0.5\n")
    assert run() == []


def test_a_skipped_follow_up_is_kept_only_while_as_much_is_asked_of_it(tmp_path, out):
    pair = {"pair_separation": 200, "pair_angle": 1, "pair_flux_ratio": 0.3}
    write_star(tmp_path / "data/pair.csv", orbits=[PLANET._replace(a0=0.15)], **pair)
    quick = {"followup": {"max_keplerians": 1}, "vetting": {"enabled": False}}
    quick |= {"variants": "single,kep1,pair", "samples": {"keep": "none"}}
    run = partial(run_steps, inputs=tmp_path / "data", out=out, **quick)
    strict = {"detection": 1e25}
    run(thresholds=strict)
    (fit,) = table(out, "followup").itertuples()
    assert (fit.variant, fit.status) == ("kep1_pair", "skipped")
    assert "no further orbit" in fit.reason
    assert run(thresholds=strict, batch_size=1) == []
    assert run() == [("pair", "kep1_pair")]
    assert run(thresholds={"detection": 1e26}) == []
    assert load_samples(out, "pair", "kep1_pair").period_1.median() == pytest.approx(500, abs=30)


def test_a_fit_out_of_time_is_retried_only_with_more(tmp_path, out):
    run = partial(run_steps, inputs=write_stars(tmp_path / "data", "a"), out=out)
    run(sampler=QUICK | {"max_seconds": 1e-9})
    assert table(out, "evidence").reason.str.contains("max_seconds").all()
    assert run(sampler=QUICK | {"max_seconds": 1e-10}) == []
    assert run() == fits("a")
    assert run(sampler=QUICK | {"max_seconds": 9999}) == []
    assert set(table(out, "evidence").status) == {"ok"}


def test_tables_joined_from_parts_equal_those_made_in_one_job(tmp_path):
    inputs, out = write_stars(tmp_path / "in", ["a", "b"]), tmp_path / "out"
    write_star(inputs / "c.csv", **SCAN_SIGNAL)
    run_steps(inputs=inputs, out=out, batch_size=2)
    run, names = Run.saved_in(out), ("evidence", "parameters", "comparison", "targets")
    alone, summary = [table(out, name) for name in names], (out / "summary.txt").read_text()
    for batch in Survey(run).plan.batches:
        gather_batch(run, run.key, batch.key)
    with mock.patch.object(Survey, "batch_findings", side_effect=AssertionError("read again")):
        gather(run)
    assert all(table(out, name).equals(each) for name, each in zip(names, alone, strict=True))
    assert (out / "summary.txt").read_text() == summary
