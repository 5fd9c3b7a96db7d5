"""Download epoch astrometry from the Gaia archive's DataLink service, and keep it.

Each reply is kept as one zip, beside a record of the ids it holds and lacks. The record is written
last, so an interrupted download leaves nothing that a later run would trust.
"""

import hashlib
import json
import logging
import os
import re
import socket
from collections.abc import Iterable
from http.client import HTTPException
from pathlib import Path
from time import sleep
from typing import Any, Literal, NamedTuple

from pydantic import Field

from kimapipe.errors import InputError
from kimapipe.read.settings import IngestSettings
from kimapipe.settings import Settings

log = logging.getLogger(__name__)


class ArchiveSettings(Settings):
    """Downloading from the Gaia archive."""

    url: str = Field("https://gea.esac.esa.int/", pattern=r"^https?://[^/:]+(:\d+)?/?$")
    """The archive's server."""

    release: str = "Gaia DR4"
    """The data release, as the archive spells it."""

    data_structure: str = "DATAMODEL_GAIA"
    """DataLink's name for the layout of its reply."""

    format: Literal["votable", "votable_plain", "fits", "csv", "ecsv"] = "votable"
    """The file format to ask for."""

    ids_per_call: int = Field(50, gt=0)
    """Source ids in one request."""

    retries: int = Field(4, ge=0)
    """Further attempts after a request fails."""

    backoff_s: float = Field(5.0, ge=0)
    """Seconds before the first retry; each further one waits twice as long."""

    timeout_s: float = Field(300.0, gt=0)
    """Seconds of silence from the server after which a request fails."""

    retry_missing: bool = False
    """Ask again for the ids that the archive lacked in an earlier run."""


class Downloads(NamedTuple):
    """The files that hold the sources asked for, and why the others are in none."""

    files: list[Path]
    missing: dict[str, str]


class ArchiveError(InputError):
    """The archive gave no usable reply. What was downloaded before is kept."""


def download(source_ids: Iterable[str], folder: Path, settings: ArchiveSettings) -> Downloads:
    """Fetch the sources that `folder` does not hold yet.

    A file may also hold sources that an earlier call asked for. Raises `ArchiveError` when a
    request fails on every attempt: an outage says nothing of which sources exist.
    """
    wanted = list(dict.fromkeys(map(str, source_ids)))
    for source_id in wanted:
        if not re.fullmatch("[1-9][0-9]{0,18}", source_id):
            raise InputError(f"{source_id!r} is not a Gaia source id; give its digits alone")
    store = _Store(Path(folder), settings)
    absent = [i for i in wanted if i not in store.file_of and i not in store.lacking]
    for start in range(0, len(absent), settings.ids_per_call):
        ids = absent[start : start + settings.ids_per_call]
        # A reply may be partial, so ask for the rest until a reply adds nothing.
        while ids and store.add(ids):
            ids = [i for i in ids if i not in store.file_of]
        done = min(start + settings.ids_per_call, len(absent))
        log.info("Asked the archive for %d of %d sources.", done, len(absent))
    reason = f"the archive has no epoch astrometry of this source in {settings.release}"
    return Downloads(
        sorted({store.file_of[i] for i in wanted if i in store.file_of}),
        {i: reason for i in wanted if i not in store.file_of},
    )


