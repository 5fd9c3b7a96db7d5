"""Declared units, and what a file's angles mean when it declares none.

The tables hold the archive's spellings and those that people type. Any other goes to astropy,
which takes longer to import than most files take to read.
"""

import re
import unicodedata
import warnings
from contextlib import suppress
from functools import lru_cache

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
IN_MAS_PER_YEAR = _spellings({"mas/yr mas/year masyr-1 mas/a": 1.0, "arcsec/yr": 1e3})
IN_RADIANS = _spellings({"rad radian radians": 1.0, "deg degree degrees \u00b0": np.pi / 180})
IN_DEGREES = {"deg": 1.0} | {name: float(np.degrees(factor)) for name, factor in IN_RADIANS.items()}
IN_DAYS = _spellings(
    {"d day days": 1.0, "s sec": 1 / 86400, "ns": 1 / NS_PER_DAY, "yr a year years": DAYS_PER_YEAR}
)
IN_MS = _spellings(
    {"m/s ms-1 ms mps m/sec": 1.0, "km/s kms-1 kms kmps km/sec": 1e3, "cm/s cms-1": 1e-2}
)
IN_KMS = {"km/s": 1.0} | {name: factor / 1e3 for name, factor in IN_MS.items()}
IN_PER_MICRON = _spellings({"1/um um-1 1/\u03bcm \u03bcm-1 1/micron": 1.0, "1/nm nm-1": 1e3})
IN_MAS_MICRONS = _spellings({"mas.um masum mas\u03bcm ummas": 1.0, "masnm nmmas": 1e-3})
IN_SOLAR_MASSES = _spellings({"solMass msun msol solmass m\u2609 m\u2299 solar solarmasses": 1.0})
MOST_RADIANS = 2 * np.pi + 0.005  # of an angle, which allows for 2 pi rounded up


@lru_cache
def plain(unit: str) -> str:
    """A `unit` in one spelling for `km s^-1`, `KM.S**-1` and the like."""
    text = unicodedata.normalize("NFKC", unit).lower().replace("\u2212", "-")
    return re.sub(r"[\s_*^'{}$]|\.(?!\d)", "", text)


def is_unit(text: str) -> bool:
    """Whether `text` is a usual unit of anything that is read here."""
    return any(plain(text) in table for table in (IN_MAS, IN_DAYS, IN_MS, IN_SOLAR_MASSES))


def is_declared(unit: str | None) -> bool:
    """Whether a column states a unit."""
    return unit is not None and plain(unit) not in ("", "-", "--", "---")


def factor(name: str, unit: str | None, table: dict[str, float]) -> float | None:
    """The factor from column `name`'s `unit` to the `table`'s first; None if it has none."""
    if unit is None or not is_declared(unit):
        return None
    wanted = next(iter(table))
    found = table.get(plain(unit)) or _by_astropy(unit, wanted)
    if found is None:
        raise InputError(f"column {name} has the unit {unit!r}; convert it to {wanted}")
    return found


@lru_cache(maxsize=256)
def _by_astropy(unit: str, wanted: str) -> float | None:
    from astropy import units

    for standard in ("generic", "vounit", "cds", "fits", "ogip"):
        with suppress(ValueError, TypeError), warnings.catch_warnings(action="ignore"):
            parsed = units.Unit(unit, format=standard)
            if isinstance(parsed, units.UnitBase):  # not a logarithm, which no factor converts
                return float(parsed.to(wanted))
    return None


def angle_factor(angles: Floats, chosen: str | None) -> float:
    """Radians per unit of scan angles that declare none: degrees if any exceeds a turn."""
    sizes = np.abs(angles[np.isfinite(angles)])
    beyond = sizes > MOST_RADIANS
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
