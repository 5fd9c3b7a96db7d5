"""The download and ingest jobs: a chunk of inputs becomes stored epochs and their index."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from kimapipe.archive import ASTROMETRY, VELOCITIES, Downloads, download
from kimapipe.data import Target
from kimapipe.datasets.gaia.epochs import Unreadable, read_targets
from kimapipe.read.files import stem
from kimapipe.read.text import printable
from kimapipe.survey import store
from kimapipe.survey.batch import Member
from kimapipe.survey.epoch_file import writing_epochs
from kimapipe.survey.inputs import needs_ccds, picked_ids
from kimapipe.survey.lock import Lock
from kimapipe.survey.run import Run


def download_chunk(run: Run, chunk: str) -> None:
    """Fetch the chunk's sources that are not yet in `downloads/`."""
    ids = store.read_json(run.folder / store.LISTING.format(chunk=chunk))
    folder, settings = run.folder / store.DOWNLOADS, run.config.archive

    def fetched(ids: list[str], product: str) -> Downloads:
        lines: list[str] = []

        def report(line: str) -> None:
            lines.append(line)
            print(line, flush=True)

        downloads = download(ids, folder, settings, product, report)
        for line in lines[-1:]:
            print(f"kimapipe: {line}", file=sys.stderr)  # which the user sees, unlike the log
        return downloads

    # One job at a time, to spare the archive, even if Snakemake has not been told so.
    with Lock(run.folder / store.DOWNLOAD_LOCK, wait=True):
        epochs = fetched(ids, ASTROMETRY)
        rvs = fetched(list(epochs.file_of), VELOCITIES).file_of if settings.velocities else {}
    content = {
        "files": [str(path.relative_to(run.folder)) for path in epochs.files],
        "missing": epochs.missing,
        "velocities": {i: str(path.relative_to(run.folder)) for i, path in rvs.items()},
    }
    store.write_json(run.folder / store.DOWNLOADED.format(chunk=chunk), content)
    print(f"{len(ids)} sources, of which the archive lacks {len(epochs.missing)}")


def ingest_chunk(run: Run, chunk: str) -> None:
    """Read, clean and bin the chunk's targets, one at a time."""
    count, downloaded = 0, {}
    if run.chunks[chunk].download:
        downloaded = store.read_json(run.folder / store.DOWNLOADED.format(chunk=chunk))
    rvs = downloaded.get("velocities", {})
    with (
        store.atomically(run.folder / store.INDEX.format(chunk=chunk)) as partial,
        partial.open("w") as index,
        writing_epochs(run.folder / store.EPOCHS.format(chunk=chunk)) as epochs,
    ):
        for path, found in _read_chunk(run, chunk, downloaded):
            if isinstance(found, Unreadable):
                member = Member(
                    target_id=found.target_id or stem(found.source),
                    source=printable(str(found.source)),
                    status="failed",
                    reason=printable(found.reason),
                    is_target=found.target_id is not None,
                )
            else:
                record, digest = epochs.add(found)
                member = Member(
                    target_id=found.target_id,
                    source=printable(str(path)),
                    chunk=chunk,
                    record=record,
                    digest=digest,
                    n_transits=len(found.transits),
                    n_ccds=int(found.transits.n_ccd.sum()),
                    dropped={reason: int(n) for reason, n in found.dropped.items() if n},
                    ra_deg=found.ra_deg,
                    dec_deg=found.dec_deg,
                    colour_error=found.colour_error,
                    crowding=found.crowding,
                    g_mag=found.g_mag,
                    nu_eff=found.nu_eff,
                    warnings=[
                        (kind, printable(f"{path}: {text}")) for kind, text in found.warnings
                    ],
                    downloads={"rv": rvs[found.target_id]} if found.target_id in rvs else {},
                )
            index.write(json.dumps(member.stored) + "\n")
            count += 1
        index.write(store.INDEX_END)
    print(f"{count} targets or unreadable inputs")


def _read_chunk(
    run: Run, chunk: str, downloaded: dict[str, Any]
) -> Iterator[tuple[Path, Target | Unreadable]]:
    settings = run.config.ingest
    if run.chunks[chunk].download:  # the archive's columns have their own names
        settings = settings.model_copy(update={"epoch_columns": None})

    def read(
        paths: list[Path], only: set[str] | None
    ) -> Iterator[tuple[Path, Target | Unreadable]]:
        for path in paths:
            for found in read_targets(path, settings, needs_ccds(run.config), only):
                yield path, found

    listing = store.read_json(run.folder / store.LISTING.format(chunk=chunk))
    if not run.chunks[chunk].download:
        yield from read([Path(name) for name in listing], picked_ids(run.config))
        return
    wanted, seen = set(listing), set()
    # A download that was kept from an earlier list may hold other sources too.
    for path, found in read([run.folder / name for name in downloaded["files"]], wanted):
        if found.target_id in wanted:
            seen.add(found.target_id)
            yield path, found
    for source_id in sorted(wanted - seen):
        reason = downloaded["missing"].get(source_id, "its download could not be read")
        yield Path(), Unreadable(str(run.config.source_ids), source_id, reason)
