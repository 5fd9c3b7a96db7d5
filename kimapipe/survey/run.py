"""One run of a survey: its settings, and the keys of the files that it needs."""

import hashlib
import os
import re
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, Field

from kimapipe.config import Config
from kimapipe.errors import InputError
from kimapipe.fit.fingerprint import ALGORITHM_VERSION
from kimapipe.survey import store
from kimapipe.survey.ladder import Ladder
from kimapipe.survey.store import key_of

_CHUNK_FILES = 1000
_CHUNK_BYTES = 50e6


class Chunk(BaseModel):
    """The inputs of one ingest job: files, or source ids to download."""

    download: bool = False
    count: int
    total_mb: float = 0.0
    largest_mb: float = 0.0
    # In a file of its own, so that no job reads the names of the whole survey.
    listing: list[str] = Field(default_factory=list, exclude=True)


class Run(BaseModel):
    """Fixed when a run starts and saved for its jobs, which never read the user's config."""

    format_version: int = store.FORMAT_VERSION
    config: Config
    chunks: dict[str, Chunk]
    plan_key: str
    fit_keys: dict[str, str]  # by variant
    followup_key: str | None
    key: str

    @property
    def folder(self) -> Path:
        return self.config.out

    @classmethod
    def resolve(cls, config: Config) -> Self:
        """Check what the settings point to, and work out the keys. Nothing is written."""
        config = config.anchored()
        if config.engine == "dnest4":
            from kimapipe.sample.dnest4_engine import require_dnest4

            require_dnest4()
        code = _code_digest()
        companions = _sheet_files(config)
        reading = [code, *_dumped(config, "ingest"), needs_ccds(config)]
        chunks = {
            **dict(_file_chunks(_input_files(config, companions), reading)),
            **dict(_download_chunks(config, reading)),
        }
        plan_key = key_of(
            list(chunks),
            [_signature(path) for path in companions],
            _dumped(config, "target_priors", "batch_size", "engine"),
            [variant.model_dump() for variant in config.fitted.values()],
        )
        fit_keys = {name: _fit_key(config, name) for name in config.fitted}
        followup_key = None
        if Ladder.of(config) and config.followup.enabled:
            followup_key = key_of(
                [fit_keys[name] for name in followup_inputs(config)],
                config.thresholds.detection,
                config.followup.max_keplerians,
                Ladder(config).names,
            )
        return cls(
            config=config.model_copy(update={"inputs": ()}),
            chunks=chunks,
            plan_key=plan_key,
            fit_keys=fit_keys,
            followup_key=followup_key,
            key=key_of(
                plan_key,
                list(fit_keys.values()),
                followup_key,
                _dumped(config, "thresholds", "followup"),
            ),
        )

    @classmethod
    def saved_in(cls, folder: Path) -> Self:
        """The run that was last started in a results folder, wherever that has been moved."""
        if not (folder / store.RUN).exists():
            raise InputError(f"{folder} holds no survey; give the `out` folder of a run")
        saved = store.read_json(folder / store.RUN)
        if saved["format_version"] > store.FORMAT_VERSION:
            raise InputError(f"{folder} was written by a newer kimapipe; upgrade to read it")
        saved["config"]["out"] = folder.absolute()
        return cls.model_validate(saved)

    def start(self) -> int:
        """Claim the folder, and withdraw any tables of other settings. Returns the lock."""
        try:
            lock = store.lock(self.folder / store.RUN_LOCK, wait=False)
        except BlockingIOError:
            raise InputError(
                f"another run is working in {self.folder}; wait for it, or choose another folder"
            ) from None
        with store.sole_writer(self.folder):
            stale = [*self.folder.glob(".*.partial"), *self.folder.glob("store/**/.*.partial")]
            if not self.finished.exists():
                stale += self.folder.glob(store.FINISHED.format(run="*"))
                stale += [self.folder / store.TABLE.format(table=n) for n in store.TABLE_NAMES]
                stale += [self.folder / store.SUMMARY]
            for path in stale:
                path.unlink(missing_ok=True)
            for key, chunk in self.chunks.items():
                store.write_json(self.folder / store.LISTING.format(chunk=key), chunk.listing)
            store.write_text(self.folder / store.RUN, self.model_dump_json(indent=1))
        return lock

    @property
    def finished(self) -> Path:
        """The mark that the tables in the folder are those of this run."""
        return self.folder / store.FINISHED.format(run=self.key)

    def variant_of(self, fit_key: str) -> str:
        """The name of the variant whose files bear a key."""
        for name, key in self.fit_keys.items():
            if key == fit_key:
                return name
        raise InputError("this job belongs to a run whose settings have since been changed")

    def fit_files(self, batch: str, names: list[str] | None = None) -> list[str]:
        """A batch's files of the named variants; by default of all, with the follow-ups."""
        keys = self.fit_keys.values() if names is None else map(self.fit_keys.__getitem__, names)
        files = [store.FITS.format(batch=batch, fit=key) for key in keys]
        if names is None and self.followup_key:
            files.append(store.FOLLOWUP.format(batch=batch, followup=self.followup_key))
        return files


