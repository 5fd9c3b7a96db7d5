"""The variants that have a name without being defined, and those that are fitted by default."""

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
    "single_pma": Variant(rv=True, pma=True),
    "kep1_pma": Variant(keplerians=1, rv=True, pma=True),
    "kepfree_pma": Variant(keplerians=2, free_number=True, rv=True, pma=True),
}
DEFAULT_VARIANTS = ("single", "kep1", "scan1", "scan2", "scan3")


def usual_variants(with_epochs: bool, with_anomaly: bool) -> tuple[str, ...]:
    """The variants that are fitted by default to data `with_epochs` or `with_anomaly`."""
    of_epochs = DEFAULT_VARIANTS if with_epochs or not with_anomaly else ()
    return of_epochs + (("single_pma", "kep1_pma") if with_anomaly else ())
