"""What is assumed of stars and their companions before the astrometry is seen."""

from typing import NamedTuple

from pydantic import Field, PositiveFloat

from kimapipe.companions.colours import RIDGE, Ridge
from kimapipe.companions.magnitudes import MAIN_SEQUENCE, Relation
from kimapipe.settings import Settings

PLANET_ECCENTRICITY = (0.867, 3.03)  # the two shapes of its distribution (Kipping 2013)


class CompanionSettings(Settings):
    """How common each kind of companion is, for a star of one solar mass. This refits nothing."""

    planet_rate: float = Field(0.25, gt=0, le=10)
    """Planets of 1 to 13 Jupiter masses within 10,000 days; published rates give 0.1 to 0.25."""
    brown_dwarf_rate: float = Field(0.006, gt=0, le=1)
    """Companions of 13 to 80 Jupiter masses within 10,000 days; surveys find 0.5 to 2%."""
    binary_rate: float = Field(0.58, ge=0, le=2)
    """Main-sequence companions at any period, triples' too, as found for nearby Sun-like stars."""
    binary_rate_uncertainty: float = Field(1.5, ge=1, le=10)
    """The factor (one sd) by which the occurrence rates allow `binary_rate` to be wrong."""
    twin_excess: float = Field(0.15, ge=0, le=1)
    """The share of binaries that have a mass ratio above 0.95, beyond a uniform distribution's."""
    remnant_rate: float = Field(0.01, gt=0, le=1)
    """Companions of a star's mass and no light, mostly white dwarfs, within 10,000 days."""
    planet_eccentricity: tuple[PositiveFloat, PositiveFloat] = PLANET_ECCENTRICITY
    """The two shapes of the beta distribution of planets' eccentricities, from velocity surveys."""
    binary_eccentricity: tuple[PositiveFloat, PositiveFloat] = (1.3, 1.8)
    """The beta shapes for heavier companions, whose orbits are seldom round: the mean is 0.42."""


class Assumptions(NamedTuple):
    """The main sequence and the rates of companions, as a survey's settings give them."""

    relation: Relation = MAIN_SEQUENCE
    ridge: Ridge = RIDGE
    rates: CompanionSettings = CompanionSettings()
