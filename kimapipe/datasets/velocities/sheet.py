"""The columns of the target sheet that name a star's files of velocities."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kimapipe.datasets.velocities.reader import GAIA, VelocityReader
from kimapipe.datasets.velocities.rv_table import RvFile
from kimapipe.errors import InputError
from kimapipe.read import units
from kimapipe.read.reader import DataFile, Reader, SheetRow, Warn
from kimapipe.read.settings import IngestSettings, VelocityUnit
from kimapipe.read.table import Block, is_missing

_TEXT_OPTIONS = ("rv_unit", "rv_columns", "rv_star", "rv_instrument")


class SheetReader(Reader):
    """The reader of the velocities of the stars of a sheet."""

    checked_columns = ("rv_file", "rv_unit", "rv_time_offset")

    def __init__(self, name: str, settings: IngestSettings) -> None:
        super().__init__(name, settings)
        self._reader = VelocityReader(settings)

    @property
    def sheet_columns(self) -> dict[str, tuple[str, ...]]:
        options = {name: (name,) for name in (*_TEXT_OPTIONS, "rv_time_offset")}
        return super().sheet_columns | options | {"rv_unit": ("rv_unit", "rv_units")}

    def files_in(self, block: Block, folder: Path) -> list[DataFile | None]:
        texts = ([None if is_missing(x) else x for x in block.texts(n)] for n in _TEXT_OPTIONS)
        offsets = [None if math.isnan(x) else x for x in block.numbers("rv_time_offset").tolist()]
        rows = zip(super().files_in(block, folder), offsets, *texts, strict=True)
        files: list[DataFile | None] = []
        for row, (file, offset, unit, columns, star, instrument) in enumerate(rows):
            unit = unit and _velocity_unit(block, row, unit)
            files.append(file and RvFile(file.path, unit, columns, offset, star, instrument))
        return files

    def has_data(self, config: Any, rows: Mapping[str, SheetRow]) -> bool:
        from_archive = config.source_ids and config.archive.download and config.archive.velocities
        return bool(from_archive) or super().has_data(config, rows)

    def downloaded(self, path: Path, target_id: str) -> RvFile:
        return RvFile(path, "km/s", star=target_id, instrument=GAIA)

    def read(self, target_id: str, row: SheetRow, warn: Warn) -> dict[str, Any] | None:
        files = [file for file in row.files.get(self.name, ()) if isinstance(file, RvFile)]
        names = [target_id, *filter(None, [row.name])]
        velocities = self._reader.read(files, names, warn)
        return None if velocities is None else vars(velocities)


def _velocity_unit(block: Block, row: int, text: str) -> VelocityUnit:
    known: dict[float | None, VelocityUnit] = {1.0: "m/s", 1e3: "km/s"}
    try:
        return known[units.factor("rv_unit", text, units.IN_MS)]
    except (InputError, KeyError):
        raise block.error(row, "rv_unit", f"{text!r} is unknown; write m/s or km/s") from None
