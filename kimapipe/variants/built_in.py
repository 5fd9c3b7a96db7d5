"""The variants that have a name without being defined, and those that are fitted by default."""

from functools import cache

from kimapipe.data import Target
from kimapipe.model.kind import data_kinds
from kimapipe.variants.variant import Variant

BUILT_IN = {
    "single": Variant(),
    "kep1": Variant(keplerians=1),
    "scan1": Variant(harmonics=1),
    "scan2": Variant(harmonics=2),
    "scan3": Variant(harmonics=3),
    "pair": Variant(components=("pair",)),
    "neighbour": Variant(components=("neighbour",)),
    "accel7": Variant(baseline=7),
    "accel9": Variant(baseline=9),
    "kep2": Variant(keplerians=2),
    "kepfree": Variant(keplerians=2, free_number=True),
    "single_rv": Variant(rv=True),
    "kep1_rv": Variant(keplerians=1, rv=True),
    "kepfree_rv": Variant(keplerians=2, free_number=True, rv=True),
    "kep1_rv_luminous": Variant(keplerians=1, rv=True, luminous=True),
    "single_rv_alone": Variant(rv=True, transits=False),
    "kep1_rv_alone": Variant(keplerians=1, rv=True, transits=False),
    "single_pma": Variant(rv=True, pma=True),
    "kep1_pma": Variant(keplerians=1, rv=True, pma=True),
    "kepfree_pma": Variant(keplerians=2, free_number=True, rv=True, pma=True),
}
DEFAULT_VARIANTS = ("single", "kep1", "scan1", "scan2", "scan3")  # of the epochs
_WITH_ASTROMETRY = (*DEFAULT_VARIANTS, "single_rv", "kep1_rv", "single_pma", "kep1_pma")
_WITHOUT_ASTROMETRY = ("single_rv_alone", "kep1_rv_alone")
USUAL_VARIANTS = _WITH_ASTROMETRY + _WITHOUT_ASTROMETRY


@cache
def usual_variants(kinds: frozenset[str]) -> tuple[str, ...]:
    """The variants that a survey may fit by default, if it has these `kinds` of data.

    One that needs a further kind is among them, so that its skipped fit says what is missing.
    """

    def applies(variant: Variant) -> bool:
        needed = {name for kind in variant.kinds for name in kind.needs}
        return {kind.name for kind in variant.kinds} <= kinds | needed

    return tuple(name for name in USUAL_VARIANTS if applies(BUILT_IN[name]))


def usual_for(target: Target) -> tuple[str, ...]:
    """The variants that are fitted to a `target` by default.

    Its velocities are fitted alone only if it has no astrometry to go with them.
    """
    names = usual_variants(frozenset(x for x, kind in data_kinds().items() if kind.is_in(target)))
    return tuple(name for name in names if name in _WITH_ASTROMETRY) or names
