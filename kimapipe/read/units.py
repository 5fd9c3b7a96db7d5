"""Declared units, and what a file's times and angles mean when it declares none."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from kimapipe.data import DAYS_PER_YEAR, Floats
from kimapipe.errors import InputError

GAIA_ORIGIN_JD = 2455197.5
NS_PER_DAY = 86400e9


def _spellings(factors: dict[str, float]) -> dict[str, float]:
    return {name: factor for names, factor in factors.items() for name in names.split()}


IN_MAS = _spellings(
    {
        "mas milliarcsec milliarcsecond milliarcseconds": 1.0,
        "uas \u03bcas microarcsec": 1e-3,
        "arcsec arcsecond arcseconds": 1e3,
        "deg degree degrees \u00b0": 3.6e6,
        "rad radian radians": 3.6e6 * 180 / np.pi,
    }
)
IN_RADIANS = _spellings({"rad radian radians": 1.0, "deg degree degrees \u00b0": np.pi / 180})
IN_DEGREES = {name: float(np.degrees(factor)) for name, factor in IN_RADIANS.items()}
IN_DAYS = _spellings({"d day days": 1.0, "s sec": 1 / 86400, "ns": 1 / NS_PER_DAY})
IN_MS = _spellings({"m/s ms-1 ms mps": 1.0, "km/s kms-1 kms kmps": 1e3, "cm/s cms-1": 1e-2})
IN_KMS = {"km/s": 1.0} | {name: factor / 1e3 for name, factor in IN_MS.items()}
IN_PER_MICRON = _spellings({"1/um um-1 1/\u03bcm \u03bcm-1 1/micron": 1.0, "1/nm nm-1": 1e3})
IN_MAS_MICRONS = _spellings({"masum mas\u03bcm ummas": 1.0, "masnm nmmas": 1e-3})
IN_SOLAR_MASSES = _spellings({"msun msol solmass m\u2609 m\u2299 solar solarmasses": 1.0})


class Clock(NamedTuple):
    """A way of counting time: its zero as a Julian date, and days per unit."""

    origin: float
    days: float


CLOCKS = {
    "jd": Clock(0.0, 1.0),
    "mjd": Clock(2400000.5, 1.0),
    "rjd": Clock(2400000.0, 1.0),
    "gaia_ns": Clock(GAIA_ORIGIN_JD, 1 / NS_PER_DAY),
    "gaia_days": Clock(GAIA_ORIGIN_JD, 1.0),
    "year": Clock(2451545.0 - 2000 * DAYS_PER_YEAR, DAYS_PER_YEAR),
}
_IN_DAYS = ("jd", "mjd", "rjd", "gaia_days")
_CLOCKS_OF_UNIT = {
    **dict.fromkeys(("d", "day", "days"), _IN_DAYS),
    **dict.fromkeys(("tcb", "tdb", "utc"), tuple(CLOCKS)),  # a time scale, in place of a unit
    **dict.fromkeys(("jd", "bjd", "hjd", "bjdtdb", "bjdtcb"), ("jd", "rjd")),
    **dict.fromkeys(("yr", "a", "year", "years", "jyear"), ("year",)),
    "ns": ("gaia_ns",),
    "mjd": ("mjd",),
    "rjd": ("rjd",),
}
# What a name says of times that more than one clock could explain; the first match counts.
_CLOCK_OF_NAME = (
    ("mjd|^epoch$", "mjd"),
    ("jd|^tcb$", "rjd"),
    ("obstimerv|rvobstime", "gaia_days"),
)


def _plain(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).lower().replace("\u2212", "-")
    return re.sub(r"[\s_*^'{}]|\.(?!\d)", "", text)


def is_unit(text: str) -> bool:
    """Whether `text` is a unit of anything that is read here."""
    tables = (IN_MAS, IN_DAYS, IN_MS, IN_SOLAR_MASSES, _CLOCKS_OF_UNIT)
    return any(_plain(text) in table for table in tables)


def is_declared(unit: str | None) -> bool:
    """Whether a column states a unit."""
    return unit is not None and _plain(unit) not in ("", "-", "--", "---")


def factor(name: str, unit: str | None, table: dict[str, float]) -> float | None:
    """What to multiply column `name` by; None if it declares no unit."""
    if unit is None or not is_declared(unit):
        return None
    if _plain(unit) not in table:
        raise InputError(f"column {name} has the unit {unit!r}; convert it to {next(iter(table))}")
    return table[_plain(unit)]


def julian_dates(
    times: Floats,
    name: str,
    unit: str | None,
    span: tuple[float, float],
    chosen: str | None,
    setting: str,
) -> Floats:
    """Convert by the declared unit, then the range and the name, and last the `chosen` format.

    A format is possible if it puts the median time within `span`. Zero means a missing time.
    """
    known = np.isfinite(times) & (times != 0)
    if not known.any():
        return np.full_like(times, np.nan)
    typical = np.sort(times[known])[known.sum() // 2]
    clocks = {
        label: clock
        for label, clock in _clocks_of(name, unit).items()
        if span[0] <= clock.origin + clock.days * typical <= span[1]
        and abs(clock.days * typical) > 1  # or any small number would pass for nanoseconds
    }
    if not clocks:
        raise InputError(
            f"the times in column {name}, such as {typical:.10g} {unit or ''}".rstrip()
            + f", are outside the mission or period accepted (JD {span[0]:.0f} to {span[1]:.0f}) "
            "in every known format; give full Julian dates"
        )
    plain_name = _plain(name)
    named = next((label for hint, label in _CLOCK_OF_NAME if re.search(hint, plain_name)), None)
    # Any day count since a recent origin looks like Gaia's, so the range alone does not prove it.
    only = next(iter(clocks)) if len(clocks) == 1 and "gaia_days" not in clocks else None
    label = next((label for label in (only, named, chosen) if label in clocks), None)
    if label is None:
        raise InputError(
            f"the times in column {name}, such as {typical:.10g}, do not show their format; "
            f"set ingest.{setting} to {' or '.join(clocks)}, name the column like BJD-2450000, "
            "or give full Julian dates"
        )
    return np.where(known, clocks[label].origin + clocks[label].days * times, np.nan)


def _clocks_of(name: str, unit: str | None) -> dict[str, Clock]:
    if unit is None or not is_declared(unit):
        return CLOCKS
    if offset := re.fullmatch(r"[bh]?jd[a-z]*-(\d+\.?\d*)", _plain(unit)):
        return {unit: Clock(float(offset[1]), 1.0)}
    if _plain(unit) not in _CLOCKS_OF_UNIT:
        raise InputError(f"column {name} has the unit {unit!r}; convert it to Julian dates")
    return {label: CLOCKS[label] for label in _CLOCKS_OF_UNIT[_plain(unit)]}


def angle_factor(angles: Floats, chosen: str | None) -> float:
    """Radians per unit of scan angles that declare none: degrees if any exceeds a turn."""
    sizes = np.abs(angles[np.isfinite(angles)])
    beyond = sizes > 2 * np.pi + 0.005  # allow for 2 pi rounded up
    if chosen is None and 0 < beyond.sum() < len(sizes) / 4:
        raise InputError(
            f"the scan angles look like radians, except for a few such as {sizes.max():g}; "
            "correct those, or set ingest.angle_unit"
        )
    if chosen == "rad" and beyond.sum() > len(sizes) / 2:
        raise InputError(
            f"ingest.angle_unit is rad, but most scan angles exceed 2 pi, up to {sizes.max():g}; "
            "remove the setting"
        )
    return IN_RADIANS[chosen or ("deg" if beyond.any() else "rad")]
