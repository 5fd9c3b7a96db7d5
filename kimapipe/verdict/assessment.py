"""All that a target's fits say: which of them compare, their verdicts, and what was detected.

The same steps serve the job that makes the further fits and the jobs that only read them.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import chain

from kimapipe.config.survey import Config
from kimapipe.data import Target
from kimapipe.fit.settings import FitSettings
from kimapipe.model.kind import data_kinds
from kimapipe.summary.result import FitResult
from kimapipe.verdict.agreement import reconciled, with_light
from kimapipe.verdict.claims import Claims, weighed_claims
from kimapipe.verdict.compare import Comparison
from kimapipe.verdict.conclusion import Conclusion, conclude
from kimapipe.verdict.detections import Detection
from kimapipe.verdict.fits import Evidence, FitOf, Fits
from kimapipe.verdict.groups import Group, groups_of
from kimapipe.verdict.sequence import KeplerianSequence
from kimapipe.verdict.vetter import VetOf, Vetter
from kimapipe.vetting.result import Vetting


@dataclass(frozen=True)
class Assessment:
    """The conclusions on one target."""

    comparison: Comparison  # the one that speaks for the target
    by_dataset: tuple[Comparison, ...] = ()  # the one that speaks for each dataset
    by_null: tuple[Comparison, ...] = ()  # all
    sequence: KeplerianSequence = field(default_factory=KeplerianSequence)
    fits: dict[str, FitResult] = field(default_factory=dict)  # configured, then follow-ups
    settings: dict[str, FitSettings] = field(default_factory=dict)  # of each of those
    nulls: dict[str, str | None] = field(default_factory=dict)  # the name of each one's null
    vetting: Vetting | None = None
    detections: tuple[Detection, ...] = ()
    warnings: tuple[tuple[str, str], ...] = ()  # kind and message
    first: Conclusion | None = None  # that of the first dataset, if a fuller one was concluded on
    claims: Claims = field(default_factory=Claims)

    @property
    def secure(self) -> bool:
        """Whether an orbit was detected and passed every test."""
        return any(each.secure for each in self.detections)

    @property
    def doubts(self) -> tuple[str, ...]:
        """The doubts about the first orbit, if none is secure."""
        return self.detections[0].doubts if self.detections and not self.secure else ()

    @property
    def of_first_dataset(self) -> "Assessment":
        """The assessment as the epochs alone give it, or else the first dataset that was fitted."""
        return replace(self, **self.first._asdict(), first=None) if self.first else self


def assess(
    target: Target,
    config: Config,
    priors: Mapping[str, str],
    fit_of: FitOf,
    vet_of: VetOf,
    fullest_speaks: bool = True,
) -> Assessment:
    """Compare the fits of a target.

    Args:
        target: The star.
        config: Its variants, priors, thresholds, follow-ups and vetting.
        priors: The star's own, by key, over those of the config.
        fit_of: Gives each fit, whether configured or found to be needed.
        vet_of: Gives the tests of what was detected.
        fullest_speaks: Whether the dataset with the most kinds of data speaks for the target. In
            results of formats 1 and 2 the first does, and no other was followed up.
    """
    fits = Fits(target, config, priors, fit_of)
    vetter = Vetter(fits, vet_of)
    ordered = sorted(fits.variants.values(), key=lambda variant: variant.precedence)
    kinds = {variant.dataset: set(variant.kinds) for variant in ordered}
    groups: dict[str, list[Group]] = {}
    for name in kinds:
        within = (groups[x][0] for x in groups if fullest_speaks and kinds[x] < kinds[name])
        groups[name] = groups_of(fits, name, [*chain(*(_rivals(fits, x) for x in within))])

    def readiness(name: str) -> tuple[bool, bool]:
        # Data that were searched for orbits go first, or one could be detected in a `single` star.
        return not groups[name][0].comparison.verdict, not groups[name][0].sequence.tried

    @cache
    def concluded(name: str) -> Conclusion:
        found = conclude(fits, with_light(fits, groups[name][0]), vetter)
        groups[name][0] = Group(found.comparison, found.sequence)
        return found

    first = min(kinds, key=readiness)
    ranked = sorted(kinds, key=lambda x: (readiness(x), -len(kinds[x])))
    claiming = [x for x in ranked if any(kind.claims(target) for kind in kinds[x])]
    claims = weighed_claims(fits, concluded(claiming[0])) if claiming else Claims()
    # Beside a signal that is not there, a Keplerian would be found that cancels it.
    sound = [x for x in ranked if not (claims.contradicted and x in claiming)] or ranked
    first = first if first in sound else sound[0]
    fullest = sound[0] if fullest_speaks else first
    alone = None if fullest == first else concluded(first)
    part = alone if kinds[first] < kinds[fullest] else None
    found, disagreement = reconciled(fits, concluded(fullest), part)
    comparison = _with_other_datasets(found.comparison, groups, claims, claiming)
    nulls = {name: fits.find(each.variant.null) for name, each in fits.settings.items()}
    warnings = {"datasets_disagree": disagreement} if disagreement else {}
    if claims.contradicted:
        warnings["planet_contradicted"] = _contradiction(claims)
    for kind in dict.fromkeys(kind for variant in ordered for kind in variant.kinds):
        warnings |= kind.objections(target)
    return Assessment(
        comparison,
        tuple(own[0].comparison for own in groups.values()),
        tuple(group.comparison for own in groups.values() for group in own),
        found.sequence,
        fits.results,
        fits.settings,
        {name: null.fit.variant if null else None for name, null in nulls.items()},
        found.vetting,
        tuple(_named(each, target) for each in found.detections),
        tuple(warnings.items()),
        alone,
        claims,
    )


def _rivals(fits: Fits, group: Group) -> list[Evidence]:
    """The signals other than orbits that a `group` of `fits` shows, and fuller data must weigh."""
    comparison, least = group.comparison, math.log(fits.config.thresholds.candidate)
    return [
        evidence
        for family, evidence in comparison.families.items()
        if family != "keplerian" and comparison.ln_bayes_factor(family, "single")[0] >= least
    ]


def _named(detection: Detection, target: Target) -> Detection:
    """A `detection` with the name of the `target`'s known companion that it is, if any."""
    names = (kind.name_of(target, detection.period) for kind in data_kinds().values())
    return replace(detection, known_as=next(filter(None, names), ""))


