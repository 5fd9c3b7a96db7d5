"""Cleaned epoch astrometry, as a `Target` holds it."""

from dataclasses import dataclass

import numpy as np

from kimapipe.data import Floats, Ints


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


_NONE = np.empty(0)
# The transits of a star that has no epoch astrometry.
NO_TRANSITS = Astrometry(_NONE, _NONE, _NONE, _NONE, _NONE, np.empty(0, np.int64))
