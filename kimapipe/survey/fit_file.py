"""The file of a job's results: Parquet, one a row, in the order of the batch.

Its columns are the fields of the results' class, such as `FitResult`.
"""

import typing
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path
from typing import Any, Generic

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from kimapipe.fit.target import Outcome
from kimapipe.survey import release_1
from kimapipe.survey.store import FORMAT_VERSION, DamagedError, atomically

_ROWS_PER_GROUP = 64  # the unit of reading and writing, which bounds the memory of both
_SCALARS = {int: pa.int64(), float: pa.float64(), bool: pa.bool_()}
_ARRAYS = "draws"  # the field that holds NumPy arrays by name

Identity = tuple[str, str, str]  # target id, variant and fingerprint


@dataclass(frozen=True)
class Stored(Generic[Outcome]):
    """A result, with what is needed to tell whether it can be used again."""

    result: Outcome
    fingerprint: str
    max_seconds: float


@cache
def _hints(kind: type) -> dict[str, Any]:
    hints = typing.get_type_hints(kind)
    return {each.name: hints[each.name] for each in fields(kind)}


def _arrow_type(hint: Any) -> pa.DataType:
    origin = typing.get_origin(hint)
    if origin in (tuple, list):
        return pa.list_(_arrow_type(typing.get_args(hint)[0]))
    if origin is dict:
        return pa.list_(pa.struct([("name", pa.string()), ("values", pa.list_(pa.float64()))]))
    if hasattr(hint, "_fields"):
        return pa.struct([(n, _arrow_type(h)) for n, h in typing.get_type_hints(hint).items()])
    return _SCALARS.get(hint, pa.string())


def _schema(kind: type) -> pa.Schema:
    own = ((name, _arrow_type(hint)) for name, hint in _hints(kind).items())
    return pa.schema(
        [("fingerprint", pa.string()), ("max_seconds", pa.float64()), *own],
        metadata={"format_version": str(FORMAT_VERSION)},
    )


def _number_columns(kind: pa.DataType, path: tuple[str, ...] = ()) -> list[str]:
    """Parquet's names for the floating-point columns within a `kind` of value at a `path`."""
    if pa.types.is_struct(kind):
        return [name for each in kind for name in _number_columns(each.type, (*path, each.name))]
    if pa.types.is_list(kind):
        return _number_columns(kind.value_type, (*path, "list", "element"))
    return [".".join(path)] * pa.types.is_floating(kind)


@cache
def _row_types(kind: type) -> dict[str, Any]:
    """For each field that is a tuple, the type of its items."""
    tuples = (item for item in _hints(kind).items() if typing.get_origin(item[1]) is tuple)
    return {name: typing.get_args(hint)[0] for name, hint in tuples}


def _encoded(stored: Stored[Any]) -> dict[str, Any]:
    row = {**vars(stored), **vars(stored.result)}
    arrays = row.get(_ARRAYS, {}).items()
    return row | {_ARRAYS: [{"name": name, "values": values} for name, values in arrays]}


def _decoded(table: pa.Table, kind: type) -> list[dict[str, Any]]:
    """The rows of a `table` of results of one `kind`, with the types of its fields."""
    has_arrays = _ARRAYS in table.schema.names
    rows = (table.drop_columns(_ARRAYS) if has_arrays else table).to_pylist()
    for name, item in _row_types(kind).items():
        for row in rows if name in table.schema.names else ():
            row[name] = tuple([item(**x) if isinstance(x, dict) else x for x in row[name]])
    if has_arrays:
        for row, arrays in zip(rows, table[_ARRAYS], strict=True):
            row[_ARRAYS] = {x["name"].as_py(): np.array(x["values"].values) for x in arrays}
    return rows


class FitWriter:
    """A writer that appends results to a file, holding only a few in memory."""

    def __init__(self, writer: pq.ParquetWriter) -> None:
        self._writer = writer
        self._rows: list[dict[str, Any]] = []

    def add(self, stored: Stored[Any]) -> None:
        """Append one `stored` result."""
        self._rows.append(_encoded(stored))
        if len(self._rows) == _ROWS_PER_GROUP:
            self.flush()

    def flush(self) -> None:
        """Write the results that are waiting."""
        if self._rows:
            self._writer.write_table(pa.Table.from_pylist(self._rows, self._writer.schema))
            self._rows = []


