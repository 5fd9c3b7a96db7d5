"""The targets that head the report."""

import heapq
from pathlib import Path

from kimapipe.survey.tables import read_rows
from kimapipe.verdict.rows import Row, rank


def ranked(folder: Path, count: int) -> list[Row]:
    """The first `count` rows of `comparison` in a results `folder`, by `rank`."""
    return heapq.nlargest(count, read_rows(folder, "comparison"), key=rank)


def candidates(folder: Path, count: int) -> list[str]:
    """The ids of the targets that get a page."""
    rows = ranked(folder, count)
    return [row["target_id"] for row in rows if row["verdict"] not in (None, "single")]
