"""The files that repeat what pyproject.toml says."""

import tomllib

import yaml
from surveys import ROOT

import kimapipe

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


def test_the_citation_has_the_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == kimapipe.__version__


def test_the_reference_has_every_public_name():
    lines = (ROOT / "docs/api.md").read_text().splitlines()
    named = {line.removeprefix("::: kimapipe.") for line in lines if line.startswith(":::")}
    assert named == set(kimapipe.__all__)
