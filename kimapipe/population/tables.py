"""The population jobs: what each batch contributes, and the tables of the survey as a whole."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from kimapipe.config.survey import Config
from kimapipe.data import Floats
from kimapipe.population.completeness import chances
from kimapipe.population.rate import RateLikelihood, Ratios
from kimapipe.population.selection import REASONS, Contribution, Selection
from kimapipe.survey import store
from kimapipe.survey.batch import Batch
from kimapipe.survey.load import NOT_IN_TABLES, Survey
from kimapipe.survey.parts import Parts
from kimapipe.survey.products import Products
from kimapipe.survey.results import ResultsFolder
from kimapipe.survey.run import Run
from kimapipe.survey.tables import (
    Tables,
    as_tables,
    counts,
    intervals,
    numbers,
    switches,
    texts,
    write_tables,
)
from kimapipe.verdict.detections import ELEMENTS, OF_VELOCITIES, PAPER_ELEMENTS
from kimapipe.verdict.rows import Row, detection_rows

_LEVELS = {"q025": 0.025, "q16": 0.16, "q50": 0.5, "q84": 0.84, "q95": 0.95, "q975": 0.975}
_PERIODS = numbers("period_lo", "period_hi", unit="d")
_REGION_REASONS = [reason for reason in REASONS if reason not in ("no_limits", "doubtful_orbit")]


def _with_interval(*names: str, unit: str = "") -> list[pa.Field]:
    """The columns of the median, q16 and q84 of each of some `names`, in a `unit`."""
    return numbers(*(f"{name}{end}" for name in names for end in ("", "_q16", "_q84")), unit=unit)


COLUMNS = {
    "detections": [
        *texts("target_id", "verdict", "variant"),
        *counts("component"),
        *intervals(*ELEMENTS),
        *switches("secure"),
        *texts("doubts"),
        *numbers("mode_probability"),
        *texts("flags", "amrf_class"),
        *numbers("p_compact", "p_twin"),
        *_with_interval("amrf", "faint_mass_ratio", "twin_mass_ratio", "twin_flux_ratio"),
        *_with_interval("twin_excess_mag", unit="mag"),
        *_with_interval("twin_splitting_kms", unit="km/s"),
        *numbers("p_planet", "p_brown_dwarf", "p_star"),
        *texts("p_caveats", "dataset"),
        *intervals(*OF_VELOCITIES),
        *texts("known_as"),
        *intervals(*(name for name in PAPER_ELEMENTS if name not in OF_VELOCITIES)),
    ],
    "population_targets": [*texts("target_id"), *switches("used"), *texts("reason")],
    "population_limits": [
        *_PERIODS,
        *numbers("mass_mjup", unit="jupiterMass"),
        *counts("n_excluding", "n_with_limit", "n_targets"),
        *numbers("fraction_excluding"),
    ],
    "completeness": [
        *_PERIODS,
        *numbers("mass_mjup", unit="jupiterMass"),
        *numbers("fraction_detected", "fraction_secure"),
        *counts("n_targets"),
    ],
    "occurrence": [
        *texts("region"),
        *_PERIODS,
        *numbers("mass_lo_mjup", "mass_hi_mjup", unit="jupiterMass"),
        *numbers(*(f"rate_{level}" for level in _LEVELS)),
        *counts("n_targets", "n_detected", "n_doubtful", *(f"n_{r}" for r in _REGION_REASONS)),
    ],
    "occurrence_posterior": [*texts("region"), *numbers("rate", "density")],
    "occurrence_targets": [
        *texts("target_id", "region"),
        *switches("used"),
        *texts("reason"),
        *switches("detected"),
        *numbers("ln_likelihood_ratio", "ln_binary_odds"),
    ],
}


# What a batch's part holds for the survey as a whole, beside its rows of the tables.
_NUMBERS = pa.list_(pa.float64())
_PART_COLUMNS = COLUMNS | {
    "mass_limits": [pa.field("by_bin", _NUMBERS)],
    "chances": [pa.field("sums", _NUMBERS)],
    "contributions": [
        *texts("region", "reason"),
        pa.field("ratios", pa.list_(_NUMBERS)),
        *switches("detected", "doubtful"),
    ],
}


def _parts(run: Run, key: str) -> Parts:
    pattern = store.POPULATION_PART.format(key=key, batch="{batch}")
    return Parts(Survey(run), pattern, _PART_COLUMNS, _batch_rows)


def write_population_part(run: Run, key: str, batch: str) -> None:
    """Store a `batch`'s part of the tables of the `run`, if those have this `key`."""
    if Products(run).population_key == key:
        _parts(run, key).write(batch)


def write_population(run: Run, key: str) -> None:
    """Write the tables, then the mark that they are those of the run's settings."""
    with store.sole_writer(run.folder):
        products = Products(Run.saved_in(run.folder))
        if products.population_key != key:
            return  # this job outlived its run, and another has started
        parts = _with_totals(run.config, _parts(run, key))
        write_tables(ResultsFolder(run.folder).files(), COLUMNS, parts)
        store.write_text(run.folder / products.population_done, "")


