"""Model comparison: from evidences that share a null to a verdict."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from kimapipe.config.survey import Thresholds
from kimapipe.model.components.base import Family
from kimapipe.verdict.fits import Evidence, Troubles

VERDICTS = ("keplerian", "scan_angle", "acceleration", "ambiguous", "candidate", "single")
FAMILY_PAIRS: tuple[tuple[Family, Family], ...] = (
    ("keplerian", "single"),
    ("scan_angle", "single"),
    ("acceleration", "single"),
    ("keplerian", "scan_angle"),
    ("keplerian", "acceleration"),
    ("scan_angle", "acceleration"),
)


@dataclass(frozen=True)
class Comparison:
    """The verdict on fits with the same data, noise and nuisance priors; None if there is none."""

    dataset: str
    verdict: str | None = None
    best_family: Family | None = None
    rival_family: Family | None = None
    families: Mapping[Family, Evidence] = field(default_factory=dict)  # the best of each
    troubles: Troubles = field(default_factory=Troubles)
    # The ln Bayes factor of luminous companions against dark ones, and its error.
    luminous_vs_dark: tuple[float, float] | None = None
    evidences: tuple[Evidence, ...] = ()  # all that were compared, or were to be

    def variant_of(self, family: Family | None) -> str | None:
        """The name of the best fit of a `family`, if it has one."""
        return self.families[family].fit.variant if family and family in self.families else None

    @property
    def best_variant(self) -> str | None:
        """The variant with the highest evidence."""
        return self.variant_of(self.best_family)

    def ln_bayes_factor(self, family: Family, other: Family) -> tuple[float, float]:
        """The ln Bayes factor of `family` against `other`, and its error; NaN if not fitted."""
        if family not in self.families or other not in self.families:
            return math.nan, math.nan
        ours, theirs = self.families[family], self.families[other]
        return ours.ln_z - theirs.ln_z, math.hypot(ours.ln_z_err, theirs.ln_z_err)


def compare(
    dataset: str,
    evidences: Sequence[Evidence],
    required: Collection[Family],
    thresholds: Thresholds,
) -> Comparison:
    """Rank the families.

    Args:
        dataset: The name of the data that were fitted.
        evidences: Of models that share their null, which is among them.
        required: The families without any one of which there is no verdict.
        thresholds: The Bayes factors that a verdict takes.
    """
    families: dict[Family, Evidence] = {}
    for each in sorted((each for each in evidences if each.exists), key=lambda each: -each.ln_z):
        families.setdefault(each.variant.family, each)
    troubles, ranked = Troubles.of(evidences), list(families)
    signals = [family for family in ranked if family != "single"]
    lacking = sorted({"single", *required} - families.keys())
    if lacking or not signals:
        cause = f"of the family {', '.join(lacking)}" if lacking else "but the single star's"
        notes = (f"no evidence {cause} to compare", *troubles.notes)
        troubles = troubles._replace(notes=notes)
        return Comparison(dataset, families=families, troubles=troubles, evidences=(*evidences,))

    def beats(other: Family, bayes_factor: float) -> bool:
        return families[signals[0]].ln_z - families[other].ln_z >= math.log(bayes_factor)

    rival = None
    if not beats("single", thresholds.detection):
        verdict = "candidate" if beats("single", thresholds.candidate) else "single"
    elif len(signals) > 1 and not beats(signals[1], thresholds.detection):
        verdict, rival = "ambiguous", signals[1]
    else:
        verdict = signals[0]
    light = _light(evidences)
    return Comparison(dataset, verdict, ranked[0], rival, families, troubles, light, (*evidences,))


def _light(evidences: Sequence[Evidence]) -> tuple[float, float] | None:
    """`Comparison.luminous_vs_dark`, of the best two `evidences` that differ in nothing else."""
    orbits = [each for each in evidences if each.exists and each.variant.family == "keplerian"]
    pairs = [
        (luminous, dark)
        for luminous in orbits
        for dark in orbits
        if luminous.variant.luminous and luminous.variant.dark == dark.variant
    ]
    if not pairs:
        return None
    luminous, dark = max(pairs, key=lambda pair: max(each.ln_z for each in pair))
    return luminous.ln_z - dark.ln_z, math.hypot(luminous.ln_z_err, dark.ln_z_err)
