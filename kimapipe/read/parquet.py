"""Parquet tables, a block of rows at a time."""

from collections.abc import Iterator
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from kimapipe.data import Ints
from kimapipe.read.names import Kind
from kimapipe.read.table import BLOCK_ROWS, Block, Column


def read_parquet(stream: IO[bytes], kind: Kind) -> Iterator[Block]:
    """The recognised columns of a Parquet file."""
    # With a buffer, not even a file of one row group is loaded whole.
    file = pq.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
    schema = file.schema_arrow
    headings = kind.resolve(schema.names, _units(schema))
    names = {role: schema.names[heading.position] for role, heading in headings.items()}
    # astropy keeps the mask of a column beside it, over values that mean nothing.
    masks = {name: f"{name}.mask" for name in names.values() if f"{name}.mask" in schema.names}
    wanted, start = [*names.values(), *masks.values()], 1
    for batch in file.iter_batches(BLOCK_ROWS, columns=wanted, use_threads=False):
        columns = {}
        for role, name in names.items():
            cells = _cells(batch[name], batch[masks[name]] if name in masks else None)
            columns[role] = Column(headings[role].name, headings[role].unit, *cells)
        yield Block(columns, range(start, start + len(batch)))
        start += len(batch)


def _units(schema: pa.Schema) -> list[str | None]:
    """Units from each field's metadata, or from the header that astropy adds."""
    units = {field.name: (field.metadata or {}).get(b"unit", b"").decode() for field in schema}
    if header := (schema.metadata or {}).get(b"table_meta_yaml"):
        from astropy.table.meta import get_header_from_yaml

        for column in get_header_from_yaml(header.decode().splitlines())["datatype"]:
            units[column["name"]] = column.get("unit", "")
    return [units[name] or None for name in schema.names]


def _cells(array: pa.Array, mask: pa.Array | None) -> tuple[np.ndarray | list[str], Ints | None]:
    counts = None
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if pa.types.is_nested(array.type):
        counts = array.value_lengths().fill_null(0).to_numpy().astype(np.int64)
        array, mask = array.flatten(), mask and mask.flatten()
    if mask is not None:
        array = pc.if_else(mask, None, array)
    if pa.types.is_boolean(array.type):
        array = array.cast(pa.float32())
    # NumPy would hold integers with gaps as floats, which cannot hold an id.
    exact = pa.types.is_integer(array.type) and (counts is not None or not array.null_count)
    if exact or pa.types.is_floating(array.type):
        return array.to_numpy(zero_copy_only=False), counts
    return array.cast(pa.string()).fill_null("").to_pylist(), counts
