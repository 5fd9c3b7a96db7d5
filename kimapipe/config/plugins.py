"""Import the Python files in which users define components and kinds of data."""

import hashlib
import sys
import traceback
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from kimapipe.errors import InputError


class _Imported(NamedTuple):
    """A plug-in that this process has imported."""

    files: dict[Path, bytes]  # the content of it and of the modules beside it that it imported
    helpers: list[str]  # the names of those modules

    @property
    def is_current(self) -> bool:
        """Whether the files are still as they were."""
        return all(
            path.is_file() and path.read_bytes() == text for path, text in self.files.items()
        )


_IMPORTED: dict[Path, _Imported] = {}


def import_plugins(paths: Iterable[Path]) -> str:
    """Import the files `paths`, unless that is done, and return a hash of their code.

    It is empty if there are none. Raises InputError if one is missing or fails.
    """
    sources: list[bytes] = []
    for path in (path.expanduser().absolute() for path in paths):
        if path not in _IMPORTED or not _IMPORTED[path].is_current:
            for name in _IMPORTED.pop(path).helpers if path in _IMPORTED else ():
                sys.modules.pop(name, None)
            _IMPORTED[path] = _import(path)
        sources += _IMPORTED[path].files.values()
    return hashlib.sha256(repr(sources).encode()).hexdigest() if sources else ""


def _import(path: Path) -> _Imported:
    """Run the file `path` as a module. As a script can, it may import the modules beside it."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; name a Python file") from None
    # Under a name of its own, since a file such as signal.py must not hide a library.
    module = ModuleType(f"_plugin_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    before = set(sys.modules)
    sys.path.append(str(path.parent))
    # Compiled files are known by their source's time in seconds, which misses a quick edit.
    wrote_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        place = f"{path}, line {lines[-1]}" if lines else path
        raise InputError(f"{place}: {type(error).__name__}: {error}") from None
    finally:
        sys.path.remove(str(path.parent))
        sys.dont_write_bytecode = wrote_bytecode
    helpers = {
        name: _file_beside(name, path.parent) for name in sorted(sys.modules.keys() - before)
    }
    files = {file: file.read_bytes() for file in helpers.values() if file}
    return _Imported({path: source} | files, [name for name in helpers if helpers[name]])


def _file_beside(name: str, folder: Path) -> Path | None:
    """The file of the imported module `name`, if it is a user's own, found in a `folder`."""
    file, top = getattr(sys.modules[name], "__file__", None), name.partition(".")[0]
    if not file or top == "kimapipe":
        return None
    is_beside = Path(file) == folder / f"{top}.py" or Path(file).is_relative_to(folder / top)
    return Path(file) if is_beside else None