class _Store:
    """The downloads of one release."""

    def __init__(self, folder: Path, settings: ArchiveSettings) -> None:
        self.settings = settings
        self.folder = folder / re.sub(r"\W+", "_", settings.release)
        self.file_of: dict[str, Path] = {}
        self.lacking: set[str] = set()
        for record in sorted(self.folder.glob(".*.json")):
            self._remember(json.loads(record.read_text(encoding="utf-8")))

    def _remember(self, record: dict[str, Any]) -> None:
        file = self.folder / record["file"]
        if record["holds"] and file.is_file() and file.stat().st_size == record["bytes"]:
            self.file_of.update(dict.fromkeys(record["holds"], file))
        if record["url"] == self.settings.url and not self.settings.retry_missing:
            self.lacking.update(record["lacks"])

    def add(self, ids: list[str]) -> bool:
        """Ask for `ids` and keep the reply. Returns whether it held any of them."""
        self.folder.mkdir(parents=True, exist_ok=True)
        name = hashlib.sha256(",".join(ids).encode()).hexdigest()[:20]
        partial = self.folder / f".{name}.{os.getpid()}.part"
        try:
            holds = _fetch(ids, partial, self.settings)
            record = {
                "url": self.settings.url,
                "file": f"{name}.zip",
                "bytes": partial.stat().st_size,
                "holds": holds,
                "lacks": [] if holds else ids,
            }
            if holds:
                _publish(partial, self.folder / f"{name}.zip")
            partial.write_text(json.dumps(record), encoding="utf-8")
            _publish(partial, self.folder / f".{name}.json")
        finally:
            partial.unlink(missing_ok=True)
        self._remember(record)
        return bool(holds)


def _publish(partial: Path, final: Path) -> None:
    with partial.open("rb+") as file:
        os.fsync(file.fileno())
    partial.replace(final)


def _fetch(ids: list[str], file: Path, settings: ArchiveSettings) -> list[str]:
    """Download to `file`, with retries, and return which of `ids` it holds."""
    client = _client(settings)
    request = {
        "ID": ",".join(ids),
        "RELEASE": settings.release,
        "RETRIEVAL_TYPE": "EPOCH_ASTROMETRY",
        "DATA_STRUCTURE": settings.data_structure,
        "FORMAT": settings.format,
        "VALID_DATA": "false",
        "USE_ZIP_ALWAYS": "true",
    }
    for attempt in range(settings.retries + 1):
        usual_timeout = socket.getdefaulttimeout()
        socket.setdefaulttimeout(settings.timeout_s)  # the client has no timeout of its own
        try:
            client.load_data(params_dict=request, output_file=str(file))
            held = _sources_in(file)
            if held and held.isdisjoint(ids):
                raise InputError(f"the reply holds other sources, such as {min(held)}")
            return [i for i in ids if i in held]
        except (OSError, HTTPException, InputError) as error:
            problem = " ".join(str(error).split())[:300] or type(error).__name__
        finally:
            socket.setdefaulttimeout(usual_timeout)
        if attempt < settings.retries:
            wait = settings.backoff_s * 2**attempt
            log.warning("The archive request failed (%s); trying again in %g s.", problem, wait)
            sleep(wait)
    raise ArchiveError(
        f"{settings.url}: {settings.retries + 1} requests for the sources from {ids[0]} on failed "
        f"({problem}). Earlier downloads are kept: run again later, or check archive.release, "
        "archive.data_structure and archive.ids_per_call"
    )


def _client(settings: ArchiveSettings) -> Any:
    # This is the client behind `astroquery.gaia.Gaia.load_data`. That module is avoided because
    # importing it contacts ESA, whatever the URL, and it unpacks replies in the working folder.
    try:
        from astroquery.utils.tap import TapPlus
    except ImportError:
        raise InputError("downloading needs astroquery; run: pip install astroquery") from None
    return TapPlus(
        url=settings.url, server_context="data-server", tap_context="tap", data_context="data"
    )


def _sources_in(file: Path) -> set[str]:
    """Read a reply to its end, which is the only proof that it is whole."""
    import zipfile

    from kimapipe.read.epochs import Unreadable, read_targets

    if not file.stat().st_size:
        return set()
    if not zipfile.is_zipfile(file):
        raise InputError("the reply is not a complete zip")
    held = set()
    for item in read_targets(file, IngestSettings()):
        if item.target_id is not None:
            held.add(item.target_id)
        elif isinstance(item, Unreadable) and not item.empty:
            raise InputError(f"the reply cannot be read: {item.reason}")
    return held
