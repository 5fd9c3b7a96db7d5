"""Where a survey keeps its files, and how they are written.

Every file that a job makes is named by a key, the hash of all that decides its content. A file
that exists is therefore complete and current, and a changed setting asks for other files.
"""

import fcntl
import hashlib
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

FORMAT_VERSION = 1

# Relative to the results folder. Snakemake reads the braces as wildcards.
REQUEST = "store/requests/{key}.json"
RUN = "store/run.json"
LISTING = "store/inputs/{chunk}.listing.json"
DOWNLOADED = "store/inputs/{chunk}.downloaded.json"
EPOCHS = "store/inputs/{chunk}.arrow"
INDEX = "store/inputs/{chunk}.index.jsonl"
PLAN = "store/plans/{plan}.json"
MEMBERS = "store/batches/{batch}/members.json"
FITS = "store/batches/{batch}/fit-{fit}.parquet"
FOLLOWUP = "store/batches/{batch}/followup-{followup}.parquet"
FINISHED = "store/finished/{run}"
RUN_LOCK = "store/run.lock"
WRITE_LOCK = "store/write.lock"
FIT_LOG = "logs/fit/{fit}/{batch}.log"
FOLLOWUP_LOG = "logs/followup/{followup}/{batch}.log"
DOWNLOADS = "downloads"
TABLE = "{table}.parquet"
SUMMARY = "summary.txt"

TABLE_NAMES = (
    "targets",
    "evidence",
    "followup",
    "multiplicity",
    "parameters",
    "comparison",
    "comparison_by_dataset",
    "limits",
    "warnings",
)


def key_of(*parts: Any) -> str:
    """A short hash of JSON values."""
    text = json.dumps([FORMAT_VERSION, *parts], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A temporary path to write to, which replaces `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield partial
        with partial.open("rb") as written:
            os.fsync(written.fileno())  # or a power cut could leave an empty file under the name
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write atomically, leaving alone a file that already has this content."""
    content = text.encode(errors="replace")
    if not path.exists() or path.read_bytes() != content:
        with atomically(path) as partial:
            partial.write_bytes(content)


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content))


def read_json(path: Path) -> Any:
    return json.loads(path.read_bytes())


def lock(path: Path, wait: bool) -> int:
    """Lock until the descriptor returned is closed or the process dies, however it dies."""
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except OSError:
        os.close(descriptor)
        raise
    return descriptor


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Guard the files not named by a key from jobs that have outlived a killed run."""
    descriptor = lock(folder / WRITE_LOCK, wait=True)
    try:
        yield
    finally:
        os.close(descriptor)
