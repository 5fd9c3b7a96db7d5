"""Files with fixed names, which a user's own could share. A record says which kimapipe wrote."""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from kimapipe.errors import InputError
from kimapipe.survey import store

RECORD = ".kimapipe.json"


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def _first_readable(records: list[Path]) -> dict[str, Any]:
    """The content of the first of the `records` that is whole. Without one, no file is ours."""
    for record in records:
        with suppress(FileNotFoundError, store.DamagedError):
            return store.read_json(record)
    return {}


def refuse(paths: Iterable[Path]) -> None:
    """Raise InputError if there are any `paths`, which are in the way and not kimapipe's."""
    if names := ", ".join(map(str, paths)):
        raise InputError(
            f"{names} would be replaced, and kimapipe did not write that, or it has been changed "
            "since; move or rename it, or choose another folder for the results"
        )


class OwnedFolder:
    """A folder in which only the files that kimapipe wrote, unchanged, are replaced or deleted."""

    def __init__(
        self,
        path: Path,
        record: Path | None = None,
        also_ours: Callable[[Path], bool] = lambda path: False,
    ) -> None:
        """Read the record of a folder.

        Args:
            path: The folder, which need not exist.
            record: Where the record is kept, if not in the folder.
            also_ours: Recognises a file that was written before records were kept.
        """
        self.path, self._also_ours = path, also_ours
        # The record of the tables has a spare, since it cannot be worked out again.
        self._records = [record, record.with_suffix(".spare")] if record else [path / RECORD]
        content = _first_readable(self._records)
        self._digests: dict[str, list[str]] = content.get("files", {})
        self._key: str | None = content.get("key")

    def wrote(self, name: str) -> bool:
        """Whether the file `name` is there, as kimapipe left it."""
        path = self.path / name
        if path.is_symlink() or not path.is_file():
            return False
        return (name in self._digests and _digest(path) in self._digests[name]) or self._also_ours(
            path
        )

    def foreign(self, names: Iterable[str]) -> list[Path]:
        """The files of these `names` that are there and are not kimapipe's."""
        present = (name for name in names if os.path.lexists(self.path / name))
        return [self.path / name for name in present if not self.wrote(name)]

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """A temporary path, which becomes the file `name` if the block succeeds."""
        with store.atomically(self.path / name) as partial:
            yield partial
            refuse(self.foreign([name]))
            # Recorded first, beside the old content, so that a kill at any moment disowns neither.
            old = [_digest(self.path / name)] if (self.path / name).exists() else []
            self._digests[name], self._key = [*old, _digest(partial)], None
            self._save()

    def write_text(self, name: str, text: str) -> None:
        """Write a `text` as the file `name`, in UTF-8."""
        with self.writing(name) as partial:
            partial.write_bytes(text.encode(errors="replace"))

    def remove(self, names: Iterable[str] | None = None) -> None:
        """Delete those of the files `names`, by default all, that are kimapipe's."""
        everything = names is None
        names = [each.name for each in self.path.glob("*")] if names is None else list(names)
        for name in sorted(filter(self.wrote, names)):
            (self.path / name).unlink()
        if everything:
            self._digests, self._key = {}, None
            for record in self._records:
                record.unlink(missing_ok=True)
            with suppress(OSError):  # it holds a file of the user's
                self.path.rmdir()

    def is_complete(self, key: str) -> bool:
        """Whether all that was written under `key` is still there."""
        return key == self._key and all((self.path / name).exists() for name in self._digests)

    def mark_complete(self, key: str) -> None:
        """Record that the files are all those of `key`."""
        self._key = key
        self._save()

    def _save(self) -> None:
        for record in self._records:
            store.write_json(record, {"key": self._key, "files": self._digests})
