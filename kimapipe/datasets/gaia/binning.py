"""Clean one source's measurements and bin its CCDs into transits, counting what is dropped."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kimapipe.data import Floats, Ints, Target
from kimapipe.datasets.gaia._binning import (
    first_causes,
    is_in_order,
    label_transits,
    reject_outliers,
    runs,
)
from kimapipe.datasets.gaia.table import Astrometry
from kimapipe.errors import InputError
from kimapipe.read.settings import IngestSettings

Mask = NDArray[np.bool_]

# What only some inputs give: columns of `Astrometry`, and Gaia's flags of a second source.
FACTORS = ("radial_factor", "colour_factor")
CROWDING_FLAGS = ("multipeak", "blended")

# One CCD, or one transit of a table that is already binned. _binning.pyx mirrors it, and CAUSES.
MEASUREMENT = np.dtype(
    [
        *((name, "f8") for name in ("time", "w", "sigma", "psi", "parallax_factor", *FACTORS)),
        ("transit", "i8"),  # any label shared by the CCDs of a transit; 0 if unknown
        ("ccd", "i2"),  # place in the focal plane; -1 if unknown
        ("n_ccd", "i2"),  # of a binned transit; 0 if unknown
        *((name, "?") for name in ("unused", "flagged", *CROWDING_FLAGS)),
    ],
    align=True,
)

# A measurement counts under the first cause that applies, a transit under its CCDs' last.
CAUSES = (
    "sky_mapper",
    "missing",
    "bad_error",
    "not_used",
    "flagged",
    "glitch",
    "outside_mission",
    "duplicate",
    "outlier",
    "double_detection",
)
_REASONS = {level: [f"{level}_{cause}" for cause in CAUSES] for level in ("ccds", "transits")}
DROP_REASONS = (*_REASONS["ccds"], *_REASONS["transits"])
_DUPLICATE, _KEPT = CAUSES.index("duplicate"), len(CAUSES)

FIELD_CCDS = 9  # of the astrometric field, which a star crosses after the sky mapper
TRANSIT_DAYS = 120 / 86400  # a transit lasts 50 s, and the next is at least 106 minutes later
# Two detections of one image agree to a few mas; two images are at least a pixel (59 mas) apart.
SAME_IMAGE_MAS, SAME_IMAGE_SIGMAS = 10.0, 5.0
# A bright star has up to a third of its crossings detected twice; two copies of a table have all.
MAX_DOUBLE_SHARE = 0.75
MAX_TWO_IMAGE_SHARE = 0.1


class Cleaned(NamedTuple):
    """What is left of a source. `ccds` is None if it came binned."""

    transits: Astrometry
    ccds: Astrometry | None
    dropped: dict[str, int]


def clean(rows: np.ndarray, settings: IngestSettings) -> Cleaned:
    """Clean and bin rows that have no id and none of the optional columns."""
    target = clean_target("", rows, settings)
    return Cleaned(target.transits, target.ccds, target.dropped)


def clean_target(
    target_id: str,
    rows: np.ndarray,
    settings: IngestSettings,
    given: Collection[str] = (),
    keep_ccds: bool = True,
) -> Target:
    """Clean and bin `MEASUREMENT` rows, in Julian dates and radians and in any order.

    `given` names those of `FACTORS` and `CROWDING_FLAGS` that the rows hold. Without
    `keep_ccds` the target has only its transits.
    """
    in_order = is_in_order(rows := np.ascontiguousarray(rows))
    if not in_order:
        rows = rows.take(np.lexsort((rows["w"], rows["time"], rows["transit"])))
    transit = label_transits(rows, TRANSIT_DAYS)
    sky_mapper = _last_sky_mapper(rows["ccd"], transit)
    cause = first_causes(rows, sky_mapper, settings.max_centroid_mas, *settings.mission_jd)
    if not in_order:  # or else no two rows have the same time
        _reject_duplicates(rows, cause)
    per_ccd = _holds_ccds(rows, transit, cause)
    if not per_ccd:
        transit = np.arange(len(rows))
    elif rows["ccd"].max() < 0:
        distinct = cause != _DUPLICATE
        _reject(cause, "sky_mapper", distinct, _first_of_ten(transit[distinct]))
    elif not rows["transit"].any():
        rows, cause, transit = _part_detections(rows, cause, transit)
    if per_ccd:
        reject_outliers(rows, transit, cause, settings.outlier_sigma)

    kept = cause == _KEPT
    good = rows.compress(kept)
    factors = [name for name in FACTORS if name in given and np.isfinite(good[name]).any()]
    for name in factors:
        _fill_gaps(good, name, transit[kept])
    flags = [name for name in CROWDING_FLAGS if name in given]
    binned = _bin(good, transit[kept], factors, flags) if per_ccd else good
    if per_ccd:
        _refuse(binned["time"][binned["n_ccd"] > FIELD_CCDS + 1])
    else:
        times = np.sort(binned["time"])
        _refuse(times[~_changes(times)])

    spare, double = _double_detections(binned)
    if spare.any():
        spare_rows = np.repeat(spare, runs(transit[kept])[1])
        _reject(cause, "double_detection", kept, spare_rows)
        good, binned, double = good[~spare_rows], binned[~spare], double[~spare]

    dropped = dict.fromkeys(DROP_REASONS, 0)
    _count(dropped, "transits", np.maximum.reduceat(cause, runs(transit)[0]))
    if per_ccd:
        _count(dropped, "ccds", cause)
    signs = {"double_detections": double} | {name: binned[name] for name in flags}
    crowding = {
        name: int(np.count_nonzero(sign)) / max(len(sign), 1) for name, sign in signs.items()
    }
    transits = _in_time_order(binned, factors)
    ccds = _in_time_order(good, factors) if per_ccd and keep_ccds else None
    return Target(target_id, transits, ccds, dropped=dropped, crowding=crowding)


def _bin(ccds: np.ndarray, transit: Ints, factors: list[str], flags: list[str]) -> np.ndarray:
    """Means with weights 1/sigma^2 over each run of equal `transit`."""
    starts, sizes = runs(transit)
    origin = ccds["time"][:1]  # sums of whole Julian dates would lose digits
    plain, psi = ("w", "parallax_factor", *factors), ccds["psi"]
    values = (ccds["time"] - origin, np.sin(psi), np.cos(psi), *(ccds[name] for name in plain))
    weight = ccds["sigma"] ** -2.0
    total = np.add.reduceat(weight, starts)
    time, sine, cosine, *means = np.add.reduceat(weight * values, starts, axis=1) / total
    binned = np.zeros(len(starts), MEASUREMENT)
    binned["time"], binned["sigma"] = origin + time, total**-0.5
    binned["psi"] = np.arctan2(sine, cosine)
    for name, mean in zip(plain, means, strict=True):
        binned[name] = mean
    for name in flags:
        binned[name] = np.logical_or.reduceat(ccds[name], starts)
    binned["n_ccd"] = sizes
    return binned


def _fill_gaps(rows: np.ndarray, name: str, transit: Ints) -> None:
    """Fill a missing factor with the mean of its transit's others, or else with zero."""
    known = np.isfinite(rows[name])
    if not known.all():
        weight = known * rows["sigma"] ** -2.0
        sums = np.bincount(transit, weight * np.where(known, rows[name], 0))
        totals = np.bincount(transit, weight)
        rows[name][~known] = (sums / np.where(totals > 0, totals, 1))[transit[~known]]


