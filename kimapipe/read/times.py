"""Julian dates from the ways in which files count time.

Time scales are not converted: UTC, TDB and TCB differ by under 100 s.
"""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kimapipe.data import DAYS_PER_YEAR, REFERENCE_JD, Floats
from kimapipe.errors import InputError
from kimapipe.read import units

MJD_ORIGIN = 2400000.5
UNIX_ORIGIN_JD = 2440587.5


class Clock(NamedTuple):
    """A way of counting time: its zero as a Julian date, and days per unit."""

    origin: float
    days: float


class TimeColumn(NamedTuple):
    """What a file says of its times. Origins are Julian dates."""

    name: str
    unit: str | None
    origin: float | None  # declared for this column
    remarked: float | None  # named in a comment, which may be about something else


CLOCKS = {
    "jd": Clock(0.0, 1.0),
    "mjd": Clock(MJD_ORIGIN, 1.0),
    "rjd": Clock(2400000.0, 1.0),
    "gaia_ns": Clock(units.GAIA_ORIGIN_JD, 1 / units.NS_PER_DAY),
    "gaia_days": Clock(units.GAIA_ORIGIN_JD, 1.0),
    "year": Clock(2451545.0 - 2000 * DAYS_PER_YEAR, DAYS_PER_YEAR),
    "relative_year": Clock(REFERENCE_JD, DAYS_PER_YEAR),
    "relative_day": Clock(REFERENCE_JD, 1.0),
    "btjd": Clock(2457000.0, 1.0),
    "bkjd": Clock(2454833.0, 1.0),
}
# Any small number fits the others, so only a name or a setting can choose them.
_UNMISTAKABLE = ("jd", "gaia_ns", "year")
_SHOWN_BY_SIZE = (*_UNMISTAKABLE, "mjd", "rjd")
_CLOCKS_OF_UNIT = {
    **dict.fromkeys(("d", "day", "days"), tuple(c for c in CLOCKS if CLOCKS[c].days == 1)),
    **dict.fromkeys(("", "tcb", "tdb", "tt", "utc"), tuple(CLOCKS)),  # a time scale is no unit
    **dict.fromkeys(("jd", "bjd", "hjd", "bjdtdb", "bjdtcb", "bjdutc", "jdutc"), ("jd", "rjd")),
    **dict.fromkeys(("yr", "a", "year", "years", "jyear"), ("year", "relative_year")),
    **{label: (label,) for label in ("mjd", "rjd", "btjd", "bkjd")},
    "ns": ("gaia_ns",),
}
# What a name says of times that more than one clock could explain; the first match counts.
_CLOCK_OF_NAME = (
    ("mjd|mbjd|^epoch$", "mjd"),
    ("btjd", "btjd"),
    ("bkjd", "bkjd"),
    ("jd|^tcb$", "rjd"),
    ("obstimerv|rvobstime", "gaia_days"),
    ("tastyr|relativetime(y|a$)", "relative_year"),
    ("tastday|relativetimed", "relative_day"),
)
_OFFSET = re.compile(
    r"(?:(mjd)|jd|julian da[yt]e?|time)[\w()]{0,6}\s*(?:[-\u2212\u2013]|minus)\s*"
    r"((?(1)[45]\d,?\d{3}|2[, ]?4\d\d[, ]?\d{3})(?:\.\d+)?)(?![\de])",
    re.I,
)


def is_time_unit(text: str) -> bool:
    """Whether `text` is a unit that only times have."""
    return units.is_declared(text) and units.plain(text) in _CLOCKS_OF_UNIT


def origin_in(text: str) -> float | None:
    """The origin that a label or a comment names, as in `BJD - 2450000`, if it names just one."""
    origins = {
        float(re.sub("[, ]", "", number)) + (MJD_ORIGIN if modified else 0)
        for modified, number in _OFFSET.findall(text)
    }
    return origins.pop() if len(origins) == 1 else None


def described_origin(description: str) -> float | None:
    """The origin that a column's own description gives."""
    modified = re.search(r"(?i)\bmodified\b.{0,30}\bjulian\b|\bb?mjd\b", description)
    return origin_in(description) or (MJD_ORIGIN if modified else None)


