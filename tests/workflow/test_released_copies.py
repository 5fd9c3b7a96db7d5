"""The copies of the workflow that `kimapipe init` made in each release still run.

Each fixture is such a copy without the demo's data: `git archive COMMIT Snakefile config workflow`,
of 67a12cd (with `profiles`) and of 4ad3563.
"""

import tarfile

import pytest
import yaml
from surveys import QUICK, ROOT, assert_same_tables, execute, run_steps, write_stars


@pytest.mark.parametrize("release", ["0.1", "0.2"])
def test_a_released_copy_gives_todays_tables(release, tmp_path):
    with tarfile.open(ROOT / f"tests/fixtures/workflow_{release}.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    settings = {"inputs": str(write_stars(tmp_path / "data", "ab")), "sampler": QUICK}
    settings |= {"variants": ["single"], "report": {"max_pages": 1}}
    (tmp_path / "config/config.yaml").write_text(yaml.safe_dump(settings))
    done = execute("snakemake", "--cores", 2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "2 targets, 2 fits" in done.stdout
    assert (tmp_path / "results/report/index.html").exists()
    run_steps(**settings, out=tmp_path / "today")
    assert_same_tables(tmp_path / "results", tmp_path / "today")
