"""One batch's part of some tables. Parts are made side by side, and then only joined."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from kimapipe.survey.batch import Batch
from kimapipe.survey.load import Survey
from kimapipe.survey.store import atomically
from kimapipe.survey.tables import Tables, as_tables
from kimapipe.verdict.rows import Row


@dataclass(frozen=True)
class Parts:
    """The batches' parts of the tables that one job writes."""

    survey: Survey
    pattern: str  # of their files, with the place of the batch's key
    columns: Mapping[str, Sequence[pa.Field]]  # of each table, by its name
    rows: Callable[[Survey, Batch], Iterable[tuple[str, Row]]]  # each with its table's name

    def write(self, key: str) -> None:
        """Store the part of the batch with this `key`: an Arrow stream for each table in turn."""
        (batch,) = (each for each in self.survey.plan.batches if each.key == key)
        options = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
        with atomically(self._path(batch)) as partial, partial.open("wb") as file:
            for table in self._made(batch).values():
                with pa.ipc.new_stream(file, table.schema, options=options) as stream:
                    stream.write_table(table)

    def __iter__(self) -> Iterator[Tables]:
        """The part of each batch in turn. One that no job has stored is made here."""
        for batch in self.survey.plan.batches:
            if not (path := self._path(batch)).exists():
                yield self._made(batch)
                continue
            with pa.OSFile(str(path)) as file:
                yield {name: pa.ipc.open_stream(file).read_all() for name in self.columns}

    def _path(self, batch: Batch) -> Path:
        return self.survey.folder / self.pattern.format(batch=batch.key)

    def _made(self, batch: Batch) -> Tables:
        return as_tables(self.columns, self.rows(self.survey, batch))
