"""The file of ingested measurements: Arrow, with one record batch for each target."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path

import numpy as np
import pyarrow as pa

from kimapipe.data import Astrometry, Target
from kimapipe.survey.store import FORMAT_VERSION, atomically

# A column that a target lacks is null. Files of format 1 have no optional columns at all.
_SCHEMA = pa.schema(
    [
        (each.name, pa.int64() if each.name == "n_ccd" else pa.float64())
        for each in fields(Astrometry)
    ],
    metadata={"format_version": str(FORMAT_VERSION)},
)


class EpochWriter:
    """Appends targets: the transits, then the single CCDs if they were kept."""

    def __init__(self, writer: pa.RecordBatchFileWriter) -> None:
        self._writer = writer
        self._count = 0

    def add(self, target: Target) -> tuple[int, str]:
        """Write a target; return its record's number and a hash of its measurements."""
        parts = [target.transits] if target.ccds is None else [target.transits, target.ccds]
        columns, digest = [], hashlib.sha256()
        for column in _SCHEMA:
            pieces = [getattr(part, column.name) for part in parts]
            if pieces[0] is None:
                columns.append(pa.nulls(sum(map(len, parts)), column.type))
                continue
            columns.append(np.concatenate(pieces).astype(str(column.type)))
            digest.update(column.name.encode() + columns[-1].tobytes())
        self._writer.write_batch(pa.record_batch(columns, schema=_SCHEMA))
        self._count += 1
        return self._count - 1, digest.hexdigest()[:20]


@contextmanager
def writing_epochs(path: Path) -> Iterator[EpochWriter]:
    """Write the file `path`, atomically."""
    with atomically(path) as partial, pa.ipc.new_file(str(partial), _SCHEMA) as writer:
        yield EpochWriter(writer)


class EpochReader:
    """Reads targets from any of a survey's files, keeping the last one open."""

    def __init__(self) -> None:
        self._path: Path | None = None
        self._file: pa.RecordBatchFileReader

    def read(
        self, path: Path, record: int, n_transits: int
    ) -> tuple[Astrometry, Astrometry | None]:
        """The transits and the CCDs of one record."""
        if path != self._path:
            self._file, self._path = pa.ipc.open_file(pa.OSFile(str(path))), path
        stored = self._file.get_batch(record)
        columns = {
            name: column.to_numpy().copy()
            for name, column in zip(stored.schema.names, stored.columns, strict=True)
            if not column.null_count
        }
        transits = Astrometry(**{name: column[:n_transits] for name, column in columns.items()})
        ccds = Astrometry(**{name: column[n_transits:] for name, column in columns.items()})
        return transits, ccds if len(ccds) else None
