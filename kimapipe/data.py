"""Cleaned measurements of one target, as the models take them."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Values = dict[str, Floats]  # a sample, with a column for each parameter

REFERENCE_YEAR, REFERENCE_JD = 2017.5, 2457936.875  # the DR4 reference epoch
DAYS_PER_YEAR = 365.25


@dataclass(frozen=True, eq=False)
class Astrometry:
    """Along-scan positions in time order: binned transits, or single CCDs (`n_ccd` of 1)."""

    time_jd: Floats
    w_mas: Floats
    sigma_mas: Floats
    psi_rad: Floats
    parallax_factor: Floats
    n_ccd: Ints
    # None where the input lacks them:
    radial_factor: Floats | None = None  # parallax factor along the line of sight
    colour_factor: Floats | None = None  # mas for each 1/µm of effective wavenumber

    def __len__(self) -> int:
        return len(self.time_jd)


@dataclass(frozen=True, eq=False)
class Velocities:
    """Radial velocities in m/s, in time order. `instrument` indexes `instruments`."""

    time_jd: Floats
    rv_ms: Floats
    sigma_ms: Floats
    instrument: Ints
    instruments: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.time_jd)


@dataclass(frozen=True, eq=False)
class Anomaly:
    """A star's row of the Hipparcos-Gaia Catalog of Accelerations.

    The three motions are those of Hipparcos, from Hipparcos to Gaia, and of Gaia. An axis of length
    2 at the end is east, then north.
    """

    motion: Floats  # mas/yr, shape (3, 2)
    error: Floats  # mas/yr, shape (3, 2)
    correlation: Floats  # between east and north, shape (3,)
    epoch: Floats  # the middles of Hipparcos and of Gaia in Julian years, shape (2, 2)
    parallax: Floats  # Gaia's, and its error; mas, shape (2,)


_NONE = np.empty(0)
# Those of a star that has no epoch astrometry.
NO_TRANSITS = Astrometry(_NONE, _NONE, _NONE, _NONE, _NONE, np.empty(0, np.int64))


@dataclass(frozen=True, eq=False)
class Target:
    """One star: its measurements and what else is known of it."""

    target_id: str
    transits: Astrometry
    ccds: Astrometry | None = None
    velocities: Velocities | None = None
    name: str | None = None
    star_mass: float | None = None  # solar masses
    star_mass_err: float | None = None
    ra_deg: float | None = None
    dec_deg: float | None = None
    dropped: dict[str, int] = field(default_factory=dict)  # counts by reason
    radial_velocity: float | None = None  # of the system, km/s
    radial_velocity_error: float | None = None
    colour_error: float | None = None  # of the effective wavenumber that Gaia assumed, 1/µm
    # For each sign of a second source that the input can show (`double_detections`, `multipeak`,
    # `blended`), the share of the transits that show it.
    crowding: dict[str, float] = field(default_factory=dict)
    hip_id: int | None = None
    anomaly: Anomaly | None = None


def rows_of(values: Values, index: Ints) -> Values:
    """The rows of a sample's `values` that an `index` selects."""
    return {name: column.take(index) for name, column in values.items()}
