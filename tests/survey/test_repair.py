"""A file in `store/` that is cut short is named, and made again."""

import os
import shutil

import pytest
import yaml
from surveys import PLANET, QUICK, assert_same_tables, execute, run_steps, write_star, write_stars

import kimapipe
from kimapipe.config.file import load_config
from kimapipe.survey import store
from kimapipe.survey.repair import repair
from kimapipe.survey.run import Run

KINDS = [
    "inputs/*.arrow",
    "inputs/*.index.jsonl",
    "plans/*",
    "batches/*/members.json",
    "batches/*/fit-single-*",
    "batches/*/followup-*",
    "batches/*/vetting-*",
]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """The settings of a finished survey."""
    folder = tmp_path_factory.mktemp("whole")
    write_star(write_stars(folder / "data", "a") / "b.csv", orbits=[PLANET])
    settings = {"inputs": str(folder / "data"), "variants": ["single", "kep1"], "sampler": QUICK}
    settings |= {"followup": {"enabled": False}, "report": {"enabled": False}}
    run_steps(**settings, out=folder / "out")
    return settings | {"out": folder / "out"}


@pytest.fixture
def settings(whole, tmp_path):
    return whole | {"out": shutil.copytree(whole["out"], tmp_path / "out")}


def cut(settings, kind, share=0.5):
    (path,) = settings["out"].glob(f"store/{kind}")
    os.truncate(path, int(share * path.stat().st_size))
    return path


def repaired(settings):
    repair(Run.resolve(load_config([], settings)))


@pytest.mark.parametrize("share", [0, 0.5])
@pytest.mark.parametrize("kind", KINDS)
def test_a_cut_file_is_named_and_made_again(settings, kind, share, capsys):
    path = cut(settings, kind, share)
    repaired(settings)
    assert f"{path} is damaged" in capsys.readouterr().err
    assert not path.exists()
    run_steps(**settings)
    assert path.exists()
    repaired(settings)
    assert capsys.readouterr().err == ""


def test_an_index_cut_between_two_lines_loses_no_star(settings, capsys):
    (path,) = settings["out"].glob("store/inputs/*.index.jsonl")
    path.write_text(path.read_text().splitlines(keepends=True)[0])
    with pytest.raises(store.DamagedError, match=path.name):  # as under an older workflow
        run_steps(**settings, batch_size=1)
    repaired(settings)
    assert str(path) in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["run.json", "written.json"])
def test_a_cut_record_does_not_disown_the_folder(settings, kind):
    cut(settings, kind)
    assert ("a", "single") in run_steps(**settings | {"seed": 1, "variants": "single"})


def test_reading_a_cut_file_names_it(settings):
    path = cut(settings, "batches/*/fit-kep1-*")
    with pytest.raises(kimapipe.InputError, match=path.name):
        kimapipe.load_samples(settings["out"], "b", "kep1")


@pytest.mark.slow
@pytest.mark.parametrize("batch_size", [None, 2])
def test_the_workflow_heals_a_finished_survey_and_keeps_its_tables(whole, batch_size, tmp_path):
    settings = whole | {"out": tmp_path / "out", "batch_size": batch_size}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(settings | {"out": "out"}))
    words = ["run", "--config", "config.yaml"]
    assert execute("kimapipe", *words, cwd=tmp_path).returncode == 0
    for kind in ("batches/*/fit-kep1-*", "inputs/*.arrow", "finished/" + "[0-9a-f]" * 20):
        path = cut(settings, kind)
        size = path.stat().st_size
        dry = execute("kimapipe", *words, "--", "--dry-run", cwd=tmp_path)
        assert f"{path} is damaged" in dry.stderr
        assert_same_tables(settings["out"], whole["out"])
        done = execute("kimapipe", *words, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        assert path.stat().st_size > size
        assert_same_tables(settings["out"], whole["out"])
