"""The fits of one dataset, grouped by their null and compared within each group."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple, get_args

from kimapipe.model.components.base import Family
from kimapipe.variants.variant import Variant
from kimapipe.verdict.compare import Comparison, compare
from kimapipe.verdict.fits import Evidence, Fits
from kimapipe.verdict.sequence import KeplerianSequence


class Group(NamedTuple):
    """Fits that share a null."""

    comparison: Comparison
    sequence: KeplerianSequence


def by_precedence(variants: Mapping[str, Variant]) -> list[str]:
    """The names of some `variants`: `kep1`, then others that search for orbits, then by family."""

    def place(name: str) -> tuple[bool, bool, int]:
        variant = variants[name]
        searches = variant.keplerians > 0
        return not searches, name != "kep1", -get_args(Family).index(variant.family)

    return sorted(variants, key=place)


def groups_of(fits: Fits, dataset: str, borrowed: Sequence[Evidence] = ()) -> list[Group]:
    """The comparisons of the `fits` of one `dataset`. The first speaks for it.

    That one has every family that is configured on the dataset: a variant of another noise model
    or other nuisance priors is fitted again with the group's, if its family would be missing.
    So is each of the signals that are `borrowed` from a dataset with only some of these data.
    """
    variants = fits.variants
    names = [name for name in by_precedence(variants) if variants[name].dataset == dataset]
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
        return [Group(comparison, KeplerianSequence())]

    first, *others = by_null.values()
    lacking = required - {variants[name].family for name in first} - {"single"}
    null = variants[first[0]].null
    signals = [fits.configured[x][-1] for x in chain(*others) if variants[x].family in lacking]
    signals += (each for each in borrowed if each.variant.family not in required)
    rivals = [
        fits.get(each.variant.with_null(null), f"{each.fit.variant}_for_{first[0]}")
        for each in signals
    ]
    return [
        _group(fits, first, [*rivals, *unresolved], required),
        *(_group(fits, group, [], {variants[name].family for name in group}) for group in others),
    ]


def _group(fits: Fits, names: list[str], more: list[Evidence], required: set[Family]) -> Group:
    """Compare the variants `names` among the `fits` with their null, and with some `more`.

    Without an evidence of each `required` family there is no verdict.
    """
    lead, thresholds = fits.variants[names[0]], fits.config.thresholds
    evidences = [each for name in names for each in fits.configured[name]] + more
    only_orbits = lead.with_keplerians(0).family == "single"
    evidences.append(fits.get(lead.null, f"{names[0]}_{'n0' if only_orbits else 'null'}"))
    if lead.family != "keplerian":
        return Group(compare(lead.dataset, evidences, required, thresholds), KeplerianSequence())

    def with_sequence_of(name: str, least: int = 0) -> Group:
        sequence = KeplerianSequence.configured(fits, name, least)
        evidences.extend(sequence.tried)
        return Group(compare(lead.dataset, evidences, required, thresholds), sequence)

    def lacks_its_orbit(group: Group) -> bool:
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
