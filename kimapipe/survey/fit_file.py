"""The file of a job's fits: Parquet, one `FitResult` a row, in the order of the batch."""

import typing
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from kimapipe.fit.result import FitResult
from kimapipe.survey.store import FORMAT_VERSION, atomically

_ROWS_PER_GROUP = 64  # the unit of reading and writing, which bounds the memory of both
_HINTS = typing.get_type_hints(FitResult)
_SCALARS = {int: pa.int64(), float: pa.float64(), bool: pa.bool_()}


class StoredFit(NamedTuple):
    """A result, with what is needed to tell whether it can be used again."""

    result: FitResult
    fingerprint: str
    max_seconds: float


def _arrow_type(hint: Any) -> pa.DataType:
    origin = typing.get_origin(hint)
    if origin in (tuple, list):
        return pa.list_(_arrow_type(typing.get_args(hint)[0]))
    if origin is dict:
        return pa.list_(pa.struct([("name", pa.string()), ("values", pa.list_(pa.float64()))]))
    if hasattr(hint, "_fields"):
        return pa.struct([(n, _arrow_type(h)) for n, h in typing.get_type_hints(hint).items()])
    return _SCALARS.get(hint, pa.string())


_SCHEMA = pa.schema(
    [
        ("fingerprint", pa.string()),
        ("max_seconds", pa.float64()),
        *((name, _arrow_type(hint)) for name, hint in _HINTS.items()),
    ],
    metadata={"format_version": str(FORMAT_VERSION)},
)
_ROW_TYPES = {
    name: typing.get_args(hint)[0]
    for name, hint in _HINTS.items()
    if typing.get_origin(hint) is tuple
}


def _encoded(fit: StoredFit) -> dict[str, Any]:
    draws = [{"name": name, "values": values} for name, values in fit.result.draws.items()]
    extra = {"fingerprint": fit.fingerprint, "max_seconds": fit.max_seconds, "draws": draws}
    return {name: getattr(fit.result, name) for name in _HINTS} | extra


def _decoded(one_row: pa.Table) -> StoredFit:
    has_draws = "draws" in one_row.schema.names
    (row,) = (one_row.drop_columns("draws") if has_draws else one_row).to_pylist()
    for name in _ROW_TYPES.keys() & row.keys():
        kind = _ROW_TYPES[name]
        row[name] = tuple(kind(**cell) if kind is not str else cell for cell in row[name])
    if has_draws:
        row["draws"] = {
            column["name"].as_py(): np.array(column["values"].values)
            for column in one_row["draws"][0]
        }
    fingerprint, max_seconds = row.pop("fingerprint"), row.pop("max_seconds")
    return StoredFit(FitResult(**row), fingerprint, max_seconds)


class FitWriter:
    """Appends fits, holding only a few in memory."""

    def __init__(self, writer: pq.ParquetWriter) -> None:
        self._writer = writer
        self._rows: list[dict[str, Any]] = []

    def add(self, fit: StoredFit) -> None:
        self._rows.append(_encoded(fit))
        if len(self._rows) == _ROWS_PER_GROUP:
            self.flush()

    def flush(self) -> None:
        if self._rows:
            self._writer.write_table(pa.Table.from_pylist(self._rows, _SCHEMA))
            self._rows = []


@contextmanager
def writing_fits(path: Path) -> Iterator[FitWriter]:
    options = {"compression": "zstd", "use_dictionary": False, "write_statistics": False}
    with atomically(path) as partial, pq.ParquetWriter(partial, _SCHEMA, **options) as parquet:
        writer = FitWriter(parquet)
        yield writer
        writer.flush()


class FitFile:
    """The fits in one file, without the fields of `FitResult` named in `leave_out`."""

    def __init__(self, path: Path, leave_out: Sequence[str] = ()) -> None:
        self.path = path
        self._file = pq.ParquetFile(path)
        self._columns = [name for name in self._file.schema_arrow.names if name not in leave_out]
        self._cached: tuple[int, pa.Table] = (-1, None)

    def identities(self) -> list[tuple[str, str, str]]:
        """The target id, variant and fingerprint of each row."""
        table = self._file.read(["target_id", "variant", "fingerprint"], use_threads=False)
        return list(zip(*table.to_pydict().values(), strict=True))

    def __getitem__(self, row: int) -> StoredFit:
        group, offset = divmod(row, _ROWS_PER_GROUP)
        if group != self._cached[0]:
            table = self._file.read_row_group(group, self._columns, use_threads=False)
            self._cached = group, table
        return _decoded(self._cached[1].slice(offset, 1))


class BatchFits:
    """The fits in several files of one batch, by target."""

    def __init__(self, paths: Sequence[Path], leave_out: Sequence[str] = ()) -> None:
        self._places: dict[str, list[tuple[FitFile, int]]] = {}
        for path in paths:
            file = FitFile(path, leave_out)
            for row, (target_id, _, _) in enumerate(file.identities()):
                self._places.setdefault(target_id, []).append((file, row))

    def of(self, target_id: str) -> dict[str, StoredFit]:
        """A target's fits by variant. Targets asked for in the batch's order are read once."""
        fits = (file[row] for file, row in self._places.get(target_id, ()))
        return {fit.result.variant: fit for fit in fits}
