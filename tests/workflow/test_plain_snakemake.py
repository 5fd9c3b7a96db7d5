"""The workflow keeps to what Snakemake offers everyone, so Snakemake's own options work on it."""

import re

import pandas as pd
import pytest
import yaml
from surveys import QUICK, ROOT, assert_same_tables, execute, run_steps, write_stars

from kimapipe.cli import main


@pytest.fixture
def settings(tmp_path):
    """The settings of a small survey in a new copy of the workflow."""
    main(["init", str(tmp_path)])
    settings = {"inputs": str(write_stars(tmp_path / "data", "ab")), "variants": ["single"]}
    settings |= {"sampler": QUICK, "batch_size": 1, "report": {"enabled": False}}
    (tmp_path / "config/config.yaml").write_text(yaml.safe_dump(settings))
    return settings


def test_the_workflow_only_reads_two_attributes_of_snakemake():
    files = [ROOT / "Snakefile", ROOT / "workflow/Snakefile", *ROOT.glob("workflow/rules/*")]
    text = "".join(path.read_text() for path in files)
    assert set(re.findall(r"\bworkflow\.(\w+)", text)) == {"config_settings", "is_main_process"}
    assert not re.search(r"\bworkflow\.[\w.]+ *[-+|]?= ", text)
    text += "".join(path.read_text() for path in ROOT.glob("kimapipe/**/*.py"))
    imported = set(re.findall(r"(?:from|import) (snakemake[\w.]*)", text))
    assert imported == {"snakemake.cli", "snakemake.utils"}


def test_the_linter_finds_nothing(settings, tmp_path):
    done = execute("snakemake", "--lint", cwd=tmp_path)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_a_run_without_hooks_is_benchmarked_and_reported(settings, tmp_path):
    rules = tmp_path / "workflow/rules/fit.smk"
    timed = '    benchmark:\n        "timed/{batch}-{fit}.tsv"\n    priority: fit_priority\n'
    rules.write_text(rules.read_text().replace("    priority: fit_priority\n", timed))
    run_steps(**settings, out=tmp_path / "results", seed=1)
    done = execute("snakemake", "--cores", 2, "--no-hooks", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    run_steps(**settings, out=tmp_path / "plain")
    assert_same_tables(tmp_path / "results", tmp_path / "plain")
    assert not list(tmp_path.glob("results/store/locks/*"))
    timings = [pd.read_csv(path, sep="\t") for path in tmp_path.glob("results/timed/*")]
    assert len(timings) == 2

    done = execute("snakemake", "--report", tmp_path / "report.html", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "summary.txt" in (tmp_path / "report.html").read_text()
