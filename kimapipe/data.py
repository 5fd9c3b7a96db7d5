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
