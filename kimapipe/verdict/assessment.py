"""All that a target's fits say: which of them compare, their verdicts, and what was detected.

The same steps serve the job that makes the further fits and the jobs that only read them.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import NamedTuple, get_args

from kimapipe.config.survey import Config
from kimapipe.data import Target
from kimapipe.fit.settings import FitSettings
from kimapipe.model.components.base import Family
from kimapipe.summary.result import FitResult
from kimapipe.verdict.beside import best_sequence
from kimapipe.verdict.compare import Comparison, compare
from kimapipe.verdict.detections import Detection, detections
from kimapipe.verdict.fits import Evidence, FitOf, Fits
from kimapipe.verdict.sequence import KeplerianSequence
from kimapipe.verdict.vetter import VetOf, Vetter
from kimapipe.vetting.result import Vetting

# The verdicts that leave no room for a detected Keplerian.
_WITHOUT_ORBIT = ("single", "candidate", "scan_angle")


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

    @property
    def secure(self) -> bool:
        """Whether an orbit was detected and passed every test."""
        return any(each.secure for each in self.detections)

    @property
    def doubts(self) -> tuple[str, ...]:
        """The doubts about the first orbit, if none is secure."""
        return self.detections[0].doubts if self.detections and not self.secure else ()


class _Group(NamedTuple):
    """Fits that share a null."""

    comparison: Comparison
    sequence: KeplerianSequence


def assess(
    target: Target, config: Config, priors: Mapping[str, str], fit_of: FitOf, vet_of: VetOf
) -> Assessment:
    """Compare the fits of a target.

    Args:
        target: The star.
        config: Its variants, priors, thresholds, follow-ups and vetting.
        priors: The star's own, by key, over those of the config.
        fit_of: Gives each fit, whether configured or found to be needed.
        vet_of: Gives the tests of what was detected.
    """
    fits = Fits(target, config, priors, fit_of)
    ordered = sorted(config.fitted.values(), key=lambda variant: variant.precedence)
    by_dataset = [_groups(fits, name) for name in dict.fromkeys(each.dataset for each in ordered)]
    # Data that were searched for orbits speak first, or one could be detected in a `single` star.
    speaking = min(
        by_dataset, key=lambda each: (not each[0].comparison.verdict, not each[0].sequence.tried)
    )
    (comparison, plain), vetter = speaking[0], Vetter(fits, vet_of)
    if comparison.verdict in _WITHOUT_ORBIT and plain.detected:
        plain = replace(plain, n_detected=0, is_ruled_out=comparison.verdict == "scan_angle")
    sequence = best_sequence(fits, plain, comparison, vetter)
    if sequence.name != plain.name:  # its orbits lie beside another signal
        evidences = [*comparison.evidences, *sequence.tried[:2]]
        comparison = compare(comparison.dataset, evidences, (), config.thresholds)
        speaking[0] = _Group(comparison, sequence)
    leading = [groups[0] for groups in by_dataset]
    vetting = vetter.vetting(sequence)
    # Only velocities show a companion's light, but the answer concerns the target as a whole.
    light = next(filter(None, (g.comparison.luminous_vs_dark for g in chain(*by_dataset))), None)
    nulls = {name: fits.find(each.variant.null) for name, each in fits.settings.items()}
    if light and not comparison.luminous_vs_dark:
        comparison = replace(comparison, luminous_vs_dark=light)
    elsewhere = [g.comparison.dataset for g in leading if g.comparison.verdict == "keplerian"]
    if elsewhere and comparison.verdict != "keplerian":
        note = f"{elsewhere[0]} is keplerian, and was not vetted; see comparison_by_dataset"
        comparison = replace(comparison, troubles=comparison.troubles.plus("orbit_elsewhere", note))
    return Assessment(
        comparison,
        tuple(group.comparison for group in leading),
        tuple(group.comparison for groups in by_dataset for group in groups),
        sequence,
        fits.results,
        fits.settings,
        {name: null.fit.variant if null else None for name, null in nulls.items()},
        vetting,
        tuple(detections(fits, sequence, comparison, vetting)),
    )


def by_precedence(config: Config) -> list[str]:
    """The variants of a `config`: `kep1`, then others that search for orbits, then by family."""

    def place(name: str) -> tuple[bool, bool, int]:
        variant = config.fitted[name]
        searches = variant.keplerians > 0
        return not searches, name != "kep1", -get_args(Family).index(variant.family)

    return sorted(config.fitted, key=place)


def _groups(fits: Fits, dataset: str) -> list[_Group]:
    """The comparisons of the `fits` of one `dataset`. The first speaks for it.

    That one has every family that is configured on the dataset: a variant of another noise model
    or other nuisance priors is fitted again with the group's, if its family would be missing.
    """
    variants = fits.config.fitted
    names = [name for name in by_precedence(fits.config) if variants[name].dataset == dataset]
    by_null: dict[str, list[str]] = {}
    unresolved: list[Evidence] = []
    for name in names:
        if not fits.applies(name):
            unresolved += fits.configured[name]
        else:  # nulls that differ as variants can still be one model for this target
            spec = None if dataset in fits.config.with_one_null else fits.resolve(variants[name])
            by_null.setdefault(spec.null.digest if spec else "", []).append(name)
    required = {variants[name].family for name in names}
    if not by_null:
        comparison = compare(dataset, unresolved, required, fits.config.thresholds)
        return [_Group(comparison, KeplerianSequence())]

    first, *others = by_null.values()
    lacking = required - {variants[name].family for name in first} - {"single"}
    null = variants[first[0]].null
    rivals = [
        fits.get(fits.configured[name][-1].variant.with_null(null), f"{name}_for_{first[0]}")
        for name in chain(*others)
        if variants[name].family in lacking
    ]
    return [
        _group(fits, first, [*rivals, *unresolved], required),
        *(_group(fits, group, [], {variants[name].family for name in group}) for group in others),
    ]


def _group(fits: Fits, names: list[str], more: list[Evidence], required: set[Family]) -> _Group:
    """Compare the variants `names` among the `fits` with their null, and with some `more`.

    Without an evidence of each `required` family there is no verdict.
    """
    lead, thresholds = fits.config.fitted[names[0]], fits.config.thresholds
    evidences = [each for name in names for each in fits.configured[name]] + more
    only_orbits = lead.with_keplerians(0).family == "single"
    evidences.append(fits.get(lead.null, f"{names[0]}_{'n0' if only_orbits else 'null'}"))
    if lead.family != "keplerian":
        return _Group(compare(lead.dataset, evidences, required, thresholds), KeplerianSequence())

    def with_sequence_of(name: str, least: int = 0) -> _Group:
        sequence = KeplerianSequence.configured(fits, name, least)
        evidences.extend(sequence.tried)
        return _Group(compare(lead.dataset, evidences, required, thresholds), sequence)

    def lacks_its_orbit(group: _Group) -> bool:
        return group.comparison.verdict == "keplerian" and not group.sequence.n_orbits

    # Known objects are listed however faint they are, so the search goes on beside them.
    known = (each for name in names for each in fits.configured[name] if each.variant.known_objects)
    best_known = max((each for each in known if each.exists), key=lambda x: x.ln_z, default=None)
    base = best_known.fit.variant if best_known and not lead.known_objects else names[0]
    group = with_sequence_of(base, lead.keplerians)
    # Beside a variant that fits far better, the first one's orbits are only what it lacks.
    best = group.comparison.families.get("keplerian")
    own = max((each.ln_z for each in group.sequence.evidences), default=math.inf)
    is_outdone = best is not None and best.ln_z - own >= math.log(thresholds.detection)
    if (lacks_its_orbit(group) or is_outdone) and group.comparison.best_variant in names:
        group = with_sequence_of(str(group.comparison.best_variant))
    if lacks_its_orbit(group):
        note = "Keplerians beat the single star, but no number of them beats every smaller one"
        troubles = group.comparison.troubles.plus(None, note)
        weaker = replace(group.comparison, verdict="candidate", troubles=troubles)
        return group._replace(comparison=weaker)
    return group
