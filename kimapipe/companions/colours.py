"""The main sequence in Gaia's colour-magnitude diagram, and how single stars scatter about it."""

import math
from pathlib import Path

import numpy as np

from kimapipe.data import Floats
from kimapipe.errors import InputError
from kimapipe.read.formats import small_table
from kimapipe.read.names import Kind
from kimapipe.read.settings import IngestSettings

# BP - RP, the absolute G of the ridge, and the half-width of its core (mag), by rising colour.
Ridge = tuple[tuple[float, float, float], ...]

# From 0.4 to 3.5, our maximum-likelihood fit of `height_density` to the photometry (ESA/Gaia/DPAC)
# of 2546 stars with RUWE < 1.2 that Lammers & Winn (2025) chose as hosts. Too few are redder than
# 2.7 to fix the ridge well, so the width there is nearer their whole scatter. The ends follow the
# dwarfs of Pecaut & Mamajek (2013).
RIDGE: Ridge = (
    *((-0.12, 0.52, 0.30), (0.1, 1.60, 0.30), (0.4, 2.47, 0.19), (0.6, 3.41, 0.17)),
    *((0.8, 4.68, 0.15), (1.0, 5.60, 0.14), (1.2, 6.30, 0.13), (1.5, 7.12, 0.14)),
    *((1.8, 7.93, 0.16), (2.1, 8.72, 0.23), (2.4, 9.69, 0.41), (2.7, 10.59, 0.38)),
    *((3.0, 11.44, 0.45), (3.5, 12.98, 0.50), (4.2, 14.25, 0.50), (5.1, 15.90, 0.50)),
)
# From the same fit: the share of stars that are too bright, at two colours, and their mean height
# and further scatter (mag). Many F and G stars have begun to evolve; a redder star needs a wide
# companion, or youth. The fit gave 0.03 for those, but the cut in RUWE had removed many pairs.
BRIGHT_SHARE = ((0.9, 1.3), (0.29, 0.08))
BRIGHT_HEIGHT, BRIGHT_SCATTER = 0.55, 0.38

_TABLE = Kind(
    "a colour-magnitude relation",
    {"colour": ("bp_rp",), "magnitude": ("abs_g", "m_g", "magnitude"), "width": ("width",)},
    required=("colour", "magnitude"),
)


def read_ridge(path: Path | None, settings: IngestSettings) -> Ridge:
    """The ridge of the main sequence in the table `path`, read under `settings`, or the built-in.

    Rows without a colour or a magnitude are left out, and those of one colour are averaged. A row
    without a width gets the built-in one of its colour.
    """
    if path is None:
        return RIDGE
    with small_table(path, _TABLE, settings) as blocks:
        columns = np.hstack([[block.numbers(role) for role in _TABLE.names] for block in blocks])
        colour, magnitude, width = columns[:, np.isfinite(columns[0] + columns[1])]
        width = np.where(np.isnan(width), width_at(RIDGE, colour), width)
        colours, which = np.unique(colour, return_inverse=True)
        means, widths = (np.bincount(which, x) / np.bincount(which) for x in (magnitude, width))
        if len(colours) < 2 or means[0] >= means[-1] or not (widths > 0).all():
            raise InputError(
                "give two or more values of bp_rp, with absolute magnitudes that rise towards the "
                "red, and widths above zero"
            )
    return tuple(zip(colours.tolist(), means.tolist(), widths.tolist(), strict=True))


def magnitude_at(ridge: Ridge, colour: Floats | float) -> Floats:
    """The absolute G of a `ridge` at each `colour`."""
    colours, magnitudes, _ = np.transpose(ridge)
    return np.asarray(np.interp(colour, colours, magnitudes))


def width_at(ridge: Ridge, colour: Floats | float) -> Floats:
    """The half-width of the core of a `ridge` at each `colour`, in magnitudes."""
    colours, _, widths = np.transpose(ridge)
    return np.asarray(np.interp(colour, colours, widths))


def colour_at(ridge: Ridge, magnitude: Floats | float) -> Floats:
    """The BP - RP of a `ridge` at each absolute `magnitude`."""
    colours, magnitudes, _ = np.transpose(ridge)
    return np.asarray(np.interp(magnitude, np.maximum.accumulate(magnitudes), colours))


def pair_colour(ridge: Ridge, magnitude: Floats, flux_ratio: Floats) -> Floats:
    """The BP - RP of two stars on a `ridge`, each weighted by its share of the light.

    The brighter has an absolute `magnitude`, which broadcasts with the `flux_ratio`.
    """
    fainter = magnitude - 2.5 * np.log10(np.maximum(flux_ratio, np.finfo(float).tiny))
    first, second = colour_at(ridge, magnitude), colour_at(ridge, fainter)
    return (first + flux_ratio * second) / (1 + flux_ratio)


def bright_share(colour: float) -> float:
    """The share of the stars of a `colour` that lie above the core without a close companion."""
    return float(np.interp(colour, *BRIGHT_SHARE))


def height_density(height: Floats | float, colour: float, width: float) -> Floats:
    """The density of the `height` (mag) above the ridge of stars without a close companion.

    At their `colour` the core has this `width`. Its tails are heavy, so that no height rules out a
    single star.
    """

    def student(offset: Floats, scale: float) -> Floats:  # of four degrees of freedom
        return 3 / 8 / scale * (1 + (offset / scale) ** 2 / 4) ** -2.5

    core = student(np.asarray(height), width)
    bright = student(np.asarray(height) - BRIGHT_HEIGHT, math.hypot(width, BRIGHT_SCATTER))
    return core + bright_share(colour) * (bright - core)
