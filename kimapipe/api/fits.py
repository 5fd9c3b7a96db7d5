"""Fitting one target at a time, for notebooks."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from kimapipe.api import display
from kimapipe.companions.colours import read_ridge
from kimapipe.companions.magnitudes import read_relation
from kimapipe.companions.settings import Assumptions
from kimapipe.config.survey import Config
from kimapipe.data import Target
from kimapipe.errors import FitError
from kimapipe.evidence.settings import Engine
from kimapipe.fit.masses import with_masses
from kimapipe.fit.settings import FitSettings
from kimapipe.fit.target import fit_target
from kimapipe.model.kind import data_kinds
from kimapipe.population.tables import COLUMNS as POPULATION_COLUMNS
from kimapipe.sample.dnest4_engine import require_dnest4
from kimapipe.settings import validated
from kimapipe.summary.result import FitResult
from kimapipe.survey.batch import Member
from kimapipe.survey.known_planets import planet_rows
from kimapipe.survey.load import Findings
from kimapipe.survey.tables import COLUMNS, as_cell
from kimapipe.variants.variant import Variant
from kimapipe.verdict.assessment import Assessment
from kimapipe.verdict.compare import Comparison
from kimapipe.verdict.rows import Row, detection_rows, vetting_rows
from kimapipe.verdict.system import System, assess_system, weighed
from kimapipe.vetting.target import vet

if TYPE_CHECKING:
    from kimapipe.report.notebook import Figures

Section = Mapping[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Fit(FitResult):
    """A `FitResult` that displays itself and draws its figures."""

    _target: Target = field(kw_only=True)
    _settings: FitSettings = field(kw_only=True)

    def plot(self) -> "Figures":
        """The report's figures of this fit: its best solution, and each orbit's posterior."""
        from kimapipe.plots.target import fit_plots
        from kimapipe.report.notebook import Figures

        if self.status != "ok":
            raise FitError(f"{self.variant} of {self.target_id} {self.status}: {self.reason}")
        alone = Assessment(Comparison(""), settings={self.variant: self._settings})
        found = Findings(Member(self.target_id, ""), self._target, alone, {})
        return Figures(fit_plots(found, self, False, brief=True))

    def __repr__(self) -> str:
        return display.of_fit(self).as_text()

    def _repr_html_(self) -> str:
        return display.of_fit(self).as_html()


def _fitted(target: Target, settings: FitSettings) -> Fit:
    return Fit(**vars(fit_target(target, settings)), _target=target, _settings=settings)


def fit_variant(
    target: Target,
    variant: str | Variant = "kep1",
    *,
    priors: str | Section = "survey",
    seed: int = 0,
    engine: Engine = "native",
    sampler: Section | None = None,
    limits: Section | None = None,
) -> Fit:
    """Fit one model to one target. A built-in variant gives the very numbers that a survey does.

    Args:
        target: From `read_target`.
        variant: The name of a built-in one, or a `Variant` of your own.
        priors: This and the other keywords take what the configuration's keys of the same names
            take, with a dict for a section.

    Raises:
        FitError: If no fit can be made. One that has not converged is returned with a warning.
    """
    name = variant if isinstance(variant, str) else "custom"
    settings = {
        "variants": [name],
        "custom_variants": {} if isinstance(variant, str) else {name: variant},
        "priors": priors,
        "seed": seed,
        "engine": engine,
        "sampler": dict(sampler or {}),
        "limits": dict(limits or {}),
    }
    config = validated(Config, settings, "fit_variant")
    if engine == "dnest4":
        require_dnest4()
    result = _fitted(target, config.fit_settings(name, config.fitted[name]))
    if result.status != "ok":
        error = FitError(f"{name} of {target.target_id} {result.status}: {result.reason}")
        if result.traceback:
            error.add_note(result.traceback)
        raise error
    if "not_converged" in result.flags:
        budget = "max_calls" if engine == "native" else "dnest4_steps"
        message = f"{name} of {target.target_id} has not converged; raise sampler['{budget}']"
        warnings.warn(message, stacklevel=2)
    target, _ = weighed(target, result, Assumptions())
    return cast(Fit, with_masses(result, target, result._settings))


@dataclass(frozen=True, eq=False, repr=False)
class Verdict:
    """What `vet_target` concludes. The names mean what they do in the tables."""

    target_id: str
    verdict: str | None
    secure: bool
    doubts: tuple[str, ...]
    flags: tuple[str, ...]
    reason: str
    n_detected: int | None
    fits: dict[str, FitResult]  # by variant, follow-ups included
    star_mass: float | None  # solar masses
    star_mass_err: float | None
    star_mass_source: str | None
    star_mass_reason: str
    _system: System
    _assumed: Assumptions

    @property
    def detections(self) -> pd.DataFrame:
        """A row for each detected orbit."""
        target, assessment, _, probabilities = self._system
        rows = detection_rows(assessment, target, self._assumed.relation, probabilities)
        return _frame(rows, POPULATION_COLUMNS["detections"])

    @property
    def vetting(self) -> pd.DataFrame:
        """A row for each orbit and test."""
        return _frame(vetting_rows(self._system.assessment), COLUMNS["vetting"])

    @property
    def known_planets(self) -> pd.DataFrame:
        """A row for each of the star's known planets."""
        rows = planet_rows(self._system.target, self._system.assessment.claims)
        return _frame(rows, COLUMNS["known_planets"])

    def plot(self) -> "Figures":
        """The figures of the target's page in the report."""
        from kimapipe.plots.target import target_plots, telling_variants
        from kimapipe.report.notebook import Figures

        target, assessment, star, probabilities = self._system
        found = Findings(Member(self.target_id, ""), target, assessment, {}, star, probabilities)
        fits = [self.fits[name] for name in telling_variants(found)]
        return Figures(target_plots(found, fits, self._assumed, brief=True))

    def __repr__(self) -> str:
        return display.of_verdict(self._system).as_text()

    def _repr_html_(self) -> str:
        return display.of_verdict(self._system).as_html()


