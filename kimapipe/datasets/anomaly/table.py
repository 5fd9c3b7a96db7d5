"""A row of the Hipparcos-Gaia catalogue, as a `Target` holds it."""

from dataclasses import dataclass, field

import numpy as np

from kimapipe.data import Floats


def _unknown() -> Floats:
    """A pair of missing numbers."""
    return np.full(2, np.nan)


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
    gaia_id: str = ""  # in the third release, if the file has it
    hip_id: int | None = None
    # Only the tie to Hipparcos needs these. Each has shape (2,), and is NaN if the file lacks it.
    position: Floats = field(default_factory=_unknown)  # Gaia's, at its central epochs; degrees
    nonlinear: Floats = field(default_factory=_unknown)  # what curvature adds to a motion; mas/yr
    radial_velocity: Floats = field(default_factory=_unknown)  # and its error; km/s
