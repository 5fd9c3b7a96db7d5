"""The workflow and its demo, which `kimapipe run` uses and `kimapipe init` copies.

Their one source is at the root of the repository. `setup.py` copies them into a built package.
"""

import shutil
from pathlib import Path

ENTRIES = ("Snakefile", "config", "profiles", "resources", "workflow")
PACKAGED = "files"  # the folder, beside this file, that has them in a built package

_HERE = Path(__file__).parent
FOLDER = _HERE / PACKAGED if (_HERE / PACKAGED).is_dir() else _HERE.parents[1]

# Relative to that folder, or to a copy of it.
SNAKEFILE = "workflow/Snakefile"
DEFAULT_PROFILE = "profiles/default"
PROFILES = "workflow/profiles"


def copy_to(folder: Path) -> None:
    """Copy the workflow and its demo into a `folder`."""
    for entry in (FOLDER / name for name in ENTRIES):
        for source in filter(Path.is_file, [entry, *entry.rglob("*")]):
            if {"__pycache__", ".snakemake"}.isdisjoint(source.relative_to(FOLDER).parts):
                copy = folder / source.relative_to(FOLDER)
                copy.parent.mkdir(parents=True, exist_ok=True)
                # Without its mode, so that the copy of a read-only installation can be edited.
                shutil.copyfile(source, copy)
