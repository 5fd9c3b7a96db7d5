"""The brightness and colour of a simulated dwarf, alone or with a luminous companion."""

import math
from typing import NamedTuple

import numpy as np

from kimapipe.companions import colours
from kimapipe.companions.colours import RIDGE
from kimapipe.companions.magnitudes import MAIN_SEQUENCE, flux_ratio, magnitude_of

# The sd of the absolute G of dwarfs of one mass, by age and metallicity; 4 to 6% in mass.
MAGNITUDE_SCATTER = 0.2


class Light(NamedTuple):
    """The light of a star together with that of its companion."""

    abs_g: float
    bp_rp: float
    flux_ratio: float


def draw_light(rng: np.random.Generator, star_mass: float, mass_ratio: float) -> Light:
    """The light of a dwarf of a `star_mass` (solar), and of one of a `mass_ratio` beside it.

    The two share their age and metallicity, and so their offset from the main sequence.
    """
    mass = np.array(star_mass)
    own = magnitude_of(MAIN_SEQUENCE, mass) + rng.normal(0, MAGNITUDE_SCATTER)
    flux = flux_ratio(MAIN_SEQUENCE, np.array(mass_ratio), mass)
    usual = float(colours.colour_at(RIDGE, own))
    height = colours.width_at(RIDGE, usual) * rng.standard_t(4)
    if rng.random() < colours.bright_share(usual):
        height += rng.normal(colours.BRIGHT_HEIGHT, colours.BRIGHT_SCATTER)
    colour = colours.pair_colour(RIDGE, own + height, flux)
    return Light(float(own - 2.5 * np.log10(1 + flux)), float(colour), float(flux))


def nu_eff_of(bp_rp: float) -> float:
    """The effective wavenumber (1/µm) of a star of this `bp_rp`, after Lindegren et al. (2021)."""
    return 1.76 - 1.61 / math.pi * math.atan(0.531 * bp_rp)
