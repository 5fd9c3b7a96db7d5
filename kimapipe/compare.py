"""Model comparison: from the evidences of one target to a verdict."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from pydantic import Field, model_validator

from kimapipe.fit.result import FitResult
from kimapipe.model.variant import Family, Variant
from kimapipe.settings import Settings

VERDICTS = ("keplerian", "scan_angle", "acceleration", "ambiguous", "candidate", "single")
FAMILY_PAIRS: tuple[tuple[Family, Family], ...] = (
    ("keplerian", "single"),
    ("scan_angle", "single"),
    ("acceleration", "single"),
    ("keplerian", "scan_angle"),
    ("keplerian", "acceleration"),
    ("scan_angle", "acceleration"),
)


class Thresholds(Settings):
    """The Bayes factors behind the verdicts. Changing them refits nothing."""

    detection: float = Field(150, gt=1)
    """By how much a family, or a number of Keplerians, must beat the others."""
    candidate: float = Field(12, gt=1)
    """By how much the best family must beat the single star to make a `candidate`."""

    @model_validator(mode="after")
    def _candidate_is_weaker(self) -> Self:
        if self.candidate > self.detection:
            raise ValueError("candidate may not exceed detection; both are Bayes factors, not logs")
        return self


class Evidence(NamedTuple):
    """ln Z of a model, and the variant whose fit gave it."""

    ln_z: float
    ln_z_err: float
    variant: str


@dataclass(frozen=True)
class Comparison:
    """The verdict on one dataset of one target; None, with a reason, if none can be made."""

    dataset: str
    verdict: str | None = None
    best_family: Family | None = None
    rival_family: Family | None = None
    families: Mapping[Family, Evidence] = field(default_factory=dict)  # the best of each
    flags: tuple[str, ...] = ()
    reason: str = ""

    @property
    def best_variant(self) -> str | None:
        """The variant with the highest evidence."""
        return self.families[self.best_family].variant if self.best_family else None

    def ln_bayes_factor(self, family: Family, other: Family) -> tuple[float, float]:
        """The ln Bayes factor of `family` against `other`, and its error; NaN if not fitted."""
        if family not in self.families or other not in self.families:
            return math.nan, math.nan
        ours, theirs = self.families[family], self.families[other]
        return ours.ln_z - theirs.ln_z, math.hypot(ours.ln_z_err, theirs.ln_z_err)


def evidences(variant: Variant, fit: FitResult) -> Iterator[tuple[Variant, Evidence]]:
    """The models that a fit gives an evidence for: one for each n if the number is free."""
    if fit.status != "ok":
        return
    if not variant.free_number:
        yield variant, Evidence(fit.ln_z, fit.ln_z_err, fit.variant)
    for stratum in fit.multiplicity if variant.free_number else ():
        evidence = Evidence(stratum.ln_z, stratum.ln_z_err, fit.variant)
        yield variant.with_keplerians(stratum.n_keplerians), evidence


def doubts(fits: Sequence[FitResult]) -> list[tuple[str, str]]:
    """A flag and its explanation for each fit that a conclusion cannot lean on."""
    found = []
    for fit in fits:
        if fit.status != "ok":
            found.append((f"{fit.status}_fit", f"{fit.variant} {fit.status}: {fit.reason}"))
        elif "not_converged" in fit.flags:
            found.append(("not_converged", f"{fit.variant} did not converge"))
        elif "better_fit_excluded" in fit.flags:
            found.append(("better_fit_excluded", f"{fit.variant} excludes a far better fit"))
    return found


def compare(
    variants: Mapping[str, Variant], fits: Mapping[str, FitResult], thresholds: Thresholds
) -> list[Comparison]:
    """A comparison for each dataset, binned astrometry first."""
    datasets = {variant.dataset for variant in variants.values()}
    return [
        _compare_dataset(
            dataset,
            [(model, fits[name]) for name, model in variants.items() if model.dataset == dataset],
            thresholds,
        )
        for dataset in sorted(datasets, key=lambda name: ("ccds" in name, "rv" in name))
    ]


def main_comparison(comparisons: Sequence[Comparison]) -> Comparison:
    """The one that speaks for the target: the first that has a verdict."""
    return next((each for each in comparisons if each.verdict), comparisons[0])


def count_detected(ln_z: Sequence[float], thresholds: Thresholds) -> int:
    """The largest n whose evidence, `ln_z[n]`, beats that of every smaller n."""
    margin = math.log(thresholds.detection)
    return max((n for n in range(1, len(ln_z)) if ln_z[n] - max(ln_z[:n]) >= margin), default=0)


def _compare_dataset(
    dataset: str, fits: Sequence[tuple[Variant, FitResult]], thresholds: Thresholds
) -> Comparison:
    families: dict[Family, Evidence] = {}
    for variant, fit in fits:
        for model, evidence in evidences(variant, fit):
            families[model.family] = max(evidence, families.get(model.family, evidence))
    troubles = doubts([fit for _, fit in fits])
    flags = tuple(sorted({flag for flag, _ in troubles}))
    notes = [note for _, note in troubles]
    ranked = sorted(families, key=families.__getitem__, reverse=True)
    signals = [family for family in ranked if family != "single"]
    if "single" not in families or not signals:
        lacking = "but the single star" if "single" in families else "of the single star"
        reason = "; ".join([f"no evidence {lacking} to compare", *notes])
        return Comparison(dataset, families=families, flags=flags, reason=reason)

    def beats(other: Family, bayes_factor: float) -> bool:
        return families[signals[0]].ln_z - families[other].ln_z >= math.log(bayes_factor)

    rival = None
    if not beats("single", thresholds.detection):
        verdict = "candidate" if beats("single", thresholds.candidate) else "single"
    elif len(signals) > 1 and not beats(signals[1], thresholds.detection):
        verdict, rival = "ambiguous", signals[1]
    else:
        verdict = signals[0]
    return Comparison(dataset, verdict, ranked[0], rival, families, flags, "; ".join(notes))
