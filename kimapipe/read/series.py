"""A plain time series: a table of times, values and errors, in any format that is read here."""

from collections.abc import Sequence

import numpy as np

from kimapipe.data import Floats
from kimapipe.errors import InputError
from kimapipe.read.formats import small_table
from kimapipe.read.names import Kind
from kimapipe.read.reader import Reader, SheetRow, Warn
from kimapipe.read.settings import IngestSettings
from kimapipe.read.table import Block

SPAN_JD = (2433282.0, 2488070.0)  # 1950 to 2100


class SeriesReader(Reader):
    """The reader of the files that the sheet's column `NAME_file` names."""

    def __init__(
        self, name: str, settings: IngestSettings, extra_columns: Sequence[str], unit: str
    ) -> None:
        """Prepare for the kind `name` under `settings`, with its `extra_columns` and `unit`."""
        super().__init__(name, settings)
        names = {
            "time": ("time_jd", "bjd", "jd"),
            "value": ("value", name),
            "error": ("error", f"{name}_error", f"{name}_err"),
            **{column: (column,) for column in extra_columns},
        }
        remedy = f"name its columns {', '.join(each[0] for each in names.values())} in a header row"
        self._kind, self._unit = (
            Kind(f"a table of {name}", names, tuple(names), remedy=remedy),
            unit,
        )

    def read(self, target_id: str, row: SheetRow, warn: Warn) -> dict[str, Floats] | None:
        parts = []
        for file in row.files.get(self.name, ()):
            with small_table(file.path, self._kind, self.settings) as blocks:
                parts += [self._columns(block) for block in blocks]
        if not parts:
            return None
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        order = np.argsort(columns["time_jd"], kind="stable")
        if len(order) > self.settings.max_source_rows:
            raise InputError(f"{file.path}: it has {len(order)} rows; raise ingest.max_source_rows")
        return {name: column[order] for name, column in columns.items()}

    def _columns(self, block: Block) -> dict[str, Floats]:
        """The numbers in a `block` by name, in the kind's unit and with Julian dates."""
        columns = {role: block.numbers(role) for role in self._kind.names}
        for role, column in columns.items():
            if not np.isfinite(column).all():
                problem = "it is not a number; fill it in or remove the row"
                raise block.error(int(np.isfinite(column).argmin()), role, problem)
        if (wrong := columns["error"] <= 0).any():
            raise block.error(int(wrong.argmax()), "error", "it must be positive")
        if self._unit:
            factor = block.factor("value", {self._unit: 1.0}) or 1.0
            columns["value"] = columns["value"] * factor
            columns["error"] = columns["error"] * (
                block.factor("error", {self._unit: 1.0}) or factor
            )
        time = columns.pop("time") + (block.columns["time"].origin or 0)
        if (wrong := (time < SPAN_JD[0]) | (time > SPAN_JD[1])).any():
            problem = "it is no Julian date; give whole ones, or name the column as in BJD-2450000"
            raise block.error(int(wrong.argmax()), "time", problem)
        return {"time_jd": time, **columns}
