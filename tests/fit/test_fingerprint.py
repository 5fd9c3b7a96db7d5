"""A change to the code that makes a result has the next run make that result again."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from surveys import PLANET, ROOT, run_steps, write_star

import kimapipe
from kimapipe.simd import _source
from kimapipe.survey.fit_file import identities

RUN = """
from surveys import run_steps
print(*(variant for _, variant in run_steps(inputs="star.csv", out="out")))
"""


def test_an_edit_of_the_fitting_code_refits_and_one_of_a_figure_does_not(tmp_path):
    package = shutil.copytree(Path(kimapipe.__file__).parent, tmp_path / "kimapipe")
    write_star(tmp_path / "star.csv")

    def fitted_after_editing(name):
        with (package / name).open("a") as source:
            source.write("EDITED = True\n")
        environment = os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT / 'tests'}"}
        printed = subprocess.check_output(
            [sys.executable, "-c", RUN], cwd=tmp_path, env=environment
        )
        return printed.decode().splitlines()[-1].split()

    assert fitted_after_editing("errors.py") == ["scan1", "single"]
    assert fitted_after_editing("datasets/gaia/figures.py") == []
    assert fitted_after_editing("datasets/gaia/harmonics.py") == ["scan1", "single"]


def test_a_change_to_a_kernel_renews_the_fits_the_vetting_and_the_screen(tmp_path, monkeypatch):
    settings = {
        "inputs": write_star(tmp_path / "star.csv", orbits=[PLANET]),
        "out": tmp_path / "out",
        "variants": "single,kep1",
        "screen": {"enabled": True},
        "followup": {"enabled": False},
    }

    def stored(pattern):
        return set(tmp_path.glob(f"out/store/batches/*/{pattern}"))

    assert run_steps(**settings) == [("star", "kep1"), ("star", "single")]
    assert run_steps(**settings) == []
    monkeypatch.setattr(_source, "DIGEST", "that of other kernels")
    assert run_steps(**settings) == [("star", "kep1"), ("star", "single")]
    assert len(stored("screen-*")) == 2
    assert len({key for file in stored("vetting-*") for key in identities(file)}) == 2
