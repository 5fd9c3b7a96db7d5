"""The planning job: sort the ingested targets by id, settle duplicates, and cut batches."""

import json
import math
import sqlite3
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import groupby, islice
from operator import itemgetter
from pathlib import Path

import numpy as np

from kimapipe.datasets.gaia.table import Astrometry
from kimapipe.read.text import printable
from kimapipe.survey import cost, store
from kimapipe.survey.annotation import Annotator
from kimapipe.survey.batch import Batch, BatchContent, Member, Plan
from kimapipe.survey.epoch_file import EpochReader
from kimapipe.survey.inputs import picked_ids
from kimapipe.survey.run import Run


def make_plan(run: Run) -> None:
    """Write each batch's members, then the plan that lists the batches."""
    folder = run.folder
    # A nameless SQLite database is a temporary file: it sorts any survey in fixed memory.
    with store.sole_writer(folder), closing(sqlite3.connect("")) as database:
        previous = _withdraw_previous(run)
        annotator = Annotator(run)
        _fill(database, run, annotator)
        (n_targets,) = database.execute("SELECT count(DISTINCT id) FROM found").fetchone()
        size = cost.batch_size(run.config, n_targets)
        kept = previous.batches if previous and previous.batch_size == size else []
        members = _members(database, run)
        batches = []
        for length in _batch_lengths(database, size, [batch.first_id for batch in kept]):
            group = [annotator.annotated(each) for same in islice(members, length) for each in same]
            batches.append(_write_batch(database, run, group))
        plan = Plan(size, batches, annotator.warnings(), annotator.unused())
        plan.write(folder / store.PLAN.format(plan=run.plan_key))
    print(f"{n_targets} targets in {len(batches)} batches of at most {size}")


def _withdraw_previous(run: Run) -> Plan | None:
    """Delete the last plan, which this one invalidates, and the ingests of changed inputs."""
    previous = None
    for path in run.folder.glob(store.PLAN.format(plan="*")):
        previous = Plan.read(path)
        path.unlink()
    # An index goes before its epochs, since it is the index that marks an ingest as done.
    for pattern in (store.INDEX, store.EPOCHS, store.DOWNLOADED, store.LISTING):
        for path in run.folder.glob(pattern.format(chunk="*")):
            if path.name.partition(".")[0] not in run.chunks:
                path.unlink()
    return previous


def _indexed(path: Path) -> Iterator[tuple[str, str, str]]:
    """The id, the source and the whole line of each member in the index `path` of an ingest job."""
    with path.open() as index, suppress(ValueError):
        for line in index:
            if line == store.INDEX_END:
                return
            member = json.loads(line)
            yield member["target_id"], member["source"], line
    raise store.DamagedError(path)


def _fill(database: sqlite3.Connection, run: Run, annotator: Annotator) -> None:
    database.execute("CREATE TABLE found (id, source, member)")
    database.execute("CREATE TABLE batched (id, batch)")
    for chunk in run.chunks:
        rows = _indexed(run.folder / store.INDEX.format(chunk=chunk))
        database.executemany("INSERT INTO found VALUES (?, ?, ?)", rows)
    for path in run.folder.glob(store.MEMBERS.format(batch="*")):
        ids = [(each["target_id"], path.parent.name) for each in store.read_json(path)["members"]]
        database.executemany("INSERT INTO batched VALUES (?, ?)", ids)
    database.execute("CREATE INDEX found_by_id ON found (id, source)")
    database.execute("CREATE INDEX batched_by_id ON batched (id)")

    def add(member: Member) -> None:
        row = (member.target_id, member.source, json.dumps(member.stored))
        database.execute("INSERT INTO found VALUES (?, ?, ?)", row)

    for target_id in picked_ids(run.config) or ():
        if not database.execute("SELECT 1 FROM found WHERE id = ?", [target_id]).fetchone():
            reason = "no readable input holds this source; add its file, or set archive.download"
            add(Member(target_id, printable(str(run.config.source_ids)), "failed", reason))
    for member in annotator.without_epochs(i for (i,) in database.execute("SELECT id FROM found")):
        add(member)


def _batch_lengths(database: sqlite3.Connection, size: int, kept_starts: list[str]) -> list[int]:
    """The batches' lengths: even within the last plan's, so a new target disturbs only its own."""
    ids = database.execute("SELECT DISTINCT id FROM found ORDER BY id")
    counts = Counter(bisect_right(kept_starts, target_id, lo=1) for (target_id,) in ids)
    lengths = []
    for count in counts.values():
        parts = math.ceil(count / size)
        lengths += [(count + part) // parts for part in range(parts)]
    return lengths


def _members(database: sqlite3.Connection, run: Run) -> Iterator[list[Member]]:
    """For each id in order, its one target and any unreadable files of that name."""
    rows = database.execute("SELECT id, member FROM found ORDER BY id, source")
    for _, same in groupby(rows, key=itemgetter(0)):
        found = [Member(**json.loads(line)) for _, line in same]
        copies = [member for member in found if member.is_target]
        files = [member for member in found if not member.is_target]
        yield [_settled(copies, run), *files] if len(copies) > 1 else [*copies, *files]


def _settled(copies: list[Member], run: Run) -> Member:
    """One member for a target that was found several times: no guess at which copy is right."""
    first, others = copies[0], copies[1:]
    places = ", ".join(member.source for member in others)
    if all(member.status == "ok" for member in copies):
        reader = EpochReader()
        transits = [member.load(run.folder, reader).transits for member in copies]
        if all(_same_transits(transits[0], other) for other in transits[1:]):
            first.reason = f"duplicated, with the same transits, in {places}"
            return first
    causes = "".join(f" ({member.reason})" for member in copies if member.reason)
    reason = (
        f"duplicated, with different data, in {first.source}, {places}{causes}; "
        "remove or rename all but one"
    )
    return Member(first.target_id, first.source, "failed", reason)


def _same_transits(one: Astrometry, other: Astrometry) -> bool:
    """Whether two sets of transits are equal but for the rounding of the archive's text formats."""
    if len(one) != len(other):
        return False
    small = 1e-3 * one.sigma_mas
    tolerances = {"time_jd": 1e-5, "w_mas": small, "sigma_mas": small, "parallax_factor": 1e-6}
    return bool(np.all(abs(np.sin((one.psi_rad - other.psi_rad) / 2)) <= 1e-6)) and all(
        np.all(abs(getattr(one, name) - getattr(other, name)) <= tolerance)
        for name, tolerance in tolerances.items()
    )


def _write_batch(database: sqlite3.Connection, run: Run, members: list[Member]) -> Batch:
    readable = [member for member in members if member.status == "ok"]
    # The ids are in the key as well, so that batches with nothing to fit do not share one.
    key = store.key_of([member.content for member in readable], members[0].target_id)
    relatives = database.execute(
        "SELECT DISTINCT batch FROM batched WHERE id BETWEEN ? AND ? AND batch != ? ORDER BY batch",
        (members[0].target_id, members[-1].target_id, key),
    )
    BatchContent(members, [batch for (batch,) in relatives]).write(run.folder, key)
    transits = sum(member.n_transits for member in readable)
    return Batch(key, members[0].target_id, len(readable), transits)
