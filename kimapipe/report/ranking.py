"""The targets that head the report."""

import heapq
import math
from pathlib import Path

from kimapipe.survey.tables import read_rows
from kimapipe.verdict.rows import Row


def _strength(row: Row) -> float:
    """The ln Bayes factor of the best signal against the single star."""
    factors = (x for key, x in row.items() if key.endswith("_vs_single") and x is not None)
    return max(factors, default=-math.inf)


def ranked(folder: Path, count: int) -> list[Row]:
    """The first rows of `comparison` by rank: secure, then Keplerian, then by strength."""
    return heapq.nlargest(
        count,
        read_rows(folder, "comparison"),
        key=lambda row: (row["secure"], row["verdict"] == "keplerian", _strength(row)),
    )


def candidates(folder: Path, count: int) -> list[str]:
    """The ids of the targets that get a page."""
    rows = ranked(folder, count)
    return [row["target_id"] for row in rows if row["verdict"] not in (None, "single")]
