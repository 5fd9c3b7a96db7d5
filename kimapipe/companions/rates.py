"""How many companions a star has at each period, mass and eccentricity, before it is observed.

Rates are for each unit of ln period. The sources are in docs/companions.md.
"""

import math

import numpy as np

from kimapipe.companions.settings import CompanionSettings
from kimapipe.data import DAYS_PER_YEAR, Floats

HEAVIEST_PLANET, HEAVIEST_BROWN_DWARF = 13.0, 80.0  # Jupiter masses
HEAVIEST_REMNANT = 10_000.0  # Jupiter masses; it only spreads `remnant_rate` over ln mass
LONGEST_COUNTED = 10_000.0  # days, the period within which the settings count dark companions
# Giant planets by semi-major axis (Fulton et al. 2021): the slope far out, the turnover in au, and
# its sharpness.
_OUTER_SLOPE, _TURNOVER, _SHARPNESS = -0.86, 3.6, 1.59
# Binaries at three masses of the primary (Winters et al. 2019; Raghavan et al. 2010): how common
# they are against a Sun-like star's, and the mean and standard deviation of log10 period (days).
_PRIMARY_MASSES = (0.1, 0.5, 1.0)
_MULTIPLICITY, _LOG_PERIOD, _LOG_PERIOD_SD = (0.43, 0.65, 1.0), (3.6, 4.2, 5.0), (1.3, 1.7, 2.3)
TWIN_MASS_RATIO = 0.95  # above which binaries are in excess (Moe & Di Stefano 2017)
ROUNDED_PERIOD = 20.0  # days; tides round a shorter orbit, whatever the companion
# This share of every kind of companion has a uniform eccentricity, so that none is ruled out by it.
ANY_ECCENTRICITY = 0.1
_ECCENTRICITY_MARGIN = 0.01  # from 0 and 1, at which a beta distribution may be infinite

_COUNTED = np.geomspace(0.1, LONGEST_COUNTED, 200)  # periods, days


def _planet_periods(period: Floats, star_mass: Floats | float) -> Floats:
    """The relative rate of giant planets at a `period` (days), for a `star_mass` (solar)."""
    axis = np.cbrt(star_mass * (period / DAYS_PER_YEAR) ** 2)
    return star_mass * axis**_OUTER_SLOPE * -np.expm1(-((axis / _TURNOVER) ** _SHARPNESS))


def binary_periods(period: Floats, star_mass: Floats | float) -> Floats:
    """The rate of binaries at a `period` (days) and `star_mass` (solar), over `binary_rate`."""
    share, mean, sd = (
        np.interp(star_mass, _PRIMARY_MASSES, values)
        for values in (_MULTIPLICITY, _LOG_PERIOD, _LOG_PERIOD_SD)
    )
    normal = np.exp(-(((np.log10(period) - mean) / sd) ** 2) / 2) / math.sqrt(2 * math.pi)
    return share * normal / (sd * math.log(10))


_PLANETS_COUNTED, _BINARIES_COUNTED = (
    np.trapezoid(shape(_COUNTED, 1.0), np.log(_COUNTED))
    for shape in (_planet_periods, binary_periods)
)


def dark_rate(
    period: Floats, mass_mjup: Floats, star_mass: Floats, rates: CompanionSettings
) -> Floats:
    """The rate, for each ln mass, of dark companions of a `period` (days) and `mass_mjup`.

    Within planets, brown dwarfs and remnants it is even in ln mass. The last two have the periods
    of binaries. The `star_mass` is solar, and `rates` has the totals.
    """
    planets = rates.planet_rate / math.log(HEAVIEST_PLANET)
    heavier = np.where(
        mass_mjup < HEAVIEST_BROWN_DWARF,
        rates.brown_dwarf_rate / math.log(HEAVIEST_BROWN_DWARF / HEAVIEST_PLANET),
        rates.remnant_rate / math.log(HEAVIEST_REMNANT / HEAVIEST_BROWN_DWARF),
    )
    return np.where(
        mass_mjup < HEAVIEST_PLANET,
        planets * _planet_periods(period, star_mass) / _PLANETS_COUNTED,
        heavier * binary_periods(period, star_mass) / _BINARIES_COUNTED,
    )


def mass_ratio_shares(edges: Floats, lightest: Floats, rates: CompanionSettings) -> Floats:
    """The share of binaries between neighbouring `edges` of the mass ratio, along the last axis.

    It is uniform above the `lightest` ratio, but for the excess of twins in `rates`.
    """

    def uniform(start: Floats | float) -> Floats:
        return np.diff(np.clip((edges - start) / (1 - start), 0, 1))

    plain = uniform(np.minimum(lightest, TWIN_MASS_RATIO))
    return (1 - rates.twin_excess) * plain + rates.twin_excess * uniform(TWIN_MASS_RATIO)


def eccentricity_density(e: Floats, period: Floats, shapes: tuple[float, float]) -> Floats:
    """The density of eccentricities `e` at a `period` (days), with a beta law of two `shapes`."""
    a, b = shapes
    e = np.clip(e, _ECCENTRICITY_MARGIN, 1 - _ECCENTRICITY_MARGIN)
    ln_norm = math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
    beta = np.exp(ln_norm + (a - 1) * np.log(e) + (b - 1) * np.log1p(-e))
    return np.where(period < ROUNDED_PERIOD, 1, (1 - ANY_ECCENTRICITY) * beta + ANY_ECCENTRICITY)