def _frame(rows: Iterable[Row], columns: Iterable[Any]) -> pd.DataFrame:
    names = [column.name for column in columns if column.name != "target_id"]
    return pd.DataFrame([[as_cell(row[name]) for name in names] for row in rows], columns=names)


def vet_target(
    target: Target,
    variants: str | Sequence[str] | None = None,
    *,
    custom_variants: Mapping[str, Variant | Section] | None = None,
    priors: str | Section = "survey",
    seed: int = 0,
    sampler: Section | None = None,
    limits: Section | None = None,
    thresholds: Section | None = None,
    followup: Section | None = None,
    vetting: Section | None = None,
    companions: Section | None = None,
    mass_magnitude: str | PathLike[str] | None = None,
    colour_magnitude: str | PathLike[str] | None = None,
) -> Verdict:
    """Fit a target, compare the fits, and vet any orbit, with the very numbers of a survey.

    Args:
        target: From `read_target`.
        variants: The names of those to fit; by default the usual ones for the target's data, and
            all `custom_variants`. This and the keywords take what the configuration's keys of the
            same names take, with a dict for a section.
    """
    given = {"custom_variants": custom_variants, "sampler": sampler, "limits": limits}
    given |= {"thresholds": thresholds, "followup": followup, "vetting": vetting}
    given |= {"companions": companions}
    settings = {key: dict(section or {}) for key, section in given.items()}
    chosen = {} if variants is None else {"variants": variants}
    config = validated(Config, {"priors": priors, "seed": seed, **chosen, **settings}, "vet_target")
    config = config.for_data(name for name, kind in data_kinds().items() if kind.is_in(target))
    assumed = Assumptions(
        read_relation(Path(mass_magnitude) if mass_magnitude else None, config.ingest),
        read_ridge(Path(colour_magnitude) if colour_magnitude else None, config.ingest),
        config.companions,
    )
    fit_of, vet_of = partial(_fitted, target), partial(vet, target)
    system = assess_system(target, config, {}, fit_of, vet_of, assumed)
    found, star = system.assessment, system.star
    comparison = found.comparison
    if found.vetting and found.vetting.status != "ok":
        warnings.warn(
            f"the vetting of {target.target_id} failed: {found.vetting.reason}", stacklevel=2
        )
    for _, message in found.warnings:
        warnings.warn(f"{target.target_id}: {message}", stacklevel=2)
    return Verdict(
        target.target_id,
        comparison.verdict,
        found.secure,
        found.doubts,
        tuple(sorted(comparison.troubles.flags)),
        comparison.troubles.reason,
        found.sequence.n_detected,
        found.fits,
        star.mass,
        star.mass_err,
        star.mass_source,
        star.mass_reason,
        system,
        assumed,
    )
