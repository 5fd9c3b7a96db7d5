"""What it takes to read a results folder of format version 1."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from kimapipe.summary.masses import has_parallax, mass_function_of, orbit_sample
from kimapipe.summary.result import DENSITY_CELL_DEX, Density, FitResult, Limit, OrbitSample

VERSION = "0.1.0"

_SUMMARY = re.compile(rb"\d+ targets, \d+ fits, \d+ follow-ups, [\d.]+ CPU seconds\nVerdicts: ")
_PAGE_STAMP = re.compile(r"\.[0-9a-f]{20}")


def migrated(fit: FitResult) -> FitResult:
    """A `fit` of format 1 as it would be stored today, but for its mass functions."""
    densities = {each.n_keplerians: each for each in fit.densities}
    return replace(
        fit,
        kimapipe_version=VERSION,
        orbit_samples=tuple(_orbit_samples(fit)),
        retry=fit.status == "failed" and "sampler.max_seconds" not in fit.reason,
        a0_limit_errors=(math.nan,) * len(fit.limits),
        limits=tuple(_unless_excluded(row, densities.get(row.n_keplerians)) for row in fit.limits),
    )


def _orbit_samples(fit: FitResult) -> Iterator[OrbitSample]:
    """The samples of the orbits of a `fit`, if it kept its draws and has a parallax."""
    if not (fit.draws and has_parallax(fit.draws["parallax"])):
        return
    for n in (row.component for row in fit.parameters if row.parameter == "period"):
        present = np.isfinite(fit.draws[f"period_{n}"])
        if present.any():
            draws = {name: column[present] for name, column in fit.draws.items()}
            yield orbit_sample(draws, mass_function_of(draws, n), n)


def _unless_excluded(limit: Limit, density: Density | None) -> Limit:
    """No `limit` where it lies outside the posterior's `density`, and so came from the prior."""
    if density is None:
        return limit
    low, high = np.log10([limit.period_lo, limit.period_hi]) / DENSITY_CELL_DEX
    cells = zip(density.period_cell, density.a0_cell, strict=True)
    tops = [10 ** ((a0 + 1) * DENSITY_CELL_DEX) for period, a0 in cells if low - 1 < period < high]
    if tops and not limit.a0_limit > max(tops):
        return limit
    return limit._replace(a0_limit=math.nan, mass_limit_mjup=math.nan, ess=0.0)


def wrote(path: Path) -> bool:
    """Whether the file `path`, in a folder of format 1, is recognisably one of its results."""
    if path.suffix == ".parquet":
        import pyarrow as pa
        import pyarrow.parquet as pq

        try:
            metadata = pq.read_schema(path).metadata or {}
        except pa.ArrowException:
            return False
        return metadata.keys() == {b"format_version", b"units"}
    if path.suffix == ".html":
        return b"<p>Made by kimapipe " in path.read_bytes()
    if path.suffix == ".txt":
        return bool(_SUMMARY.match(path.read_bytes()))
    if _PAGE_STAMP.fullmatch(path.name):
        return not path.stat().st_size
    # A figure is known by the page that links it.
    in_survey = path.parent.parts[-2:] == ("report", "survey")
    page = (path.parents[1] if in_survey else path.parent) / "index.html"
    link = f'href="{"survey/" * in_survey}{path.name}"'.encode()
    return page.is_file() and wrote(page) and link in page.read_bytes()
