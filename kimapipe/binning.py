"""Clean one source's measurements and bin its CCDs into transits, counting what is dropped."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kimapipe.data import Astrometry, Floats, Ints
from kimapipe.errors import InputError
from kimapipe.read.settings import IngestSettings

Mask = NDArray[np.bool_]

# One CCD, or one transit of a table that is already binned.
MEASUREMENT = np.dtype(
    [
        *((name, "f8") for name in ("time", "w", "sigma", "psi", "parallax_factor")),
        ("transit", "i8"),  # any label shared by the CCDs of a transit; 0 if unknown
        ("ccd", "i2"),  # place in the focal plane; -1 if unknown
        ("n_ccd", "i2"),  # of a binned transit; 0 if unknown
        ("unused", "?"),
        ("flagged", "?"),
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
)
DROP_REASONS = tuple(f"{level}_{cause}" for level in ("ccds", "transits") for cause in CAUSES)
_KEPT = len(CAUSES)

FIELD_CCDS = 9  # of the astrometric field, which a star crosses after the sky mapper
TRANSIT_DAYS = 120 / 86400  # a transit lasts 50 s, and the next is at least 106 minutes later


class Cleaned(NamedTuple):
    """What is left of a source. `ccds` is None if it came binned."""

    transits: Astrometry
    ccds: Astrometry | None
    dropped: dict[str, int]


def clean(rows: np.ndarray, settings: IngestSettings) -> Cleaned:
    """Clean and bin `MEASUREMENT` rows, in Julian dates and radians and in any order."""
    rows = rows.take(np.lexsort((rows["w"], rows["time"], rows["transit"])))
    cause = _first_cause(rows, settings)
    start, end = settings.mission_jd
    time = np.where((rows["time"] >= start) & (rows["time"] <= end), rows["time"], np.nan)
    transit = _label_transits(rows["transit"], time)
    dropped = dict.fromkeys(DROP_REASONS, 0)

    if not _holds_ccds(rows, transit, cause):
        _count(dropped, "transits", cause)
        transits = _in_time_order(rows[cause == _KEPT])
        _refuse_conflicts(transits, np.diff(transits.time_jd) == 0)
        return Cleaned(transits, None, dropped)

    if rows["ccd"].max() < 0:
        _reject(cause, "sky_mapper", _first_of_ten(transit[cause == _KEPT]))
    kept = cause == _KEPT
    far = _outliers(transit[kept], rows["w"][kept], rows["sigma"][kept], settings.outlier_sigma)
    _reject(cause, "outlier", far)
    _count(dropped, "ccds", cause)
    _count(dropped, "transits", np.maximum.reduceat(cause, _starts(transit)))

    kept = cause == _KEPT
    ccds = rows.compress(kept)
    transits = bin_transits(ccds, transit[kept])
    _refuse_conflicts(transits, transits.n_ccd > FIELD_CCDS + 1)
    return Cleaned(transits, _in_time_order(ccds), dropped)


def bin_transits(ccds: np.ndarray, transit: Ints) -> Astrometry:
    """Means with weights 1/sigma^2 over each run of equal `transit`, in time order."""
    starts = _starts(transit)
    weight = ccds["sigma"] ** -2.0
    total = np.add.reduceat(weight, starts)

    def mean(values: Floats) -> Floats:
        return np.add.reduceat(weight * values, starts) / total

    origin = ccds["time"][:1]  # sums of whole Julian dates would lose digits
    binned = np.zeros(len(starts), MEASUREMENT)
    binned["time"] = origin + mean(ccds["time"] - origin)
    binned["w"] = mean(ccds["w"])
    binned["sigma"] = total**-0.5
    binned["psi"] = np.arctan2(mean(np.sin(ccds["psi"])), mean(np.cos(ccds["psi"])))
    binned["parallax_factor"] = mean(ccds["parallax_factor"])
    binned["n_ccd"] = np.diff(starts, append=len(ccds))
    return _in_time_order(binned)


def _first_cause(rows: np.ndarray, settings: IngestSettings) -> Ints:
    time, w, sigma, ccd = rows["time"], rows["w"], rows["sigma"], rows["ccd"]
    finite = np.isfinite(time) & np.isfinite(w) & np.isfinite(sigma)
    finite &= np.isfinite(rows["psi"]) & np.isfinite(rows["parallax_factor"])
    applies = {
        "sky_mapper": (ccd >= 0) & (ccd == ccd.max() - FIELD_CCDS),  # numbered from 0 or 1
        "missing": ~finite,
        # Beyond these bounds a weight overflows or vanishes.
        "bad_error": (sigma < 1e-100) | (sigma > 1e100),
        "not_used": rows["unused"],
        "flagged": rows["flagged"],
        "glitch": np.abs(w) > settings.max_centroid_mas,
        "outside_mission": (time < settings.mission_jd[0]) | (time > settings.mission_jd[1]),
    }
    cause = np.full(len(rows), _KEPT)
    for name, mask in reversed(applies.items()):
        cause[mask] = CAUSES.index(name)

    kept = np.flatnonzero(cause == _KEPT)
    kept = kept[np.lexsort((ccd[kept], sigma[kept], w[kept], time[kept]))]
    same = [np.diff(values[kept]) == 0 for values in (time, w, sigma, ccd)]
    cause[kept[1:][np.all(same, axis=0)]] = CAUSES.index("duplicate")
    return cause


def _label_transits(label: Ints, time: Floats) -> Ints:
    """Number the transits of sorted rows. Gaps count too, as labels may be absent or rounded."""
    new = (label[1:] != label[:-1]) | (np.diff(time) > TRANSIT_DAYS)
    return np.concatenate(([0], np.cumsum(new)))


def _holds_ccds(rows: np.ndarray, transit: Ints, cause: Ints) -> bool:
    if rows["n_ccd"].any() or rows["ccd"].max() >= 0:
        return not rows["n_ccd"].any()
    sizes = np.bincount(transit[cause != CAUSES.index("duplicate")])
    return bool(sizes[sizes >= 3].sum() > sizes.sum() / 2)


def _starts(transit: Ints) -> Ints:
    return np.flatnonzero(np.diff(transit, prepend=-1))


def _first_of_ten(transit: Ints) -> Mask:
    """Where CCDs are not numbered, only the sky mapper can make a tenth."""
    first = np.diff(transit, prepend=-1) != 0
    return first & (np.bincount(transit)[transit] == FIELD_CCDS + 1)


def _outliers(transit: Ints, w: Floats, sigma: Floats, threshold: float) -> Mask:
    starts = _starts(transit)
    sizes = np.diff(starts, append=len(w))
    ranked = w[np.lexsort((w, transit))]
    median = (ranked[starts + (sizes - 1) // 2] + ranked[starts + sizes // 2]) / 2
    return np.repeat(sizes >= 3, sizes) & (np.abs(w - np.repeat(median, sizes)) > threshold * sigma)


def _reject(cause: Ints, name: str, among_kept: Mask) -> None:
    cause[np.flatnonzero(cause == _KEPT)[among_kept]] = CAUSES.index(name)


def _count(dropped: dict[str, int], level: str, cause: Ints) -> None:
    for name, count in zip(CAUSES, np.bincount(cause).tolist(), strict=False):
        dropped[f"{level}_{name}"] = count


def _in_time_order(rows: np.ndarray) -> Astrometry:
    order = np.lexsort((rows["w"], rows["time"]))
    values = (rows[name][order] for name in ("time", "w", "sigma", "psi", "parallax_factor"))
    time, w, sigma, psi, parallax_factor = values
    n_ccd = np.maximum(rows["n_ccd"][order], 1).astype(np.int64)
    return Astrometry(time, w, sigma, psi, parallax_factor, n_ccd)


def _refuse_conflicts(transits: Astrometry, conflicting: Mask) -> None:
    # Gaia now and then detects a bright star twice in one transit, but never habitually.
    overlapping = np.diff(transits.time_jd) < TRANSIT_DAYS
    if overlapping.sum() > max(2, len(transits) / 5):
        conflicting = overlapping
    if conflicting.any():
        raise InputError(
            f"the transit at JD {transits.time_jd[conflicting.argmax()]:.5f} is duplicated with "
            "different values; keep one version of each transit, and one source for each source_id"
        )
