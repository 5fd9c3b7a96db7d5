"""Cleaned measurements of one target, as the models take them."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Values = dict[str, Floats]  # a sample, with a column for each parameter

REFERENCE_JD = 2457936.875  # J2017.5, the DR4 reference epoch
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
