"""Installing, and the files that repeat what pyproject.toml says."""

import subprocess
import sys
import tomllib

import pytest
import yaml
from surveys import ROOT

import kimapipe
from kimapipe import template

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
CONDA_NAMES = {"matplotlib-base": "matplotlib", "snakemake-minimal": "snakemake"}


def test_the_conda_environment_has_the_packages_of_the_project():
    *listed, _ = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    parts = (each.partition(">") for each in listed)
    assert {CONDA_NAMES.get(name, name) + sign + rest for name, sign, rest in parts} == {
        *PROJECT["dependencies"],
        *PROJECT["optional-dependencies"]["slurm"],
        *("python" + PROJECT["requires-python"], "c-compiler", "pip"),
    }


# A Python that claims a version, and whose venvs have a pip that only prints its arguments.
PYTHON = """#!{python}
import shutil, sys
from pathlib import Path
if sys.argv[1] == "-c":
    sys.version_info = {version}
    exec(sys.argv[2])
elif sys.argv[2] == "venv":
    (folder := Path(sys.argv[3], "bin")).mkdir(parents=True)
    shutil.copy(__file__, folder / "python")
    (folder / "pip").symlink_to(shutil.which("echo"))
"""


def install_with(version, folder):
    python = folder / "python"
    python.write_text(PYTHON.format(python=sys.executable, version=version))
    python.chmod(0o755)
    words = ["make", "install", f"PYTHON={python}", f"VENV={folder / 'venv'}"]
    return subprocess.run(words, cwd=ROOT, capture_output=True, text=True, check=False)


def test_make_refuses_an_old_python_before_it_makes_anything(tmp_path):
    done = install_with((3, 9, 18), tmp_path)
    assert done.returncode != 0
    assert "needs Python 3.11 or later" in done.stderr
    assert not (tmp_path / "venv").exists()


@pytest.mark.parametrize(("minor", "is_pinned"), [(11, True), (13, True), (14, False)])
def test_make_pins_the_libraries_only_where_the_pins_are_known_to_work(minor, is_pinned, tmp_path):
    done = install_with((3, minor, 5), tmp_path)
    assert done.returncode == 0, done.stderr
    assert "--editable" in done.stdout
    assert ("constraints.txt" in done.stdout) == is_pinned


def test_the_source_has_no_link_for_a_zip_to_spoil():
    folders = [ROOT / name for name in ("kimapipe", *template.ENTRIES)]
    assert [path for f in folders for path in (f, *f.rglob("*")) if path.is_symlink()] == []


def test_the_source_distribution_has_the_whole_template():
    lines = (ROOT / "MANIFEST.in").read_text().splitlines()
    assert set(template.ENTRIES) <= {line.split()[1] for line in lines}


def test_every_dependency_has_a_lower_bound_for_ci_to_try():
    pins = subprocess.check_output(
        [sys.executable, ROOT / ".ci/lower_bounds.py"], text=True
    ).split()
    assert len(pins) == len(PROJECT["dependencies"])
    assert "numpy==2.0" in pins


def test_the_citation_has_the_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == kimapipe.__version__


def test_the_reference_has_every_public_name():
    lines = (ROOT / "docs/api.md").read_text().splitlines()
    named = {line.removeprefix("::: kimapipe.") for line in lines if line.startswith(":::")}
    assert named == set(kimapipe.__all__)
