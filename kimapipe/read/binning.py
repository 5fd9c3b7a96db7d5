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
_DUPLICATE, _KEPT = CAUSES.index("duplicate"), len(CAUSES)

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
    transit = _label_transits(rows["transit"], rows["time"])
    dropped = dict.fromkeys(DROP_REASONS, 0)

    if not _holds_ccds(rows, transit, cause):
        _count(dropped, "transits", cause)
        transits = _in_time_order(rows[cause == _KEPT])
        _refuse_conflicts(transits, np.diff(transits.time_jd) == 0)
        return Cleaned(transits, None, dropped)

    if rows["ccd"].max() < 0:
        distinct = cause != _DUPLICATE
        _reject(cause, "sky_mapper", distinct, _first_of_ten(transit[distinct]))
    kept = cause == _KEPT
    far = _outliers(transit[kept], rows["w"][kept], rows["sigma"][kept], settings.outlier_sigma)
    _reject(cause, "outlier", kept, far)
    _count(dropped, "ccds", cause)
    _count(dropped, "transits", np.maximum.reduceat(cause, _runs(transit)[0]))

    kept = cause == _KEPT
    ccds = rows.compress(kept)
    transits = bin_transits(ccds, transit[kept])
    _refuse_conflicts(transits, transits.n_ccd > FIELD_CCDS + 1)
    return Cleaned(transits, _in_time_order(ccds), dropped)


def bin_transits(ccds: np.ndarray, transit: Ints) -> Astrometry:
    """Means with weights 1/sigma^2 over each run of equal `transit`, in time order."""
    starts, sizes = _runs(transit)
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
    binned["n_ccd"] = sizes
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
    if not _changes(np.sort(w[kept])).all():  # rare, so the full comparison seldom runs
        kept = kept[np.lexsort((ccd[kept], sigma[kept], w[kept], time[kept]))]
        differs = np.any([_changes(values[kept]) for values in (time, w, sigma, ccd)], axis=0)
        cause[kept[~differs]] = _DUPLICATE
    return cause


def _label_transits(label: Ints, time: Floats) -> Ints:
    """Number the transits of sorted rows. Gaps count too, as labels may be absent or rounded."""
    new = _changes(label)
    new[1:] |= time[1:] - time[:-1] > TRANSIT_DAYS
    return np.cumsum(new) - 1


def _holds_ccds(rows: np.ndarray, transit: Ints, cause: Ints) -> bool:
    if rows["n_ccd"].any() or rows["ccd"].max() >= 0:
        return not rows["n_ccd"].any()
    sizes = np.bincount(transit[cause != _DUPLICATE])
    return bool(sizes[sizes >= 3].sum() > sizes.sum() / 2)


def _changes(values: np.ndarray) -> Mask:
    """Where each run of equal values starts."""
    new = np.ones(len(values), bool)
    new[1:] = values[1:] != values[:-1]
    return new


def _runs(transit: Ints) -> tuple[Ints, Ints]:
    """Where each transit starts, and its number of rows."""
    starts = np.flatnonzero(_changes(transit))
    return starts, np.bincount(transit)[transit[starts]]


def _first_of_ten(transit: Ints) -> Mask:
    """Where CCDs are not numbered, only the sky mapper can make a tenth."""
    return _changes(transit) & (np.bincount(transit)[transit] == FIELD_CCDS + 1)


def _outliers(transit: Ints, w: Floats, sigma: Floats, threshold: float) -> Mask:
    starts, sizes = _runs(transit)
    ranked = np.sort(transit + 1j * w).imag  # complex numbers sort by their real part first
    median = (ranked[starts + (sizes - 1) // 2] + ranked[starts + sizes // 2]) / 2
    return np.repeat(sizes >= 3, sizes) & (np.abs(w - np.repeat(median, sizes)) > threshold * sigma)


def _reject(cause: Ints, name: str, among: Mask, chosen: Mask) -> None:
    cause[np.flatnonzero(among)[chosen]] = CAUSES.index(name)


def _count(dropped: dict[str, int], level: str, cause: Ints) -> None:
    for name, count in zip(CAUSES, np.bincount(cause).tolist(), strict=False):
        dropped[f"{level}_{name}"] = count


def _in_time_order(rows: np.ndarray) -> Astrometry:
    order = np.argsort(rows["time"], kind="stable")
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
