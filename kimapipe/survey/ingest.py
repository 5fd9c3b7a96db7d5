"""The download and ingest jobs: a chunk of inputs becomes stored epochs and their index."""

import json
from collections.abc import Iterator
from pathlib import Path

from kimapipe.data import Target
from kimapipe.read.epochs import Unreadable, read_targets
from kimapipe.read.files import stem
from kimapipe.read.text import printable
from kimapipe.survey import store
from kimapipe.survey.batch import Member
from kimapipe.survey.epoch_file import writing_epochs
from kimapipe.survey.inputs import needs_ccds
from kimapipe.survey.run import Run


def download_chunk(run: Run, chunk: str) -> None:
    """Fetch the chunk's sources that are not yet in `downloads/`."""
    from kimapipe.archive import download

    ids = store.read_json(run.folder / store.LISTING.format(chunk=chunk))
    downloads = download(ids, run.folder / store.DOWNLOADS, run.config.archive)
    files = [str(path.relative_to(run.folder)) for path in downloads.files]
    content = {"files": files, "missing": downloads.missing}
    store.write_json(run.folder / store.DOWNLOADED.format(chunk=chunk), content)
    print(f"{len(ids)} sources, of which the archive lacks {len(downloads.missing)}")


def ingest_chunk(run: Run, chunk: str) -> None:
    """Read, clean and bin the chunk's targets, one at a time."""
    count = 0
    with (
        store.atomically(run.folder / store.INDEX.format(chunk=chunk)) as partial,
        partial.open("w") as index,
        writing_epochs(run.folder / store.EPOCHS.format(chunk=chunk)) as epochs,
    ):
        for path, found in _read_chunk(run, chunk):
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
                )
            index.write(json.dumps(vars(member)) + "\n")
            count += 1
    print(f"{count} targets or unreadable inputs")


def _read_chunk(run: Run, chunk: str) -> Iterator[tuple[Path, Target | Unreadable]]:
    def read(paths: list[Path]) -> Iterator[tuple[Path, Target | Unreadable]]:
        for path in paths:
            for found in read_targets(path, run.config.ingest, keep_ccds=needs_ccds(run.config)):
                yield path, found

    listing = store.read_json(run.folder / store.LISTING.format(chunk=chunk))
    if not run.chunks[chunk].download:
        yield from read([Path(name) for name in listing])
        return
    downloaded = store.read_json(run.folder / store.DOWNLOADED.format(chunk=chunk))
    wanted, seen = set(listing), set()
    for path, found in read([run.folder / name for name in downloaded["files"]]):
        # A download that was kept from an earlier list may hold other sources too.
        if found.target_id in wanted:
            seen.add(found.target_id)
            yield path, found
    for source_id in sorted(wanted - seen):
        reason = downloaded["missing"].get(source_id, "its download could not be read")
        yield Path(), Unreadable(str(run.config.source_ids), source_id, reason)
