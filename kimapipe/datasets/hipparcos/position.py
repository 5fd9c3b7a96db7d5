"""Where Hipparcos saw a star, and how it moved then, in the plane of the star's epochs."""

from typing import NamedTuple

import erfa
import numpy as np

from kimapipe.data import REFERENCE_YEAR, Floats, Target
from kimapipe.datasets.anomaly.table import Anomaly
from kimapipe.datasets.gaia.corrections import RADIANS_PER_MAS
from kimapipe.datasets.gaia.dataset import AlongScan

# The catalogue's Gaia position lies off a straight line through the epochs by up to this many times
# the scatter that the line leaves, plus this many mas.
SCATTERS_OFF, MAS_OFF = 4, 0.5
EXACT_DECIMALS = 8  # of a degree; fewer would misplace the epochs by more than 0.02 mas
FARTHEST_MAS = 10_000  # between the two Gaia positions of one star, however they were rounded
_ROUNDS = 3  # of the search for a reference position, each of which gains four digits
_STEP_YEARS = 0.1  # of the derivative of the projection


class Measured(NamedTuple):
    """Hipparcos's position (mas) and motion (mas/yr) towards the east and the north."""

    pairs: Floats  # the position, then the motion; shape (2, 2)
    error: Floats  # likewise
    correlation: Floats  # between east and north, shape (2,)
    epoch: Floats  # as in `Anomaly`
    parallax: float  # mas, roughly


def _moved(place: Floats, offsets: Floats) -> Floats:
    """The direction that lies some `offsets` (mas) east and north of a `place`; both in radians."""
    return np.array(erfa.tpsts(*offsets * RADIANS_PER_MAS, *place))


def _projected(place: Floats, origin: Floats) -> Floats:
    """How far (mas) a `place` lies east and north in the plane that touches the sky at `origin`."""
    return np.array(erfa.tpxes(*place, *origin)) / RADIANS_PER_MAS


def _in_plane(
    place: Floats, motion: Floats, epoch: Floats, origin: Floats, later: float = 0.0
) -> Floats:
    """The offsets (mas) from an `origin` of a `place` (rad) whose coordinates differ in epoch.

    Each offset is that of its own `epoch` (years), or `later` by some years. The star's `motion`
    (mas/yr) brings the other coordinate to that time. The arrays have shape (2,).
    """
    paths = (_moved(place, motion * (epoch[axis] + later - epoch)) for axis in range(2))
    return np.array([_projected(each, origin)[axis] for axis, each in enumerate(paths)])


def _hipparcos_place(row: Anomaly) -> Floats:
    """The right ascension and declination (rad) that Hipparcos measured, at its central epochs."""
    travel = (row.epoch[1] - row.epoch[0]) * (row.motion[1] - row.nonlinear) * RADIANS_PER_MAS
    ra, dec = np.radians(row.position)
    return np.array([ra - travel[0] / np.cos(dec - travel[1] / 2), dec - travel[1]])


def _reference(target: Target) -> Floats | None:
    """The position (rad) from which the epochs of a `target` count, if they say."""
    if target.ra_deg is None or target.dec_deg is None:
        return None
    return np.radians([target.ra_deg, target.dec_deg])


def separation_mas(target: Target, row: Anomaly) -> float:
    """How far a `row`'s Gaia position is from that of a `target`'s epochs; NaN if unknown."""
    origin = _reference(target)
    if origin is None or not np.isfinite(row.position).all():
        return np.nan
    place = _moved(np.radians(row.position), row.motion[2] * (REFERENCE_YEAR - row.epoch[1]))
    return float(erfa.seps(*place, *origin)) / RADIANS_PER_MAS


def _origin(target: Target, row: Anomaly, scans: AlongScan) -> tuple[Floats, float]:
    """The direction (rad) from which a `target`'s `scans` count, and its error in mas.

    Where the epochs do not give it, or give it rounded, it is the one that puts the catalogue
    `row`'s Gaia position on their track.
    """
    fit, years = scans.linear_fit, row.epoch[1] - REFERENCE_YEAR
    ra, dec, pmra, pmdec = (fit.values[x] for x in ("ra_offset", "dec_offset", "pmra", "pmdec"))
    track = np.array([ra, dec]) + np.array([pmra, pmdec]) * years
    scatter = float(np.sqrt(np.mean((scans.values - fit.track) ** 2)))

    def miss(origin: Floats) -> Floats:
        return _in_plane(np.radians(row.position), row.motion[2], row.epoch[1], origin) - track

    if (given := _reference(target)) is not None:
        degrees = np.array([target.ra_deg, target.dec_deg], float)
        is_rounded = (degrees.round(EXACT_DECIMALS - 1) == degrees).all()
        if not is_rounded or np.hypot(*miss(given)) < SCATTERS_OFF * scatter + MAS_OFF:
            return given, 0.0
    origin = np.radians(row.position)
    for _ in range(_ROUNDS):
        origin = _moved(origin, miss(origin))
    return origin, scatter


def in_epochs_plane(target: Target, row: Anomaly) -> Measured:
    """The Hipparcos side of a `row` of the catalogue, as seen from a `target`'s epochs."""
    scans = AlongScan(target.transits, len(target.transits))
    origin, origin_error = _origin(target, row, scans)
    place, motion = _hipparcos_place(row), row.motion[0] - 2 * row.nonlinear
    before, position, after = (
        _in_plane(place, motion, row.epoch[0], origin, years)
        for years in (-_STEP_YEARS, 0, _STEP_YEARS)
    )
    own_error = (row.epoch[1] - row.epoch[0]) * row.error[1]
    error = np.hypot(own_error, origin_error)
    return Measured(
        np.array([position, (after - before) / (2 * _STEP_YEARS)]),
        np.array([error, row.error[0]]),
        np.array([row.correlation[1] * np.prod(own_error / error), row.correlation[0]]),
        row.epoch,
        scans.linear_fit.values["parallax"],
    )
