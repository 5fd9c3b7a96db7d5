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
    "single_hipparcos": Variant(hipparcos=True),
    "accel7_hipparcos": Variant(baseline=7, hipparcos=True),
    "kep1_hipparcos": Variant(keplerians=1, hipparcos=True),
    "single_rv_hipparcos": Variant(rv=True, hipparcos=True),
    "kep1_rv_hipparcos": Variant(keplerians=1, rv=True, hipparcos=True),
    "single_known": Variant(known_planets=True),
    "kep1_known": Variant(keplerians=1, known_planets=True),
    "single_known_hipparcos": Variant(known_planets=True, hipparcos=True),
    "kep1_known_hipparcos": Variant(keplerians=1, known_planets=True, hipparcos=True),
}
DEFAULT_VARIANTS = ("single", "kep1", "scan1", "scan2", "scan3")  # of the epochs
_FURTHER_DATA = ("rv", "pma", "hipparcos", "rv_hipparcos", "known", "known_hipparcos")
_WITH_ASTROMETRY = (
    *DEFAULT_VARIANTS,
    *(f"{model}_{data}" for data in _FURTHER_DATA for model in ("single", "kep1")),
)
_WITHOUT_ASTROMETRY = ("single_rv_alone", "kep1_rv_alone")
USUAL_VARIANTS = _WITH_ASTROMETRY + _WITHOUT_ASTROMETRY


@cache
def usual_variants(kinds: frozenset[str]) -> tuple[str, ...]:
    """The variants that a survey may fit by default, if it has these `kinds` of data.

    If they allow none, it is those that need a further kind, whose skipped fits say so.
    """

    def within(names: tuple[str, ...], present: frozenset[str]) -> tuple[str, ...]:
        return tuple(x for x in names if {kind.name for kind in BUILT_IN[x].kinds} <= present)

    needed = {name for kind in kinds for name in data_kinds()[kind].needs}
    return within(USUAL_VARIANTS, kinds) or within(_WITH_ASTROMETRY, kinds | needed)


def usual_for(target: Target) -> tuple[str, ...]:
    """The variants that are fitted to a `target` by default.

    Its velocities are fitted alone only if it has no astrometry to go with them.
    """
    names = usual_variants(frozenset(x for x, kind in data_kinds().items() if kind.is_in(target)))
    return tuple(name for name in names if name in _WITH_ASTROMETRY) or names
