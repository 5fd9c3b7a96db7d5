"""Which of a star's known planets are worth fitting."""

import math

import numpy as np

from kimapipe.data import Target
from kimapipe.datasets.gaia.dataset import AlongScan
from kimapipe.datasets.planets.table import Planet, planets_of
from kimapipe.model import signal

LIMIT_LEVEL = 0.99  # of the upper limit of a mass
LEAST_SIN_I = math.sqrt(1 - LIMIT_LEVEL**2)  # which that share of random orientations exceed
# A planet is left out if it would add less than this to chi² even at that tilt. The astrometry
# could then lower its limit by under a fifth.
LEAST_CHI2 = 4
MOST_FITTED = 4  # each adds seven axes to every fit of the star
LONGEST_PERIOD = 100_000.0  # days; beyond this an orbit is a steady pull, of any size
HEAVIEST_MJUP, USUAL_STAR_MASS = 13.0, 1.0  # assumed where the table and the sheet are silent

TOO_SMALL = "it is far too small to move the star, so it was left out of the fit"


def least_axis(planet: Planet) -> float:
    """The a sin i (au) of the star's orbit that a `planet`'s K gives; NaN without one."""
    e = 0 if math.isnan(planet.eccentricity) else planet.eccentricity
    return float(signal.projected_axis(planet.semi_amplitude, planet.period, e))


def _largest_axis(planet: Planet, star_mass: float | None) -> float:
    """The size (au) of the largest orbit that a `planet` could well give a star of `star_mass`."""
    if math.isfinite(axis := least_axis(planet)):
        return axis / LEAST_SIN_I
    mass = planet.mass_mjup / LEAST_SIN_I if planet.mass_mjup > 0 else HEAVIEST_MJUP
    return float(signal.photocentre_axis(mass, planet.period, 1.0, star_mass or USUAL_STAR_MASS))


def sorted_out(target: Target) -> tuple[list[Planet], list[tuple[Planet, str]]]:
    """The planets of a `target` to fit, the loudest first, and the others with their reasons."""
    planets = sorted(planets_of(target), key=lambda x: -_largest_axis(x, target.star_mass))
    if not (planets and target.transits):
        return [], [(each, "its star has no epoch astrometry") for each in planets]
    scans = AlongScan(target.transits, len(target.transits))
    # A face-on orbit has half of its squared size along any scan.
    chi2_per_au2 = max(scans.linear_fit.values["parallax"], 0) ** 2 * np.sum(scans.sigma**-2) / 2
    fitted: list[Planet] = []
    others = []
    for each in planets:
        if each.period > LONGEST_PERIOD:
            others.append((each, f"its period is over {LONGEST_PERIOD:.0f} days"))
        elif chi2_per_au2 * _largest_axis(each, target.star_mass) ** 2 < LEAST_CHI2:
            others.append((each, TOO_SMALL))
        elif len(fitted) == MOST_FITTED:
            others.append((each, f"only the {MOST_FITTED} that move the star most are fitted"))
        else:
            fitted.append(each)
    return fitted, others
