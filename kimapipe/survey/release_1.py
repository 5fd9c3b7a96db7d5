"""What it takes to read and resume a results folder of format version 1."""

import hashlib
import json
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from kimapipe.config.survey import Config
from kimapipe.data import Target
from kimapipe.fit.fingerprint import ALGORITHM_VERSION
from kimapipe.fit.settings import FitSettings
from kimapipe.model.components.baseline import BASELINE_KEY
from kimapipe.model.parameters import checked_prior
from kimapipe.model.priors import parse_prior
from kimapipe.model.specification import Specification
from kimapipe.summary.masses import has_parallax, mass_function_of, orbit_sample
from kimapipe.summary.result import DENSITY_CELL_DEX, Density, FitResult, Limit, OrbitSample
from kimapipe.variants.overrides import quantity_of
from kimapipe.variants.variant import Variant
from kimapipe.verdict.fits import USUAL

VERSION = "0.1.0"

# Its fingerprint left out the presets, so here they are: `survey`, and `paper` where it differed.
_PRESETS = {
    **dict.fromkeys(("ra_offset", "dec_offset"), ("N(0, 100)", "N(0, 1)")),
    **dict.fromkeys(("pmra", "pmdec"), ("N(0, 1000)", "N(0, 100)")),
    "parallax": ("N(0, 100)", "LU(1, 100)"),
    **dict.fromkeys(("accel_ra", "accel_dec"), ("N(0, 2)",)),
    **dict.fromkeys(("jerk_ra", "jerk_dec"), ("N(0, 10)",)),
    "jitter": ("MLU(0.01, 100)", "MLU(0.01, 10)"),
    **dict.fromkeys(("nu", "rv_nu"), ("LU(2, 1000)",)),
    **{f"scan{k}_amplitude": ("MLU(0.05, 100)", "MLU(0.05, 10)") for k in (3, 5, 7)},
    **{f"scan{k}_phase": (f"U(0, 2pi/{k})",) for k in (3, 5, 7)},
    "period": ("LU(10, 10000)",),
    "eccentricity": ("U(0, 1)",),
    **dict.fromkeys(("mean_anomaly", "omega"), ("U(0, 2pi)",)),
    "a0": ("MLU(0.01, 1000)", "MLU(0.01, 10)"),
    "node": ("U(0, pi)",),
    "cos_i": ("U(-1, 1)",),
    **{f"thiele_{letter}": ("N(0, 0.5)",) for letter in "abfg"},
}
_ASTROMETRY = ("time_jd", "w_mas", "sigma_mas", "psi_rad", "parallax_factor", "n_ccd")
_VELOCITIES = ("time_jd", "rv_ms", "sigma_ms", "instrument", "instruments")
_SUMMARY = re.compile(rb"\d+ targets, \d+ fits, \d+ follow-ups, [\d.]+ CPU seconds\nVerdicts: ")
_PAGE_STAMP = re.compile(r"\.[0-9a-f]{20}")


def _has_the_same_model(spec: Specification, settings: FitSettings) -> bool:
    """Whether format 1 would have made `spec` of these `settings`: no new term, no new default."""
    variant, overrides = settings.variant, settings.priors
    for name, parameter in spec.parameters.items():
        label = parameter.label
        from_data = label.startswith("rv_") and label != "rv_nu"
        from_data |= overrides.get(BASELINE_KEY) == "data" and label in spec.scans.baseline_columns
        if from_data or 0 < parameter.orbit <= len(variant.known_objects):
            continue
        texts = ("U(0, 2pi)",) if label == "node" and variant.rv else _PRESETS.get(label)
        if texts is None:
            return False
        default = parse_prior(texts[-1] if settings.preset == "paper" else texts[0])
        if label not in overrides and spec.priors[name] != default:
            return False
    return True


def fingerprint(target: Target, spec: Specification, settings: FitSettings) -> str | None:
    """That which format 1 gave the fit of a `target` under `settings`, if its model is `spec`."""
    # That release had no anomaly, and its dnest4 evidences are biased.
    if settings.variant.pma or settings.engine == "dnest4":
        return None
    if not _has_the_same_model(spec, settings):
        return None
    variant = settings.variant
    sampler = {"precision", "min_ess", "max_calls"}
    described = [
        ALGORITHM_VERSION,
        target.target_id,
        settings.model_dump(include={"name", "preset", "seed", "engine"}),
        variant.model_dump(exclude={"priors"}, exclude_defaults=True),
        settings.sampler.model_dump(include=sampler),
        {
            key: text if key == BASELINE_KEY else repr(checked_prior(quantity_of(key), text))
            for key, text in settings.priors.items()
            if variant.has_parameter(key)
        },
        len(target.transits),
    ]
    if variant.family == "keplerian":  # its masses were part of the fit
        described += [target.star_mass, target.star_mass_err, settings.limits.model_dump()]
    digest = hashlib.sha256(json.dumps(described, sort_keys=True).encode())
    columns = [getattr(spec.scans.table, name) for name in _ASTROMETRY]
    columns += [getattr(target.velocities, name) for name in _VELOCITIES if variant.rv]
    for column in columns:
        digest.update(column.tobytes() if isinstance(column, np.ndarray) else repr(column).encode())
    return digest.hexdigest()[:32]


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
    """Those of the orbits of a `fit`, if it kept its draws and has a parallax."""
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


def followup_variant(config: Config, name: str) -> Variant:
    """The variant of the follow-up that format 1 called `name` under a `config`."""
    if name in USUAL:
        return USUAL[name]
    base, _, number = name.rstrip("_").rpartition("_n")
    return config.fitted[base].with_keplerians(int(number))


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