@contextmanager
def writing_fits(path: Path, kind: type) -> Iterator[FitWriter]:
    """Write the file `path` of results of one `kind`, atomically."""
    options: dict[str, Any] = {
        "compression": "zstd",
        "use_dictionary": False,
        "write_statistics": False,
    }
    # Bytes of like significance go together, so that rounded numbers shrink.
    options["use_byte_stream_split"] = _number_columns(pa.struct(_schema(kind)))
    with atomically(path) as partial, pq.ParquetWriter(partial, _schema(kind), **options) as file:
        writer = FitWriter(file)
        yield writer
        writer.flush()


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Name the file `path` if Arrow finds it damaged."""
    try:
        yield
    except (pa.ArrowInvalid, OSError) as error:
        if getattr(error, "errno", None):  # the system's errors name their file already
            raise
        raise DamagedError(path) from error


def identities(path: Path) -> list[Identity]:
    """The target id, variant and fingerprint of each row of the file `path`."""
    with _reading(path), pq.ParquetFile(path) as file:
        table = file.read(["target_id", "variant", "fingerprint"], use_threads=False)
    return list(zip(*table.to_pydict().values(), strict=True))


class FitFile(Generic[Outcome]):
    """The results in one file."""

    def __init__(self, path: Path, kind: type[Outcome], leave_out: Sequence[str] = ()) -> None:
        """Open the file `path` of results of one `kind`, without the fields in `leave_out`."""
        with _reading(path):
            self._path, self._file, self._kind = path, pq.ParquetFile(path), kind
        schema = self._file.schema_arrow
        self._is_format_1 = schema.metadata[b"format_version"] == b"1"
        needed = ("densities", "draws") if self._is_format_1 else ()
        self._columns = [name for name in schema.names if name not in leave_out or name in needed]
        # A group is quicker to decode at once, but those who want samples want few fits.
        self._is_by_row = _ARRAYS in self._columns
        self._cached: tuple[int, Any] = (-1, None)

    def target_ids(self) -> list[str]:
        """The target id of each row."""
        with _reading(self._path):
            return self._file.read(["target_id"], use_threads=False)[0].to_pylist()

    def __getitem__(self, index: int) -> Stored[Outcome]:
        group, offset = divmod(index, _ROWS_PER_GROUP)
        if group != self._cached[0]:
            with _reading(self._path):
                table = self._file.read_row_group(group, self._columns, use_threads=False)
            self._cached = group, table if self._is_by_row else _decoded(table, self._kind)
        held = self._cached[1]
        row = (
            _decoded(held.slice(offset, 1), self._kind)[0] if self._is_by_row else {**held[offset]}
        )
        fingerprint, max_seconds = row.pop("fingerprint"), row.pop("max_seconds")
        result: Any = self._kind(**row)
        if self._is_format_1:
            result = release_1.migrated(result)
        return Stored(result, fingerprint, max_seconds)


class BatchFits(Generic[Outcome]):
    """The results in several files of one batch, by target."""

    def __init__(
        self, paths: Sequence[Path], kind: type[Outcome], leave_out: Sequence[str] = ()
    ) -> None:
        """Index the files `paths`; `kind` and `leave_out` are as in `FitFile`."""
        self._places: dict[str, list[tuple[FitFile[Outcome], int]]] = {}
        for path in paths:
            file = FitFile(path, kind, leave_out)
            for row, target_id in enumerate(file.target_ids()):
                self._places.setdefault(target_id, []).append((file, row))

    def of(self, target_id: str) -> dict[str, Stored[Outcome]]:
        """The results of `target_id`, by variant. In the batch's order, each is read only once."""
        found = (file[row] for file, row in self._places.get(target_id, ()))
        return {stored.result.variant: stored for stored in found}
