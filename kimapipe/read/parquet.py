"""Parquet tables, a block of rows at a time."""

from collections.abc import Iterator
from functools import partial
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from kimapipe.read.names import Field, Kind, Layout
from kimapipe.read.table import BLOCK_ROWS, Block, Cells


def read_parquet(stream: IO[bytes], kind: Kind) -> Iterator[Block]:
    """The recognised columns of a Parquet file."""
    # With a buffer, not even a file of one row group is loaded whole.
    file = pq.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
    layout = Layout(kind, _fields(file))
    wanted, start = [layout.labels[position] for position in layout.wanted], 1
    for batch in file.iter_batches(BLOCK_ROWS, columns=wanted, use_threads=False):
        yield layout.block(partial(_cells, batch, layout.labels), range(start, start + len(batch)))
        start += len(batch)


def _fields(file: pq.ParquetFile) -> list[Field]:
    """The columns as VOParquet's header, astropy's header or their own metadata declare them."""
    metadata = file.metadata.metadata or {}
    declared: dict[str, Field] = {}
    if header := metadata.get(b"table_meta_yaml"):
        from kimapipe.read.standard import fields_in_yaml

        declared |= {field.label: field for field in fields_in_yaml(header.decode().splitlines())}
    schema = file.schema_arrow
    if header := metadata.get(b"IVOA.VOTable-Parquet.content"):
        from kimapipe.read.votable import fields_in_votable

        described = fields_in_votable(header)
        labels = [field.label for field in described]
        if len(labels) == len(schema) and set(labels) != set(schema.names):
            labels = schema.names  # the standard matches them by position
        declared |= dict(zip(labels, described, strict=True))
    fields = []
    for column in schema:
        field = declared.get(column.name, Field(column.name))
        unit = field.unit or (column.metadata or {}).get(b"unit", b"").decode() or None
        labelled = not (pa.types.is_nested(column.type) or pa.types.is_floating(column.type))
        fields.append(field._replace(label=column.name, unit=unit, may_be_labels=labelled))
    return fields


def _cells(batch: pa.RecordBatch, labels: list[str], position: int) -> Cells:
    array, counts = batch[labels[position]], None
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if pa.types.is_nested(array.type):
        counts = array.value_lengths().fill_null(0).to_numpy().astype(np.int64)
        array = array.flatten()
    if pa.types.is_boolean(array.type):
        array = array.cast(pa.float32())
    if pa.types.is_integer(array.type) and array.null_count:  # as floats, ids would lose digits
        absent = array.is_null().to_numpy(zero_copy_only=False)
        return Cells(array.fill_null(0).to_numpy(), counts, absent)
    if pa.types.is_integer(array.type) or pa.types.is_floating(array.type):
        return Cells(array.to_numpy(zero_copy_only=False), counts)
    return Cells(array.cast(pa.string()).fill_null("").to_pylist(), counts)