def _part_detections(rows: np.ndarray, cause: Ints, transit: Ints) -> tuple[np.ndarray, Ints, Ints]:
    """Tell apart a crossing's detections without transit ids, by a CCD that comes twice."""
    kept = np.flatnonzero((cause == _KEPT) & (rows["ccd"] >= 0))
    kept = kept[np.lexsort((rows["sigma"][kept], rows["ccd"][kept], transit[kept]))]
    new, place = _changes(transit[kept]) | _changes(rows["ccd"][kept]), np.arange(len(kept))
    repeat = np.zeros(len(rows), np.int64)
    repeat[kept] = place - np.maximum.accumulate(place * new)
    order = np.lexsort((repeat, transit))
    new = _changes(transit[order]) | _changes(repeat[order])
    return rows.take(order), cause[order], np.cumsum(new) - 1


def _double_detections(transits: np.ndarray) -> tuple[Mask, Mask]:
    """Which transits to drop, and which share their crossing with another.

    Detections of one image hold the same photons, so only the most precise is kept. If they are
    of two images, nothing tells which is the star's, and none is kept.
    """
    spare, double = np.zeros((2, len(transits)), bool)
    order = transits["time"].argsort(kind="stable")
    rising = transits["time"][order]
    apart = rising[1:] - rising[:-1] >= TRANSIT_DAYS
    if apart.all():
        return spare, double
    crossings = np.split(order, np.flatnonzero(apart) + 1)
    twice, two_images = [], []
    for detections in (each for each in crossings if len(each) > 1):
        time, w, sigma = (transits[name][detections] for name in ("time", "w", "sigma"))
        spare[detections] = double[detections] = True
        twice.append(time[0])
        if np.ptp(w) > SAME_IMAGE_MAS + SAME_IMAGE_SIGMAS * sigma.max():
            two_images.append(time[0])
        else:
            spare[detections[sigma.argmin()]] = False
    for times, share in ((twice, MAX_DOUBLE_SHARE), (two_images, MAX_TWO_IMAGE_SHARE)):
        if len(times) > max(2, share * len(crossings)):
            _refuse(np.array(times))
    return spare, double


