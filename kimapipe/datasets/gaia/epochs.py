"""Read epoch astrometry: files of any size and row order in, whole cleaned targets out."""

import tempfile
from collections import defaultdict
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from itertools import repeat
from pathlib import Path
from typing import IO

import numpy as np

from kimapipe.data import Target
from kimapipe.datasets.gaia import measurements
from kimapipe.datasets.gaia.binning import clean_target
from kimapipe.datasets.gaia.measurements import RAW, Conventions, epoch_kind
from kimapipe.errors import InputError
from kimapipe.read.formats import OpenFile, read_blocks, unpack
from kimapipe.read.settings import IngestSettings
from kimapipe.read.table import Block

SOURCES_PER_BUCKET = 128
IN_MEMORY_BYTES = 48 << 20  # of a table's rows, about 600 sources; the rest wait on disk
# The columns of `measurements.constants`.
_CONSTANTS = ("ra_deg", "dec_deg", "colour_error", "nu_eff", "g_mag")


@dataclass(frozen=True)
class Unreadable:
    """A file, a member of a zip or one source (then with its `target_id`) that cannot be used."""

    source: str
    target_id: str | None
    reason: str

    def __str__(self) -> str:
        return f"{', '.join(filter(None, [self.source, self.target_id]))}: {self.reason}"


def read_targets(
    path: str | Path,
    settings: IngestSettings,
    keep_ccds: bool = False,
    only: Container[str] | None = None,
) -> Iterator[Target | Unreadable]:
    """Each source of a file, gzip or zip, in order of first appearance. Bad input never raises.

    A table is read to its end before its first source is given, since any row may belong to any
    source. Meanwhile the rows of a large one wait in a temporary file, so memory stays bounded.
    `only` holds the ids to keep, if not all.
    """
    for file in unpack(Path(path), settings):
        with tempfile.SpooledTemporaryFile(1) as scratch:  # no file until it is needed
            sorter = _Sorter(scratch, file.stem, settings.max_source_rows, only)
            try:
                for block in read_blocks(file, epoch_kind(settings), settings):
                    sorter.add(block)
            except InputError as error:
                yield Unreadable(file.source, None, str(error))
                continue
            for bucket in sorter.buckets():
                # All before any is given, which keeps this code in the processor's cache.
                yield from [_target(file, *each, settings, keep_ccds) for each in bucket]


@dataclass(slots=True)
class _Source:
    number: int
    target_id: str
    table: int
    conventions: Conventions
    ra_deg: float | None = None
    dec_deg: float | None = None
    colour_error: float | None = None
    nu_eff: float | None = None
    g_mag: float | None = None
    rows: int = 0
    problem: str | None = None


def _target(
    file: OpenFile, source: _Source, raw: np.ndarray, settings: IngestSettings, keep_ccds: bool
) -> Target | Unreadable:
    notes: list[tuple[str, str]] = []

    def warn(kind: str, message: str) -> None:
        notes.append((kind, message))

    try:
        if source.problem:
            raise InputError(source.problem)
        with np.errstate(over="ignore", invalid="ignore"):  # such values are dropped and counted
            rows = measurements.convert(raw, source.conventions, settings, warn)
            target = clean_target(
                source.target_id, rows, settings, source.conventions.roles, keep_ccds
            )
        if not len(target.transits):
            counts = ", ".join(f"{reason}: {n}" for reason, n in target.dropped.items() if n)
            raise InputError(f"every transit was dropped ({counts}); check the table's values")
        if len(target.transits) > settings.max_transits:
            raise InputError(
                f"it has {len(target.transits)} transits, far more than any Gaia source; tell "
                "sources apart with a source_id column, or raise ingest.max_transits"
            )
    except InputError as error:
        return Unreadable(file.source, source.target_id or None, str(error))
    constants = {name: getattr(source, name) for name in _CONSTANTS}
    return replace(target, warnings=tuple(notes), **constants)