def _batch_rows(survey: Survey, batch: Batch) -> Iterator[tuple[str, Row]]:
    selection = Selection(survey.config, survey.run.assumed)
    low, high = survey.config.limits.edges[[0, -1]]
    total = np.zeros((2, survey.config.limits.period_bins, survey.config.population.mass_steps))
    for found in survey.batch_findings(batch, NOT_IN_TABLES):
        identity = {"target_id": found.member.target_id}
        for row in detection_rows(
            found.assessment, found.target, survey.run.relation, found.probabilities
        ):
            yield "detections", identity | row
        found = replace(found, assessment=found.assessment.of_first_dataset)
        reason = selection.why_not_in_limits(found)
        yield "population_targets", identity | {"used": not reason, "reason": reason}
        if not reason:
            # With velocities the bins go on beyond the survey's, at either end.
            rows = found.assessment.sequence.limits
            limits = [row for row in rows if low < math.sqrt(row.period_lo * row.period_hi) < high]
            yield "mass_limits", {"by_bin": [row.mass_limit_mjup for row in limits]}
            total += chances(found, survey.config)
        for name, part in selection.contributions(found).items():
            yield "occurrence_targets", identity | {"region": name} | _contribution_row(part)
            ratios = [list(each) for each in part.ratios]
            yield "contributions", part._asdict() | {"region": name, "ratios": ratios}
    yield "chances", {"sums": total.ravel().tolist()}


def _with_totals(config: Config, parts: Iterable[Tables]) -> Iterator[Tables]:
    """The `parts` of a survey with a `config`, and then the tables of the survey as a whole."""
    cells = _Cells(config)
    rates = {name: _Occurrence(config) for name in config.population.regions}
    for part in parts:
        for by_bin in part["mass_limits"]["by_bin"].to_pylist():
            cells.add_limits(np.array(by_bin, float))
        for sums in part["chances"]["sums"].to_pylist():
            cells.add_chances(np.array(sums, float))
        for row in part["contributions"].to_pylist():
            ratios = tuple(Ratios(*np.array(each, float)) for each in row.pop("ratios"))
            rates[row.pop("region")].add(Contribution(ratios=ratios, **row))
        yield part
    rows = [(name, row) for row in cells.rows() for name in ("population_limits", "completeness")]
    for name, region in config.population.regions.items():
        keys = ("region", "period_lo", "period_hi", "mass_lo_mjup", "mass_hi_mjup")
        about = dict(zip(keys, (name, *region.period, *region.mass_mjup), strict=True))
        rows += ((table, about | row) for table, row in rates[name].rows())
    yield as_tables(COLUMNS, rows)


def _contribution_row(part: Contribution) -> Row:
    ln_ratio = np.logaddexp.reduce([each.region for each in part.ratios])
    ln_odds = np.logaddexp.reduce([each.binaries for each in part.ratios])
    return {
        "used": not part.reason,
        "reason": part.reason,
        "detected": None if part.reason else part.detected,
        "ln_likelihood_ratio": None if part.reason else float(ln_ratio),
        "ln_binary_odds": None if part.reason else float(ln_odds),
    }


class _Cells:
    """By period bin and mass, how many targets exclude a companion, and how many would find it."""

    def __init__(self, config: Config) -> None:
        grid, population = config.limits, config.population
        self._edges = grid.edges
        self._masses = population.masses
        self._excluding = np.zeros((grid.period_bins, population.mass_steps), int)
        self._with_limit = np.zeros(grid.period_bins, int)
        self._chances = np.zeros((2, *self._excluding.shape))
        self._total = 0

    def add_chances(self, sums: Floats) -> None:
        """Add the `sums` of the `chances` of some targets, flattened."""
        self._chances += sums.reshape(self._chances.shape)

    def add_limits(self, limits: Floats) -> None:
        """Add one target's mass `limits` (Jupiter masses), shape (bins,)."""
        self._excluding += limits[:, None] <= self._masses
        self._with_limit += np.isfinite(limits)
        self._total += 1

    def rows(self) -> Iterator[Row]:
        excluding, detected, secure = [self._excluding, *self._chances] / np.array(
            self._total or np.nan
        )
        for (i, j), count in np.ndenumerate(self._excluding):
            yield {
                "period_lo": self._edges[i],
                "period_hi": self._edges[i + 1],
                "mass_mjup": self._masses[j],
                "n_excluding": count,
                "n_with_limit": self._with_limit[i],
                "n_targets": self._total,
                "fraction_excluding": excluding[i, j],
                "fraction_detected": detected[i, j],
                "fraction_secure": secure[i, j],
            }


class _Occurrence:
    """One region's likelihood and counts."""

    def __init__(self, config: Config) -> None:
        self._likelihood = RateLikelihood(config.companions.binary_rate_uncertainty)
        self._counts: Counter[str] = Counter()

    def add(self, part: Contribution) -> None:
        self._counts[part.reason or "targets"] += 1
        self._counts.update(detected=int(part.detected), doubtful=int(part.doubtful))
        if not part.reason:
            self._likelihood.add(*part.ratios)

    def rows(self) -> Iterator[tuple[str, Row]]:
        kinds = ("targets", "detected", "doubtful", *_REGION_REASONS)
        row: Row = {f"n_{kind}": self._counts[kind] for kind in kinds}
        # Without a target the posterior is the prior, which must not pass for a measurement.
        posterior = self._likelihood.posterior() if self._counts["targets"] else None
        for name, level in _LEVELS.items():
            row[f"rate_{name}"] = posterior.quantile(level) if posterior else None
        yield "occurrence", row
        for rate, density in zip(*posterior[:2], strict=True) if posterior else ():
            yield "occurrence_posterior", {"rate": rate, "density": density}