def julian_dates(
    times: Floats, column: TimeColumn, span: tuple[float, float], chosen: str | None, rv: bool
) -> Floats:
    """Convert `times` to Julian dates: as declared, else by range and name, else as `chosen`.

    A clock is possible if it puts the median time within `span`. Zero means a missing time.
    `chosen` is the format that the settings name, for velocities if `rv` and else for astrometry.
    """
    known = np.isfinite(times) & (times != 0)
    if not known.any():
        return np.full_like(times, np.nan)
    ordered = np.sort(times[known])
    typical = float(ordered[len(ordered) // 2])

    def fits(clock: Clock, time: float = typical) -> bool:
        # Any small number would pass for seconds or nanoseconds.
        large = clock.days >= 1 or abs(clock.days * time) > 1
        return bool(span[0] <= clock.origin + clock.days * time <= span[1] and large)

    name = units.plain(column.name)
    named = _named(name + units.plain(column.unit or "") * ("relative" in name))
    declared, labels = _possible(column)
    possible = [label for label in labels if fits(CLOCKS[label])]
    evident = [label for label in possible if label in _SHOWN_BY_SIZE]
    if evident == ["year"] and "jd" in labels:
        # As days, years would span a week: too short for astrometry, but not for velocities.
        as_years = not rv and not chosen and all(fits(CLOCKS["year"], t) for t in ordered[[0, -1]])
        evident = evident if as_years else []

    remarked = [Clock(column.remarked, 1.0)] if column.remarked and "rjd" in labels else []
    stated = [clock for clock in declared or remarked if fits(clock)]
    label = evident[0] if len(evident) == 1 else named if named in possible else chosen
    clock = CLOCKS[label] if label in possible else None
    if stated and label != "jd" and (declared or label != "year"):
        contradicted = not declared and "mjd" in name and stated[0] != CLOCKS["mjd"]
        clock = None if contradicted else stated[0]
    if clock is None:
        raise _refusal(column, typical, span, possible, rv)
    if clock.origin == REFERENCE_JD:
        known = np.isfinite(times)
        if not fits(clock, ordered[0]):
            raise _refusal(column, ordered[0], span, [], rv)  # another release's reference epoch
    return np.where(known, clock.origin + clock.days * times, np.nan)


@lru_cache
def _named(name: str) -> str | None:
    return next((label for hint, label in _CLOCK_OF_NAME if re.search(hint, name)), None)


@lru_cache
def _possible(column: TimeColumn) -> tuple[list[Clock], tuple[str, ...]]:
    """The clocks that a column declares, and the labels of the others that its unit allows."""
    unit = units.plain(column.unit) if column.unit and units.is_declared(column.unit) else ""
    origin = column.origin
    if in_unit := origin_in("JD-" + unit.strip("+-")) or origin_in(unit):  # as in `(2450000+)`
        origin, unit = in_unit, "d"
    if origin is None:
        if unit not in _CLOCKS_OF_UNIT:
            raise InputError(
                f"column {column.name} has the unit {column.unit!r}; convert it to Julian dates"
            )
        return [], _CLOCKS_OF_UNIT[unit]
    labels = _CLOCKS_OF_UNIT.get(unit, ())
    if any(CLOCKS[label].days == 1 for label in labels):
        sizes = [1.0] if unit else [units.IN_DAYS[each] for each in ("d", "s", "ns")]
    else:
        sizes = [units.factor(column.name, column.unit, units.IN_DAYS) or 1.0]
    # Services often add the origin back, or declare one for a whole file.
    others = tuple(
        label for label in labels if label in _UNMISTAKABLE or label in column.name.lower()
    )
    return [Clock(origin, days) for days in sizes], others


def _refusal(
    column: TimeColumn, time: float, span: tuple[float, float], possible: list[str], rv: bool
) -> InputError:
    remedies = ["put their own offset in the column's name, as in BJD-2450000"]
    if rv:
        remedies.insert(0, "give the Julian date of their zero as rv_time_offset")
    setting = f"ingest.{'rv_' * rv}time_format"
    if "mjd" in possible and "rjd" in possible:
        remedies.insert(0, f"set {setting} to mjd or rjd (JD - 2400000), whichever they are")
    elif possible and not rv:
        remedies.insert(0, f"set {setting} if they are in one of its formats")
    cause = "do not show what they count from"
    if not possible and (column.origin is not None or not rv):
        cause = f"are outside the mission or period accepted (JD {span[0]:.0f} to {span[1]:.0f})"
    example = f"{time:.10g} {column.unit or ''}".rstrip()
    return InputError(
        f"the times in column {column.name}, such as {example}, {cause}; "
        f"{', '.join(remedies)}, or give full Julian dates"
    )
