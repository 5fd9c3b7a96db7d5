"""The probability that a companion is a planet, a brown dwarf or a star.

Each draw of the orbit's posterior is weighted by how many companions of each kind give such an
orbit. That replaces the fit's priors, which by default are even in ln period, ln a0 and
eccentricity, by the population's.
"""

import math
from typing import NamedTuple

import numpy as np

from kimapipe.companions.binaries import Binaries
from kimapipe.companions.host import HostStar
from kimapipe.companions.rates import (
    HEAVIEST_BROWN_DWARF,
    HEAVIEST_PLANET,
    dark_rate,
    eccentricity_density,
)
from kimapipe.companions.settings import Assumptions
from kimapipe.model.signal import JUPITER_MASSES_PER_SUN, mass_from_function
from kimapipe.summary.masses import StarMass
from kimapipe.summary.result import OrbitSample

# The mass and its error (solar) that stand in for an unknown one: most of Gaia's stars are in it.
ANY_STAR = StarMass(0.9, 0.45)
CAVEATS = {
    "no_colour": "Without a colour and a magnitude, only the orbit tells a planet from a twin.",
    "no_star_mass": "The star's mass is unknown, so the probabilities allow for a wide range.",
    "off_main_sequence": "The rates and the twins are those of dwarfs, and this star is none.",
    "no_parallax": "Without a parallax the orbit has no size, and the companion no probabilities.",
    "no_astrometry": "Velocities alone give only a minimum mass, and so no probabilities.",
}
_LARGEST_LN_ODDS = 200  # which decides the matter, and does not overflow


class Probabilities(NamedTuple):
    """What a companion is, given that its orbit is real; NaN without a parallax."""

    p_planet: float = math.nan
    p_brown_dwarf: float = math.nan
    p_star: float = math.nan  # or a remnant of one
    p_caveats: tuple[str, ...] = ()  # keys of CAVEATS


def probabilities(
    sample: OrbitSample, star: HostStar, assumed: Assumptions, ln_odds_of_light: float = 0.0
) -> Probabilities:
    """What the companion of the orbit in a `sample` is, beside a `star`, by what is `assumed`.

    `ln_odds_of_light` is what other data say for a luminous companion against a dark one.
    """
    own = StarMass(star.mass, star.mass_err) if star.mass else ANY_STAR
    star_mass, function = own.beside(sample), np.array(sample.photocentre_function)
    ratio = np.array(sample.photocentre_ratio or 1.0)
    mass = mass_from_function(function / ratio**3, star_mass)
    kind = np.digitize(mass, (HEAVIEST_PLANET, HEAVIEST_BROWN_DWARF))
    if sample.photocentre_ratio:  # the velocities have weighed the companion, shine as it may
        weights = np.bincount(kind, minlength=3).astype(float)
    else:
        period, e, rates = np.array(sample.period), np.array(sample.eccentricity), assumed.rates
        of_planet = eccentricity_density(e, period, rates.planet_eccentricity)
        of_binary = eccentricity_density(e, period, rates.binary_eccentricity)
        q = mass / JUPITER_MASSES_PER_SUN / star_mass
        dark = dark_rate(period, mass, star_mass, rates) * np.where(kind, of_binary, of_planet)
        weights = np.bincount(kind, dark * 3 * (1 + q) / (3 + q), 3)  # d ln mass / d ln size
        luminous = Binaries(own, star, assumed).rate(period, np.cbrt(function)) @ of_binary
        weights[2] += luminous * math.exp(min(ln_odds_of_light, _LARGEST_LN_ODDS))
    lacks = {
        "no_colour": math.isnan(star.height),
        "no_star_mass": not star.mass,
        "off_main_sequence": star.is_off_main_sequence,
    }
    planet, brown_dwarf, stellar = (weights / weights.sum()).tolist()
    return Probabilities(planet, brown_dwarf, stellar, tuple(x for x in lacks if lacks[x]))
