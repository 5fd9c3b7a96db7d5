"""How bright a main-sequence star of a given mass is, in Gaia's G band."""

from pathlib import Path

import numpy as np

from kimapipe.data import Floats
from kimapipe.errors import InputError
from kimapipe.model.signal import LIGHTEST_STAR
from kimapipe.read import units
from kimapipe.read.formats import small_table
from kimapipe.read.names import Kind
from kimapipe.read.settings import IngestSettings

# Pairs of solar masses and absolute magnitude, by rising mass; linear in ln mass between them.
Relation = tuple[tuple[float, float], ...]

# A least-squares fit to the dwarfs of Pecaut & Mamajek (2013, ApJS 208, 9; Mamajek's version
# 2022.04.16), which it follows to 0.07 mag rms.
MAIN_SEQUENCE: Relation = (
    *((0.075, 17.22), (0.08, 15.89), (0.09, 14.74), (0.11, 13.79), (0.16, 12.48)),
    *((0.25, 11.00), (0.37, 10.03), (0.5, 8.76), (0.6, 7.98), (0.7, 6.87)),
    *((0.8, 5.99), (0.9, 5.40), (1.0, 4.64), (1.2, 3.75), (1.5, 2.74)),
    *((1.8, 2.22), (2.1, 1.02), (2.8, 0.50), (4.0, -0.42), (5.4, -1.16)),
)

_TABLE = Kind(
    "a mass-magnitude relation",
    {"mass": ("mass", "mass_msun", "msun"), "magnitude": ("abs_g", "m_g", "magnitude")},
    required=("mass", "magnitude"),
)


def read_relation(path: Path | None, settings: IngestSettings) -> Relation:
    """The mass-magnitude relation in the table `path`, read under `settings`.

    Without a path it is the built-in relation.

    Rows without both values are left out, and those of one mass are averaged.
    """
    if path is None:
        return MAIN_SEQUENCE
    with small_table(path, _TABLE, settings) as blocks:
        mass, magnitude = np.hstack(
            [
                [
                    block.numbers("mass") * (block.factor("mass", units.IN_SOLAR_MASSES) or 1),
                    block.numbers("magnitude"),
                ]
                for block in blocks
            ]
        )
        known = np.isfinite(mass + magnitude)
        masses, which = np.unique(mass[known], return_inverse=True)
        means = np.bincount(which, magnitude[known]) / np.bincount(which)
        if len(masses) < 2 or masses[0] <= 0 or means[0] <= means[-1]:
            raise InputError(
                "give two or more positive masses in solar masses, with absolute magnitudes that "
                "fall towards the higher mass"
            )
    return tuple(zip(masses.tolist(), means.tolist(), strict=True))


def covers(relation: Relation, mass: float) -> bool:
    """Whether a `relation` reaches a star of this `mass` (solar)."""
    return relation[0][0] <= mass <= relation[-1][0]


def magnitude_of(relation: Relation, mass: Floats) -> Floats:
    """The absolute G of a dwarf of each `mass` (solar), under a `relation`."""
    masses, magnitudes = np.transpose(relation)
    return np.interp(np.log(mass), np.log(masses), magnitudes)


def mass_at(relation: Relation, magnitude: Floats) -> Floats:
    """The mass (solar) of a dwarf of each absolute `magnitude`, under a `relation`."""
    masses, magnitudes = np.transpose(relation[::-1])
    return np.exp(np.interp(magnitude, np.maximum.accumulate(magnitudes), np.log(masses)))


def flux_ratio(relation: Relation, mass_ratio: Floats, star_mass: Floats) -> Floats:
    """A companion's flux over its star's, under a `relation`.

    `mass_ratio` and `star_mass` (solar) broadcast. Below the relation's range, and below the
    lightest star, a companion is dark.
    """
    mass, lightest = mass_ratio * star_mass, max(LIGHTEST_STAR, relation[0][0])
    own, stars = (magnitude_of(relation, m) for m in (np.maximum(mass, lightest), star_mass))
    return np.where(mass < lightest, 0, 10 ** (-0.4 * (own - stars)))
