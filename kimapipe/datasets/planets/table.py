"""What is published of a planet."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from kimapipe.data import Target

NAME = "known_planets"  # of the kind of data
_UNKNOWN = math.nan


class Planet(NamedTuple):
    """One row of the table of known planets. What it does not give is NaN."""

    name: str
    host: str
    period: float = _UNKNOWN  # days
    period_err: float = _UNKNOWN
    eccentricity: float = _UNKNOWN
    eccentricity_err: float = _UNKNOWN
    largest_eccentricity: float = _UNKNOWN  # where only an upper limit is given
    omega: float = _UNKNOWN  # rad
    omega_err: float = _UNKNOWN
    periastron: float = _UNKNOWN  # Julian date
    periastron_err: float = _UNKNOWN  # days
    semi_amplitude: float = _UNKNOWN  # m/s
    semi_amplitude_err: float = _UNKNOWN
    mass_mjup: float = _UNKNOWN  # roughly, or at most; it serves only where there is no K
    star_mass: float = _UNKNOWN  # solar masses
    star_mass_err: float = _UNKNOWN


def planets_of(target: Target) -> Iterator[Planet]:
    """The known planets of a `target`."""
    columns = target.data.get(NAME, {})
    return map(Planet._make, zip(*(each.tolist() for each in columns.values()), strict=True))
