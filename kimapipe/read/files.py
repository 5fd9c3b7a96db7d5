"""Which files of the given files and folders are data.

Their names stay text: making a `Path` of each of 100,000 takes longer than listing them.
"""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath

from kimapipe.errors import InputError

_DOCUMENTS = {"readme", "license", "licence", "copying", "changelog", "makefile", "snakefile"}
_OTHER_SUFFIXES = {
    *(".md", ".rst", ".pdf", ".html", ".tex", ".png", ".jpg", ".jpeg", ".svg", ".log"),
    *(".py", ".pyc", ".ipynb", ".sh", ".yaml", ".yml", ".toml", ".ini", ".db", ".md5"),
}


def is_hidden(name: str) -> bool:
    """Whether a file or folder is one that an operating system or an editor leaves behind."""
    return name.startswith((".", "~$")) or name.endswith("~") or name in ("__MACOSX", "_SUCCESS")


def may_be_data(name: str) -> bool:
    """Whether a file found in a folder or a zip is worth opening."""
    base, suffix = os.path.splitext(name.lower())  # noqa: PTH122
    return not (is_hidden(name) or base in _DOCUMENTS or suffix in _OTHER_SUFFIXES)


def stem(name: str) -> str:
    """The target id that a file's name gives: `a.csv` and `a.csv.gz` both give `a`."""
    path = PurePath(name)
    if path.suffix.lower() == ".gz":
        path = PurePath(path.stem)
    return unicodedata.normalize("NFC", os.fsencode(path.stem).decode(errors="backslashreplace"))


def plain_id(text: str) -> str:
    """A Gaia DR4 designation as its source id, and any other text as it is."""
    designation = re.fullmatch(r"(?i)Gaia[\s_]*DR4[\s_]+(\d+)", text)
    return designation[1] if designation else text


def find_inputs(paths: Iterable[str | Path]) -> list[str]:
    """The files named, and the data files below the folders named, sorted and each once."""
    found: dict[str, str] = {}  # by where the file really is
    for path in map(Path, paths):
        if not path.exists():
            raise InputError(f"{path}: no such file or folder; check the path")
        files = _walk(path, set()) if path.is_dir() else [(os.path.realpath(path), str(path))]
        for real, name in files:
            found.setdefault(real, name)
    return sorted(found.values(), key=lambda name: name.split(os.sep))  # noqa: PTH206


def _walk(folder: Path, visited: set[str]) -> Iterator[tuple[str, str]]:
    """Where each data file really is, and its name below the folder."""
    real = os.path.realpath(folder)
    if real in visited:  # a link back to a folder above
        return
    visited.add(real)
    try:
        with os.scandir(folder) as listing:
            entries = sorted(listing, key=lambda entry: entry.name)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}; make the folder readable") from None
    for entry in entries:
        if entry.is_dir():
            if not is_hidden(entry.name):
                yield from _walk(Path(entry), visited)
        # A broken link is kept, so that it is reported rather than silently missing.
        elif may_be_data(entry.name) and (entry.is_file() or entry.is_symlink()):
            linked = entry.is_symlink()
            yield os.path.realpath(entry) if linked else f"{real}{os.sep}{entry.name}", entry.path


HIP_NAMES = ("hip_id", "hip", "hipparcos_id", "hip_number")


def hip_number(text: str) -> int | None:
    """The Hipparcos number in a `text` such as `3850`, `3850.0` or `HIP 3850`; None for none."""
    match = re.fullmatch(r"(?i)(?:hip[ _]*)?(\d{1,6})(?:[.,]0*)?", text)
    return int(match[1]) if match else None
