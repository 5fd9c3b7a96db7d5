"""Fetch the sources that are not yet on disk, and keep them.

Each reply is kept as one file, beside a record of the ids it holds and lacks. The record is written
last, so an interrupted download leaves nothing that a later run would trust.
"""

import hashlib
import json
import logging
import os
import re
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from kimapipe.archive.request import GZIP_START, MESSAGE_BYTES, TooSlow, fetch, message_in
from kimapipe.archive.settings import ArchiveSettings
from kimapipe.errors import InputError
from kimapipe.read.settings import IngestSettings

log = logging.getLogger(__name__)

# DataLink's retrieval types.
ASTROMETRY = "EPOCH_ASTROMETRY"
VELOCITIES = "EPOCH_PARAMETERS_RVS_SINGLE"
_TITLES = {ASTROMETRY: "epoch astrometry", VELOCITIES: "epoch velocities"}


class Downloads(NamedTuple):
    """The file that holds each source asked for, and why the others are in none."""

    file_of: dict[str, Path]
    missing: dict[str, str]

    @property
    def files(self) -> list[Path]:
        return sorted(set(self.file_of.values()))


def download(
    source_ids: Iterable[str],
    folder: Path,
    settings: ArchiveSettings,
    product: str = ASTROMETRY,
    report: Callable[[str], None] = log.info,
) -> Downloads:
    """Fetch `product` for the sources that `folder` does not hold yet, and `report` the rate.

    A file may also hold sources that an earlier call asked for. Raises `ArchiveError` when a
    request fails on every attempt: an outage says nothing of which sources exist.
    """
    wanted = list(dict.fromkeys(map(str, source_ids)))
    for source_id in wanted:
        if not re.fullmatch("[1-9][0-9]{0,18}", source_id):
            raise InputError(f"{source_id!r} is not a Gaia source id; give its digits alone")
    store = _Store(Path(folder), settings, product)
    absent = [i for i in wanted if i not in store.file_of and i not in store.lacking]
    started, size, done = time.perf_counter(), settings.ids_per_call, 0
    while done < len(absent):
        group = absent[done : done + size]
        try:
            # A reply may be partial, so ask for the rest until a reply adds nothing.
            while (ids := [i for i in group if i not in store.file_of]) and store.add(ids):
                pass
        except TooSlow:
            size = len(ids) // 2
            log.warning("A request for %d sources timed out; asking for %d.", len(ids), size)
            continue
        done += len(group)
        seconds = time.perf_counter() - started
        report(
            f"Asked for the {_TITLES[product]} of {done} of {len(absent)} sources: "
            f"{done / seconds:.2f} sources/s, {store.new_bytes / 1e6 / seconds:.2f} MB/s"
        )
    reason = f"the archive has no {_TITLES[product]} of this source in {settings.release}"
    return Downloads(
        {i: store.file_of[i] for i in wanted if i in store.file_of},
        {i: reason for i in wanted if i not in store.file_of},
    )


def _form(settings: ArchiveSettings, product: str) -> dict[str, str]:
    """The form of a DataLink request, without its ids."""
    return {
        "VALID_DATA": "false",
        "RELEASE": settings.release,
        "DATA_STRUCTURE": settings.data_structure,
        "FORMAT": settings.format,
        "RETRIEVAL_TYPE": product,
        "USE_ZIP_ALWAYS": "true",
    }


class _Store:
    """The downloads that one server gave for one kind of request."""

    def __init__(self, folder: Path, settings: ArchiveSettings, product: str) -> None:
        self.settings = settings
        self.form = _form(settings, product)
        self.folder = folder / re.sub(r"\W+", "_", settings.release)
        self.file_of: dict[str, Path] = {}
        self.lacking: set[str] = set()
        self.new_bytes = 0
        for record in sorted(self.folder.glob(".*.json")):
            try:
                self._remember(json.loads(record.read_bytes()))
            except ValueError:
                log.warning("%s is damaged; its sources will be asked for again.", record)
                record.unlink()

    def _remember(self, record: dict[str, Any]) -> None:
        # Version 0.1 did not record its form, and took a cut reply for an empty one.
        form = record.get("form") or _form(
            ArchiveSettings(release=self.settings.release), ASTROMETRY
        )
        if form != self.form or record["url"].rstrip("/") != self.settings.url.rstrip("/"):
            return
        file = self.folder / record["file"]
        if record["holds"] and file.is_file() and file.stat().st_size == record["bytes"]:
            self.file_of.update(dict.fromkeys(record["holds"], file))
        if not self.settings.retry_missing and ("form" in record or record["bytes"]):
            self.lacking.update(record["lacks"])

    def add(self, ids: list[str]) -> bool:
        """Ask for `ids` and keep the reply. Returns whether it held any of them."""
        self.folder.mkdir(parents=True, exist_ok=True)
        form = self.form | {"ID": ",".join(ids)}
        name = hashlib.sha256(json.dumps([self.settings.url, form]).encode()).hexdigest()[:20]
        part = self.folder / f".{name}.{os.getpid()}.part"
        try:
            holds = fetch(form, part, self.settings, partial(_held, ids, form["RETRIEVAL_TYPE"]))
            self.new_bytes += part.stat().st_size
            record = {
                "url": self.settings.url,
                "form": self.form,
                "file": f"{name}.zip",
                "bytes": part.stat().st_size,
                "holds": holds,
                "lacks": [] if holds else ids,
            }
            if holds:
                _publish(part, self.folder / f"{name}.zip")
            part.write_text(json.dumps(record), encoding="utf-8")
            _publish(part, self.folder / f".{name}.json")
        finally:
            part.unlink(missing_ok=True)
        self._remember(record)
        return bool(holds)


def _publish(part: Path, final: Path) -> None:
    with part.open("rb+") as file:
        os.fsync(file.fileno())
    part.replace(final)


def _held(ids: list[str], product: str, reply: Path) -> list[str]:
    """Which of `ids` a reply holds. It is read to its end, the only proof that it is whole."""
    import zipfile

    from kimapipe.datasets.gaia import measurements
    from kimapipe.datasets.velocities import rv_columns
    from kimapipe.read.formats import read_blocks, unpack
    from kimapipe.read.table import NoRows, OtherTable

    with reply.open("rb") as stream:
        start = stream.read(MESSAGE_BYTES)
    if not start:
        return []
    if start.startswith(b"PK") and not zipfile.is_zipfile(reply):
        raise InputError("the reply is not a complete zip")
    if not start.startswith((b"PK", GZIP_START)):
        raise InputError(f"in place of data, the server says: {message_in(start)}")
    kind = measurements.EPOCHS if product == ASTROMETRY else rv_columns.VELOCITIES
    held = set()
    for file in unpack(reply, IngestSettings()):
        text = b""
        if not isinstance(file.content, InputError):
            text = file.content.read(MESSAGE_BYTES)
            file.content.seek(0)
        try:
            for block in read_blocks(file, kind, IngestSettings()):
                held |= set(block.ids("id")) if "id" in block.columns else {file.stem}
        except NoRows:
            continue
        except InputError as error:
            is_prose = isinstance(error, OtherTable) and len(text) < 2000
            raise InputError(
                f"in place of data, the server says: {message_in(text)}"
                if is_prose
                else f"the reply cannot be read: {error}"
            ) from None
    if held and held.isdisjoint(ids):
        raise InputError(f"the reply holds other sources, such as {min(held)}")
    return [i for i in ids if i in held]
