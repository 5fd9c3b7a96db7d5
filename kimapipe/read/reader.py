"""How the measurements of one kind of data are found for the stars of a target sheet."""

import os
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kimapipe.read.settings import IngestSettings
from kimapipe.read.table import Block, is_missing

Warn = Callable[[str, str], None]  # takes the kind of a warning and its message


@dataclass(frozen=True)
class DataFile:
    """A file that a row of the sheet names. A kind of data may add options to it."""

    path: Path


@dataclass(frozen=True, slots=True)
class SheetRow:
    """What the sheet says of one target. Masses are in solar masses, velocities in km/s."""

    name: str | None = None
    star_mass: float | None = None
    star_mass_err: float | None = None
    radial_velocity: float | None = None
    radial_velocity_error: float | None = None
    hip_id: int | None = None
    g_mag: float | None = None
    bp_rp: float | None = None
    g_extinction: float | None = None
    reddening: float | None = None
    files: Mapping[str, tuple[DataFile, ...]] = field(default_factory=dict)  # by kind of data


class Reader(ABC):
    """A reader of one kind of data, star after star. A `config` below is the survey's."""

    def __init__(self, name: str, settings: IngestSettings) -> None:
        """Prepare to read the kind of data with this `name`, under some `settings`."""
        self.name, self.settings = name, settings

    @property
    def sheet_columns(self) -> dict[str, tuple[str, ...]]:
        """The columns that this kind adds to the sheet, each with the names that it may have."""
        return {f"{self.name}_file": (f"{self.name}_file",)}

    @property
    def checked_columns(self) -> tuple[str, ...]:
        """The columns of the sheet of which a near miss is refused as misspelt."""
        return tuple(self.sheet_columns)

    def files_in(self, block: Block, folder: Path) -> list[DataFile | None]:
        """The file, if any, that each row of a `block` of a sheet in a `folder` names."""
        texts = block.texts(f"{self.name}_file")
        located = {text: _locate(folder, text) for text in set(texts) if not is_missing(text)}
        return [DataFile(located[text]) if text in located else None for text in texts]

    def downloaded(self, path: Path, target_id: str) -> DataFile:
        """The file `path`, which the archive sent for the target `target_id`."""
        return DataFile(path)

    def has_data(self, config: Any, rows: Mapping[str, SheetRow]) -> bool:
        """Whether any star of a survey may have data of this kind, by its `config` and `rows`."""
        return any(self.name in row.files for row in rows.values())

    def check(
        self, config: Any, rows: Mapping[str, SheetRow], is_fitted_by: str | None
    ) -> list[Path]:
        """The files of the whole survey that this kind reads, once it has checked a `config`.

        `rows` are the sheet's, by id. `is_fitted_by` names a variant that asks for it, if one does.
        """
        return []

    def prepare(self, config: Any, rows: Mapping[str, SheetRow], warn: Warn) -> Collection[str]:
        """Get ready for the sheet's `rows`. Returns the ids that need no epochs.

        By default they are those with a file, if a variant fits this kind alone. A list of source
        ids has the last word on which stars are targets.
        """
        alone = any(variant.dataset == self.name for variant in config.fitted.values())
        if not alone or config.source_ids:
            return ()
        return [target_id for target_id, row in rows.items() if self.name in row.files]

    @abstractmethod
    def read(self, target_id: str, row: SheetRow, warn: Warn) -> Mapping[str, Any] | None:
        """The columns, by name, of the target `target_id` with this `row`; None if it has none.

        Raises InputError if they cannot be read. `warn` is told of choices and of rows left out.
        """

    def unused(self) -> list[list[str]]:
        """The rows of a file for the whole survey that no target took, each as a few texts."""
        return []


def _locate(folder: Path, text: str) -> Path:
    """A path as typed, or else as Windows or macOS would have meant it."""
    forward = text.replace("\\", "/")
    # Names on disk are nearly always UTF-8, whatever the locale says.
    in_utf8 = (unicodedata.normalize(form, forward).encode() for form in ("NFC", "NFD"))
    spellings = (text, *map(os.fsdecode, in_utf8))
    paths = [folder / os.path.expanduser(spelling) for spelling in spellings]  # noqa: PTH111
    return next(filter(os.path.exists, paths), paths[1])