def needs_ccds(config: Config) -> bool:
    return any(variant.per_ccd for variant in config.fitted.values())


def fit_inputs(config: Config, name: str) -> list[str]:
    """The variant that must be fitted first, to tell whether this one is a detection."""
    null = config.null_of(config.fitted[name])
    return [null] if config.samples.keep == "detections" and null and null != name else []


def followup_inputs(config: Config) -> list[str]:
    """The variants that must be fitted before the follow-ups."""
    ladder = Ladder(config)
    return list(dict.fromkeys([*ladder.configured.values(), *fit_inputs(config, ladder.base_name)]))


def slug(name: str) -> str:
    """As much of a variant's name as is safe in a file name."""
    return re.sub(r"[^A-Za-z0-9_]", "_", name)[:40]


def _fit_key(config: Config, name: str) -> str:
    key = key_of(
        ALGORITHM_VERSION,
        config.fit_settings(name, config.fitted[name]).model_dump(),
        config.samples.model_dump(),
        config.null_of(config.fitted[name]),
        [_fit_key(config, null) for null in fit_inputs(config, name)],
    )
    return f"{slug(name)}-{key}"


def _dumped(config: Config, *keys: str) -> list[Any]:
    return list(config.model_dump(mode="json", include=set(keys)).values())


def _code_digest() -> str:
    """Reading and gathering are cheap, so any change to the code has them done again."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def _signature(path: str | Path) -> tuple[str, int, int, int]:
    """What tells that a file may have changed. Unlike mtime, ctime cannot be set back."""
    try:
        status = os.stat(path)  # noqa: PTH116
    except OSError:
        return str(path), 0, 0, 0  # the job that reads it records why
    return str(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _sheet_files(config: Config) -> list[Path]:
    """The target sheet, checked, and the files that it names."""
    if config.targets is None:
        return []
    from kimapipe.read.sheet import read_sheet

    rows = read_sheet(config.targets, config.ingest).values()
    return [config.targets, *(row.rv_file for row in rows if row.rv_file)]


def _input_files(config: Config, companions: list[Path]) -> list[str]:
    """The files under `inputs`, less the survey's own that happen to lie among them."""
    if not config.inputs:
        if config.source_ids is None:
            raise InputError("the survey has no data; give inputs, source_ids or both")
        return []
    from kimapipe.read.files import find_inputs

    found = find_inputs(config.inputs)
    own = {path.resolve() for path in [*companions, config.source_ids] if path}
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
    if config.source_ids is None:
        return
    from kimapipe.read.sheet import read_source_ids

    ids = sorted(read_source_ids(config.source_ids, config.ingest))
    # Asking again for missing sources is a job to be done on every run.
    occasion = time.time() if config.archive.retry_missing else None
    for group in _split([(source_id, 0) for source_id in ids]):
        listing = [source_id for source_id, _ in group]
        key = key_of(reading, _dumped(config, "archive"), listing, occasion)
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