def _contradiction(claims: Claims) -> str:
    """The message for `claims` that the data rule out."""
    names = ", ".join(claims.contradicted)
    return f"the astrometry contradicts the published orbit of {names}; see known_planets"


def _with_other_datasets(
    comparison: Comparison, groups: Mapping[str, list[Group]], claims: Claims, claiming: list[str]
) -> Comparison:
    """The `comparison` that speaks, with what must be known of the other `groups`, by dataset.

    The datasets called `claiming` have the signals of the `claims` in all their models.
    """
    everything = [group.comparison for group in chain(*groups.values())]
    # Only velocities show a companion's light, but the answer concerns the target as a whole.
    light = next(filter(None, (x.luminous_vs_dark for x in (comparison, *everything))), None)
    others = [own[0].comparison for name, own in groups.items() if name != comparison.dataset]
    troubles = comparison.troubles
    elsewhere = [each.dataset for each in others if each.verdict == "keplerian"]
    if claims.contradicted:
        troubles = troubles.plus("planet_contradicted", _contradiction(claims))
    elif comparison.dataset in claiming:
        note = "the verdict is on what the known planets leave; see known_planets"
        troubles = troubles.plus("beside_known_planets", note)
    elif elsewhere and comparison.verdict != "keplerian":
        note = f"{elsewhere[0]} is keplerian; see comparison_by_dataset"
        troubles = troubles.plus("orbit_elsewhere", note)
    for each in others:
        if not each.verdict and "failed_fit" in each.troubles.flags:
            troubles = troubles.plus("dataset_failed", f"a fit of {each.dataset} failed")
    return replace(comparison, luminous_vs_dark=light, troubles=troubles)
