"""Where a survey keeps its files, and how they are written.

Every file that a job makes is named by a key, the hash of all that decides its content. A file
that exists is therefore complete and current, and a changed setting asks for other files.
"""

import hashlib
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from kimapipe.errors import InputError
from kimapipe.simd import _source
from kimapipe.survey.lock import Lock
from kimapipe.version import source_digest

FORMAT_VERSION = 3
_KEY_SALT = 1  # fixed, so that the keys in a folder of any format can be worked out again
_PARTIAL = "." + "[0-9a-f]" * 32 + ".partial"

# Relative to the results folder. Snakemake reads the braces as wildcards.
REQUEST = "store/requests/{key}.json"
TICKET = "store/requests/{name}.ticket"
RUN = "store/run.json"
LISTING = "store/inputs/{chunk}.listing.json"
DOWNLOADED = "store/inputs/{chunk}.downloaded.json"
EPOCHS = "store/inputs/{chunk}.arrow"
INDEX = "store/inputs/{chunk}.index.jsonl"
PLAN = "store/plans/{plan}.json"
MEMBERS = "store/batches/{batch}/members.json"
SCREEN = "store/batches/{batch}/screen-{screen}.json"
FITS = "store/batches/{batch}/fit-{fit}.parquet"
FOLLOWUP = "store/batches/{batch}/followup-{followup}.parquet"
VETTING = "store/batches/{batch}/vetting-{followup}.parquet"  # written by the follow-up job
TABLES_PART = "store/parts/tables-{key}-{batch}.arrows"  # parts are deleted once they are joined
POPULATION_PART = "store/parts/population-{key}-{batch}.arrows"
ALL_FITTED = "store/parts/fitted-{key}-{batch}"
RETRY = "store/retry/{batch}.{attempt}"  # that attempt at the batch lost a fit by accident
PROGRESS = "store/progress/{batch}-{file}.json"
FAILURE = "store/failures/{name}.txt"
FINISHED = "store/finished/{run}"
WANTED = "store/requests/{product}"
WRITTEN = "store/written.json"
RUN_LOCK = "store/locks/run"
START_LOCK = "store/locks/start"
DOWNLOAD_LOCK = "store/locks/download"
WRITE_LOCK = "store/locks/write"
SNAKEMAKE_LOG = "logs/snakemake/{name}.log"
SCREEN_LOG = "logs/screen/{screen}/{batch}.log"
FIT_LOG = "logs/fit/{fit}/{batch}.log"
FOLLOWUP_LOG = "logs/followup/{followup}/{batch}.log"
DOWNLOADS = "downloads"
TABLE = "{table}.parquet"
SUMMARY = "summary.txt"

INDEX_END = "end\n"  # the last line of an index, which shows that no other is missing

TABLE_NAMES = (
    "targets",
    "evidence",
    "followup",
    "multiplicity",
    "parameters",
    "comparison",
    "comparison_by_dataset",
    "comparison_by_null",
    "vetting",
    "posterior_modes",
    "limits",
    "warnings",
    "screen",
    "known_planets",
)


class DamagedError(InputError):
    """A file that kimapipe stored cannot be read."""

    def __init__(self, path: Path) -> None:
        super().__init__(f"{path} is damaged; delete it and run the survey again, which remakes it")


def key_of(*parts: Any) -> str:
    """A short hash of JSON values."""
    text = json.dumps([_KEY_SALT, *parts], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def code_digest() -> list[str]:
    """Hashes of all of kimapipe's code. Whatever is cheap to do again is redone when it changes."""
    return [_source.DIGEST, source_digest("**/*.py")]


def remove_partial_files(folder: Path) -> None:
    """Delete what `atomically` left in a results `folder` when a process was killed."""
    for pattern in (_PARTIAL, f"store/**/{_PARTIAL}", f"report/**/{_PARTIAL}"):
        for path in list(folder.glob(pattern)):
            path.unlink(missing_ok=True)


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
    """Write some `content` as the JSON file `path`, atomically."""
    write_text(path, json.dumps(content))


def read_json(path: Path) -> Any:
    """The content of the JSON file `path`."""
    try:
        return json.loads(path.read_bytes())
    except ValueError:
        raise DamagedError(path) from None


def sole_writer(folder: Path) -> Lock:
    """Guard a results `folder`'s files not named by a key from jobs that outlived a killed run."""
    return Lock(folder / WRITE_LOCK, wait=True)
