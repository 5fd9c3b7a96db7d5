"""No file of a user's is lost, and no table is taken for current when it is not."""

import pandas as pd
import pytest
from surveys import QUICK, ROOT, SCAN_SIGNAL, execute, run_steps, table, write_star, write_stars

from kimapipe.cli import main
from kimapipe.errors import InputError


@pytest.fixture
def settings(tmp_path):
    data = write_stars(tmp_path / "data", "a")
    return {"inputs": data, "out": tmp_path / "out", "variants": "single"}


def test_the_users_sheet_and_notes_survive_a_run_in_their_folder(settings, tmp_path):
    sheet = pd.DataFrame({"target_id": ["a"], "star_mass": [0.9]})
    sheet.to_parquet(tmp_path / "targets.parquet")
    (tmp_path / "summary.txt").write_text("my notes")
    words = ["run", "data", "--variants", "single", "--out", "."]
    done = execute("kimapipe", *words, "--targets", "targets.parquet", cwd=tmp_path)
    assert done.returncode != 0
    assert "targets.parquet is an input" in done.stderr
    assert "Traceback" not in done.stderr
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "targets.parquet"), sheet)
    assert (tmp_path / "summary.txt").read_text() == "my notes"


@pytest.mark.parametrize(
    "name",
    [
        "evidence.parquet",
        "summary.txt",
        "detections.parquet",
        "report/index.html",
        "report/survey/occurrence.png",
        "report/targets/a/index.html",
        "logs/plan.log",
        "store/plans",
        "store/run.json",
    ],
)
def test_a_file_in_the_way_is_refused_by_name(settings, name):
    path = settings["out"] / name
    path.parent.mkdir(parents=True)
    path.write_text("mine")
    with pytest.raises(InputError, match=name):
        run_steps(**settings)
    assert path.read_text() == "mine"


def test_a_table_that_the_user_changed_is_theirs(settings):
    run_steps(**settings)
    path = settings["out"] / "comparison.parquet"
    pd.read_parquet(path).assign(note="seen").to_parquet(path)
    with pytest.raises(InputError, match=r"comparison\.parquet"):
        run_steps(**settings, seed=1)
    assert "note" in pd.read_parquet(path)
    path.rename(path.with_name("mine.parquet"))
    assert run_steps(**settings, seed=1) == [("a", "single")]


def test_a_result_cannot_be_the_sheet_of_the_run_that_replaces_it(settings):
    run_steps(**settings)
    with pytest.raises(InputError, match="is an input"):
        run_steps(**settings, targets=settings["out"] / "targets.parquet")
    assert len(table(settings["out"], "targets")) == 1


def test_other_files_in_the_results_are_left_alone(settings):
    run_steps(**settings)
    names = ["notes.txt", ".draft.partial", "report/targets/a/notes.txt", "report/survey/list.csv"]
    for path in (settings["out"] / name for name in names):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("mine")
    run_steps(**settings, seed=1)
    assert [(settings["out"] / name).read_text() for name in names] == ["mine"] * 4


def test_plot_replaces_its_own_figures_and_no_other(settings, tmp_path, capsys):
    run_steps(**settings, samples={"keep": "all", "count": 1})
    words = ["plot", str(settings["out"]), "a", "--out", str(tmp_path / "figures"), "--dpi"]
    main([*words, "50"])
    main([*words, "51"])
    figure = tmp_path / "figures/a/single-phase.png"
    figure.write_text("retouched")
    with pytest.raises(SystemExit):
        main([*words, "50"])
    assert "single-phase.png" in capsys.readouterr().err
    assert figure.read_text() == "retouched"


@pytest.mark.slow
def test_one_table_asked_for_by_name_follows_every_change(settings, tmp_path):
    def made(name, *changes):
        given = [f"inputs={settings['inputs']}", "variants=single,scan1", f"sampler={QUICK}"]
        words = [f"{name}.parquet", "--cores", 2, "--snakefile", ROOT / "Snakefile", "--config"]
        done = execute("snakemake", *words, *given, *changes, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return table(tmp_path / "results", name)

    first = made("evidence")
    written = (tmp_path / "results/evidence.parquet").stat().st_mtime_ns
    made("evidence")
    assert (tmp_path / "results/evidence.parquet").stat().st_mtime_ns == written
    assert not set(made("evidence", "seed=1").ln_z) & set(first.ln_z)
    write_star(settings["inputs"] / "b.csv", **SCAN_SIGNAL)
    assert made("comparison", "seed=1").verdict.tolist() == ["single", "scan_angle"]
    assert (
        made("comparison", "seed=1", "thresholds={detection: 1.0e+300}").verdict[1] == "candidate"
    )
