"""The file of ingested measurements: Arrow, with one record batch for each target."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path

import numpy as np
import pyarrow as pa

from kimapipe.data import Target
from kimapipe.datasets.gaia.table import Astrometry
from kimapipe.survey.store import EPOCHS, FORMAT_VERSION, atomically

# A column that a target lacks is null. Files of format 1 have no optional columns at all.
_SCHEMA = pa.schema(
    [
        (each.name, pa.int64() if each.name == "n_ccd" else pa.float64())
        for each in fields(Astrometry)
    ],
    metadata={"format_version": str(FORMAT_VERSION)},
)
_COLUMNS = [(each.name, each.type, np.dtype(str(each.type))) for each in _SCHEMA]
_BUFFER_BYTES = 1 << 20  # without one, each column of each target is a call to the system


class EpochWriter:
    """Appends targets: the transits, then the single CCDs if they were kept."""

    def __init__(self, writer: pa.RecordBatchFileWriter) -> None:
        self._writer = writer
        self._count = 0

    def add(self, target: Target) -> tuple[int, str]:
        """Write a target; return its record's number and a hash of its measurements."""
        parts = [target.transits] if target.ccds is None else [target.transits, target.ccds]
        columns, digest, size = [], hashlib.sha256(), sum(map(len, parts))
        for name, kind, dtype in _COLUMNS:
            pieces = [getattr(part, name) for part in parts]
            if pieces[0] is None:
                columns.append(pa.nulls(size, kind))
                continue
            content = np.concatenate(pieces, dtype=dtype).tobytes()
            columns.append(pa.Array.from_buffers(kind, size, [None, pa.py_buffer(content)], 0))
            digest.update(name.encode() + content)
        self._writer.write_batch(pa.RecordBatch.from_arrays(columns, schema=_SCHEMA))
        self._count += 1
        return self._count - 1, digest.hexdigest()[:20]


@contextmanager
def writing_epochs(path: Path) -> Iterator[EpochWriter]:
    """Write the file `path`, atomically."""
    with (
        atomically(path) as partial,
        pa.output_stream(str(partial), buffer_size=_BUFFER_BYTES) as stream,
        pa.ipc.new_file(stream, _SCHEMA) as writer,
    ):
        yield EpochWriter(writer)


class EpochReader:
    """Reads targets from any of a survey's files, keeping the last one open."""

    def __init__(self) -> None:
        self._place: tuple[Path, str] | None = None
        self._file: pa.RecordBatchFileReader
        self._names: list[str] = []

    def read(
        self, folder: Path, chunk: str, record: int, n_transits: int
    ) -> tuple[Astrometry, Astrometry | None]:
        """The first `n_transits` of a `record` of a `chunk` in a results `folder`, and its CCDs."""
        if (folder, chunk) != self._place:
            self._file = pa.ipc.open_file(pa.OSFile(str(folder / EPOCHS.format(chunk=chunk))))
            self._place, self._names = (folder, chunk), self._file.schema.names
        stored = self._file.get_batch(record)
        columns = {
            name: column.to_numpy().copy()
            for name, column in zip(self._names, stored.columns, strict=True)
            if not column.null_count
        }
        if stored.num_rows == n_transits:
            return Astrometry(**columns), None
        transits = Astrometry(**{name: column[:n_transits] for name, column in columns.items()})
        return transits, Astrometry(**{name: x[n_transits:] for name, x in columns.items()})