class _Sorter:
    """A sorter that groups rows by source through a scratch file, a bucket at a time."""

    def __init__(
        self, scratch: IO[bytes], default_id: str, max_rows: int, only: Container[str] | None
    ) -> None:
        self.only = only
        self.scratch = scratch
        self.default_id = default_id
        self.max_rows = max_rows
        self.sources: dict[str, _Source] = {}
        self.room = IN_MEMORY_BYTES
        # By bucket: rows, or their offset and size in the file.
        self.pieces: dict[int, list[np.ndarray | tuple[int, int]]] = defaultdict(list)

    def add(self, block: Block) -> None:
        named = "id" in block.columns
        ids = block.ids("id") if named else [self.default_id] * len(block)
        wanted = [i for i in dict.fromkeys(ids) if self.only is None or i in self.only]
        if not wanted:
            return
        declared = measurements.conventions(block)
        present = {target_id: self._source(target_id, block, declared) for target_id in wanted}
        number_of = {target_id: source.number for target_id, source in present.items()}
        numbers = np.fromiter(map(number_of.get, ids, repeat(-1)), np.int64, len(ids))
        self._note_constants(block, ids, numbers)
        raw = measurements.flatten(block, numbers)
        if numbers.min() < 0:
            raw = raw[raw["source"] >= 0]

        by_number = {source.number: source for source in present.values()}
        for number, count in zip(*np.unique(raw["source"], return_counts=True), strict=True):
            source = by_number[number]
            source.rows += int(count)
            if source.rows > self.max_rows:
                source.problem = (
                    f"it has over {self.max_rows} measurements, more than any Gaia source; "
                    "tell sources apart with a source_id column, or raise ingest.max_source_rows"
                )
                if not named:
                    raise InputError(source.problem)
        if refused := [source.number for source in present.values() if source.problem]:
            raw = raw[~np.isin(raw["source"], refused)]
        self.room -= raw.nbytes
        for bucket, rows in _groups(raw, raw["source"] // SOURCES_PER_BUCKET).items():
            if self.room >= 0:
                self.pieces[bucket].append(rows.view(np.uint8))
            else:
                self.pieces[bucket].append((self.scratch.tell(), rows.nbytes))
                self.scratch.write(rows.view(np.uint8).data)

    def _source(self, target_id: str, block: Block, declared: Conventions) -> _Source:
        source = self.sources.get(target_id)
        if source is None:
            source = _Source(len(self.sources), target_id, block.table, declared)
            self.sources[target_id] = source
            if not target_id:
                place = f"{block.place_word} {block.places[block.ids('id').index('')]}"
                source.problem = f"{place} has no source_id, so it is left out; fill it in"
        elif source.table != block.table:
            source.problem = "several tables of the file give this target; keep one for each id"
        return source

    def _note_constants(self, block: Block, ids: list[str], numbers: np.ndarray) -> None:
        """Give each source the first position and photometry that its rows have."""
        for name, values in zip(_CONSTANTS, measurements.constants(block).T, strict=True):
            known = np.flatnonzero(np.isfinite(values) & (numbers >= 0))
            first = np.unique(numbers[known], return_index=True)[1] if len(known) else known
            for row in known[first]:
                if getattr(self.sources[ids[row]], name) is None:
                    setattr(self.sources[ids[row]], name, float(values[row]))

    def buckets(self) -> Iterator[list[tuple[_Source, np.ndarray]]]:
        """The sources of each bucket in turn, with their rows."""
        sources = list(self.sources.values())
        for bucket, first in enumerate(range(0, len(sources), SOURCES_PER_BUCKET)):
            pieces = map(self._read, self.pieces.pop(bucket, []))
            raw = np.frombuffer(b"".join(pieces), RAW)
            groups = _groups(raw, raw["source"])
            own = sources[first : first + SOURCES_PER_BUCKET]
            yield [(source, groups.get(source.number, raw[:0])) for source in own]

    def _read(self, piece: np.ndarray | tuple[int, int]) -> bytes | memoryview:
        if isinstance(piece, np.ndarray):
            return piece.data
        self.scratch.seek(piece[0])
        return self.scratch.read(piece[1])


def _groups(rows: np.ndarray, labels: np.ndarray) -> dict[int, np.ndarray]:
    labels = np.ascontiguousarray(labels)  # or each pass would go through the whole rows
    if np.any(np.diff(labels) < 0):
        order = np.argsort(labels, kind="stable")
        rows, labels = rows.take(order), labels[order]
    starts = np.flatnonzero(np.diff(labels, prepend=-1))
    return dict(zip(labels[starts].tolist(), np.split(rows, starts[1:]), strict=False))