def _last_sky_mapper(ccd: np.ndarray, transit: Ints) -> int:
    """The last slot of a sky mapper: 0, but 1 where slots reach 10, and 2 where they reach 11."""
    highest = ccd.max()
    if highest <= FIELD_CCDS:
        return 0
    # A star crosses only one of the two sky mappers, which shows them even where AF9 is absent.
    one, two = transit[ccd == 1], transit[ccd == 2]
    either = len(one) and len(two) and not np.isin(one, two).any()
    return 2 if highest > FIELD_CCDS + 1 or either else 1


def _reject_duplicates(rows: np.ndarray, cause: Ints) -> None:
    """Set the `cause` of the kept `rows` that repeat another."""
    time, w, sigma, ccd = rows["time"], rows["w"], rows["sigma"], rows["ccd"]
    kept = np.flatnonzero(cause == _KEPT)
    if not _changes(np.sort(w[kept])).all():  # rare, so the full comparison seldom runs
        kept = kept[np.lexsort((ccd[kept], sigma[kept], w[kept], time[kept]))]
        differs = np.any([_changes(values[kept]) for values in (time, w, sigma, ccd)], axis=0)
        cause[kept[~differs]] = _DUPLICATE


def _holds_ccds(rows: np.ndarray, transit: Ints, cause: Ints) -> bool:
    if rows["n_ccd"].any() or rows["ccd"].max() >= 0:
        return not rows["n_ccd"].any()
    sizes = np.bincount(transit[cause != _DUPLICATE])
    return bool(sizes[sizes >= 3].sum() > sizes.sum() / 2)


def _changes(values: np.ndarray) -> Mask:
    """Where each run of equal values starts."""
    new = np.empty(len(values), bool)
    new[:1], new[1:] = True, values[1:] != values[:-1]
    return new


def _first_of_ten(transit: Ints) -> Mask:
    """Which unnumbered CCDs are sky mappers: the first of a transit that has ten."""
    return _changes(transit) & (np.bincount(transit)[transit] == FIELD_CCDS + 1)


def _reject(cause: Ints, name: str, among: Mask, chosen: Mask) -> None:
    cause[np.flatnonzero(among)[chosen]] = CAUSES.index(name)


def _count(dropped: dict[str, int], level: str, cause: Ints) -> None:
    dropped.update(zip(_REASONS[level], np.bincount(cause).tolist(), strict=False))


def _in_time_order(rows: np.ndarray, factors: list[str]) -> Astrometry:
    order = rows["time"].argsort(kind="stable")
    values = (rows[name][order] for name in ("time", "w", "sigma", "psi", "parallax_factor"))
    time, w, sigma, psi, parallax_factor = values
    n_ccd = np.maximum(rows["n_ccd"][order], 1).astype(np.int64)
    optional = {name: rows[name][order] for name in factors}
    return Astrometry(time, w, sigma, psi, parallax_factor, n_ccd, **optional)


def _refuse(conflicting_jd: Floats) -> None:
    if len(conflicting_jd):
        raise InputError(
            f"the transit at JD {conflicting_jd.min():.5f} is duplicated with different values "
            f"({len(conflicting_jd)} in all); keep one version of each transit and one source for "
            "each source_id, and give true double detections their own transit_id"
        )
