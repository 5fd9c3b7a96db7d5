"""The parallactic motion on the sky, which along-scan parallax factors give only in projection."""

import erfa
import numpy as np

from kimapipe.data import Floats, Target
from kimapipe.datasets.gaia.table import Astrometry

L2_DISTANCE = 1.01  # from the Sun, in units of the Earth's
# Gaia strays 0.002 au from L2, so a position that misses the factors by more than this is wrong.
WORST_MISFIT = 0.03


def _observer(time_jd: Floats) -> Floats:
    return L2_DISTANCE * erfa.epv00(time_jd, 0.0)[1]["p"].T


def _factors(ra: Floats, dec: Floats, observer: Floats) -> tuple[Floats, Floats]:
    x, y, z = observer
    east = x * np.sin(ra) - y * np.cos(ra)
    return east, (x * np.cos(ra) + y * np.sin(ra)) * np.sin(dec) - z * np.cos(dec)


def parallax_factors(position: tuple[float, float], time_jd: Floats) -> tuple[Floats, Floats]:
    """The displacement to the east and north, per unit parallax, at (ra, dec) in degrees."""
    ra, dec = np.radians(position)
    return _factors(ra, dec, _observer(time_jd))


def _misfit(ra: Floats, dec: Floats, data: Astrometry, observer: Floats) -> Floats:
    east, north = _factors(ra[:, None], dec[:, None], observer)
    along = east * np.sin(data.psi_rad) + north * np.cos(data.psi_rad)
    return np.sqrt(np.mean((along - data.parallax_factor) ** 2, axis=1))


def position_of(target: Target) -> tuple[float, float] | None:
    """The given position or else a fitted one, in degrees; None if neither gives the factors."""
    data, observer = target.transits, _observer(target.transits.time_jd)
    if target.ra_deg is not None and target.dec_deg is not None:
        ra, dec = np.radians([[target.ra_deg], [target.dec_deg]])
        if _misfit(ra, dec, data, observer)[0] < WORST_MISFIT:
            return target.ra_deg, target.dec_deg
    # The misfit is smooth, so ever finer grids around the best point find its minimum.
    best, steps = np.array([np.pi, 0.0]), np.linspace(-1, 1, 25)
    for reach in np.pi / 4.0 ** np.arange(5):
        decs = np.clip(best[1] + reach / 2 * steps, -np.pi / 2, np.pi / 2)
        ra, dec = (grid.ravel() for grid in np.meshgrid(best[0] + reach * steps, decs))
        misfit = _misfit(ra, dec, data, observer)
        best = np.array([ra[misfit.argmin()], dec[misfit.argmin()]])
    if misfit.min() > WORST_MISFIT:
        return None
    return float(np.degrees(best[0]) % 360), float(np.degrees(best[1]))
