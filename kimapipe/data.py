"""The target, and the array types and reference epoch that all steps share."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from kimapipe.datasets.anomaly.table import Anomaly
    from kimapipe.datasets.gaia.table import Astrometry
    from kimapipe.datasets.velocities.table import Velocities

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Values = dict[str, Floats]  # a sample, with a column for each parameter

REFERENCE_YEAR, REFERENCE_JD = 2017.5, 2457936.875  # the DR4 reference epoch
DAYS_PER_YEAR = 365.25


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
    data: dict[str, Values] = field(default_factory=dict)  # the columns of any other kind, by name
    # Gaia's photometry, as observed, and what dust adds to it; in magnitudes.
    g_mag: float | None = None
    bp_rp: float | None = None
    g_extinction: float | None = None
    reddening: float | None = None
    nu_eff: float | None = None  # the effective wavenumber, 1/µm, which stands in for `bp_rp`
    warnings: tuple[tuple[str, str], ...] = ()  # of the reading of the epochs: kind and message
    star_mass_source: str = "sheet"  # or the kind of data that gave `star_mass`


def rows_of(values: Values, index: Ints) -> Values:
    """The rows of a sample's `values` that an `index` selects."""
    return {name: column.take(index) for name, column in values.items()}
