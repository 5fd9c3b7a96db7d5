"""A survey's inputs: which files and source ids it has, cut into the chunks of the ingest jobs."""

import os
import time
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel, Field

from kimapipe.config.survey import Config
from kimapipe.datasets.gaia.dataset import AlongScan
from kimapipe.errors import InputError
from kimapipe.read.formats import readme_of
from kimapipe.read.reader import SheetRow
from kimapipe.survey.store import code_digest, key_of
from kimapipe.targets.sheet import read_sheet, read_source_ids, readers

_CHUNK_FILES = 1000
_CHUNK_BYTES = 250e6  # seconds of work in the quickest format, which hides the start of its job


class Chunk(BaseModel):
    """The inputs of one ingest job: files, or source ids to download."""

    download: bool = False
    count: int
    total_mb: float = 0.0
    largest_mb: float = 0.0
    # In a file of its own, so that no job reads the names of the whole survey.
    listing: list[str] = Field(default_factory=list, exclude=True)


class Inputs(NamedTuple):
    """What a survey reads."""

    config: Config  # with the default variants for these data
    chunks: dict[str, Chunk]  # by the key of all that decides their ingested content
    key: str  # of all that the plan reads: the chunks, the sheet and the files that it names
    files: list[str]  # every file that is read, so that no result can replace one


def list_inputs(config: Config) -> Inputs:
    """Check what the anchored settings point to, and cut it into chunks. Nothing is written."""
    rows = read_sheet(config.targets, config.ingest) if config.targets else {}
    kinds = [name for name, each in readers(config.ingest).items() if each.has_data(config, rows)]
    kinds += [AlongScan.name] * bool(config.inputs or config.source_ids)
    if not kinds:
        raise InputError(
            "the survey has no data; give inputs, source_ids, hgca or a target sheet with rv_file"
        )
    config = config.for_data(kinds)
    companions = _sheet_files(config, rows)
    reading = [code_digest(), config.dumped("ingest"), needs_ccds(config)]
    lists = list(filter(None, [config.source_ids, config.mass_magnitude, config.colour_magnitude]))
    files = _input_files(config, companions + lists)
    if (picked := picked_ids(config)) is not None:
        reading.append(key_of(sorted(picked)))
    chunks = {**dict(_file_chunks(files, reading)), **dict(_download_chunks(config, reading))}
    key = key_of(list(chunks), [_signature(path) for path in companions])
    return Inputs(config, chunks, key, [*files, *map(str, companions + lists)])


def needs_ccds(config: Config) -> bool:
    """Whether any variant of a `config` fits single CCDs."""
    return any(variant.per_ccd for variant in config.fitted.values())


def picked_ids(config: Config) -> set[str] | None:
    """The sources to take out of the input files; None for all."""
    if config.source_ids is None or config.archive.download:
        return None
    return set(read_source_ids(config.source_ids, config.ingest))


def _signature(path: str | Path) -> tuple[str, int, int, int]:
    """A file's name, size and times. Unlike mtime, ctime cannot be set back."""
    try:
        status = os.stat(path)  # noqa: PTH116
    except OSError:
        return str(path), 0, 0, 0  # the job that reads it records why
    return str(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _sheet_files(config: Config, rows: Mapping[str, SheetRow]) -> list[Path]:
    """The target sheet of a `config`, and the files that its `rows` and kinds of data read."""
    fitted = {kind.name: name for name, v in reversed(config.fitted.items()) for kind in v.kinds}
    shared = [
        path
        for name, reader in readers(config.ingest).items()
        for path in reader.check(config, rows, fitted.get(name))
    ]
    named = (file for row in rows.values() for files in row.files.values() for file in files)
    files = dict.fromkeys(file.path for file in named)
    readmes = filter(Path.is_file, dict.fromkeys(map(readme_of, files)))
    return [*filter(None, [config.targets]), *files, *readmes, *shared]


def _input_files(config: Config, companions: list[Path]) -> list[str]:
    """The files under `inputs`, less the survey's own that happen to lie among them."""
    if not config.inputs:
        if config.source_ids and not config.archive.download:
            raise InputError("archive.download is false; give the inputs to pick source_ids from")
        return []
    from kimapipe.read.files import find_inputs

    found = find_inputs(config.inputs)
    own = {path.resolve() for path in companions}
    own_names = {path.name for path in own}
    results = []
    for folder in filter(Path.is_dir, config.inputs):
        if config.out == folder.resolve():
            raise InputError(
                f"{folder} is both an input and out; give the results their own folder"
            )
        if config.out.is_relative_to(folder.resolve()):
            inside = config.out.relative_to(folder.resolve())
            results += [f"{folder / inside}/", f"{config.out}/"]
    prefixes = tuple(results)
    return [
        path
        for path in found
        if not path.startswith(prefixes)
        and not (path.rpartition(os.sep)[2] in own_names and Path(path).resolve() in own)
    ]


def _file_chunks(files: list[str], reading: list[Any]) -> Iterator[tuple[str, Chunk]]:
    for group in _split(sorted(map(_signature, files))):
        sizes = [size / 1e6 for _, size, _, _ in group]
        chunk = Chunk(
            count=len(group),
            total_mb=sum(sizes),
            largest_mb=max(sizes),
            listing=[name for name, *_ in group],
        )
        yield key_of(reading, group), chunk


def _download_chunks(config: Config, reading: list[Any]) -> Iterator[tuple[str, Chunk]]:
    if config.source_ids is None or not config.archive.download:
        return
    ids = sorted(read_source_ids(config.source_ids, config.ingest))
    # Asking again for missing sources is a job to be done on every run.
    occasion = time.time() if config.archive.retry_missing else None
    for group in _split([(source_id, 0) for source_id in ids]):
        listing = [source_id for source_id, _ in group]
        key = key_of(reading, config.dumped("archive"), listing, occasion)
        yield key, Chunk(download=True, count=len(listing), listing=listing)


def _split(items: list[Any]) -> Iterator[list[Any]]:
    """Cut sorted (name, size, ...) into chunks that mostly survive the adding of an item."""
    small = len(items) <= _CHUNK_FILES and sum(item[1] for item in items) <= _CHUNK_BYTES
    if small or len(items) == 1:
        yield from filter(None, [items])
        return
    # The cut falls near the middle, at a place chosen by the names and not by their count.
    margin = max(1, len(items) // 3)
    cut = min(
        range(margin, len(items) - margin + 1),
        key=lambda place: zlib.crc32(items[place][0].encode(errors="replace")),
    )
    yield from _split(items[:cut])
    yield from _split(items[cut:])
