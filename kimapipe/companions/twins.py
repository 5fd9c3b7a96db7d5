"""What astrometry alone says of a companion, by the astrometric mass-ratio function.

With a mass ratio q and a flux ratio phi that function is (Shahaf et al. 2019)

    amrf = (a0 / parallax) M^(-1/3) P^(-2/3) = (q - phi) / ((1 + q)^(2/3) (1 + phi))

It rises with q, and falls to zero again as the companion becomes its star's twin. So a small orbit
has two explanations, and a large one needs a companion that gives no light.
"""

import math
from typing import NamedTuple

import numpy as np

from kimapipe.companions.magnitudes import Relation, covers, flux_ratio
from kimapipe.data import Floats
from kimapipe.model.signal import JUPITER_MASSES_PER_SUN, KM_S_PER_AU_YEAR, mass_from_function
from kimapipe.summary.masses import StarMass
from kimapipe.summary.quantiles import LEVELS
from kimapipe.summary.result import OrbitSample

EARTH_SPEED = 2 * math.pi * KM_S_PER_AU_YEAR  # km/s, on an orbit of one au and one year
MASS_RATIOS = np.linspace(0, 1, 201)[1:]  # between these the function is as good as straight
FEWEST_ROOTS = 0.05  # the share of the posterior with a root, below which none is reported
CLASSES = ("main_sequence", "compact_or_pair", "compact")


class Roots(NamedTuple):
    """The main-sequence companions that give an orbit; NaN for none. Shapes are (draws,)."""

    faint: Floats  # mass ratios
    bright: Floats
    bright_flux_ratio: Floats
    kind: np.ndarray  # an index into CLASSES


def amrf_of(mass_ratio: Floats, flux: Floats) -> Floats:
    """The astrometric mass-ratio function of a companion with a `mass_ratio` and `flux` ratio."""
    return (mass_ratio - flux) / ((1 + mass_ratio) ** (2 / 3) * (1 + flux))


def roots(amrf: Floats, star_mass: Floats, relation: Relation) -> Roots:
    """The main-sequence companions that give each `amrf` under a `relation`.

    The `amrf` and the `star_mass` (solar) have shape (draws,).
    """
    flux = flux_ratio(relation, MASS_RATIOS, star_mass[:, None])
    one = amrf_of(MASS_RATIOS, flux)
    # A close pair of equal stars, which together may not outshine the primary.
    pair = np.where(2 * flux <= 1, amrf_of(2 * MASS_RATIOS, 2 * flux), 0)
    reached, draws = one >= amrf[:, None], np.arange(len(amrf))

    def crossing(index: np.ndarray) -> Floats:
        low = np.clip(index, 0, len(MASS_RATIOS) - 2)
        share = (amrf - one[draws, low]) / (one[draws, low + 1] - one[draws, low])
        return np.where(reached.any(axis=1), MASS_RATIOS[low] + share * MASS_RATIOS[0], np.nan)

    faint = crossing(reached.argmax(axis=1) - 1)
    bright = crossing(len(MASS_RATIOS) - 1 - reached[:, ::-1].argmax(axis=1))
    dark = mass_from_function(amrf**3, 1.0) / JUPITER_MASSES_PER_SUN  # exact, for a planet
    faint = np.where(flux_ratio(relation, dark, star_mass) > 0, faint, dark + 0 * faint)
    kind = np.where(reached.any(axis=1), 0, 1 + (amrf > pair.max(axis=1)))
    return Roots(faint, bright, flux_ratio(relation, bright, star_mass), kind)


def line_splitting(mass_ratio: Floats, star_mass: Floats, speed: Floats) -> Floats:
    """K1 + K2 (km/s) of a `mass_ratio`, a `star_mass` (solar) and an `OrbitSample`'s `speed`."""
    return EARTH_SPEED * np.cbrt(star_mass * (1 + mass_ratio)) * speed


def quantiles_where_known(values: Floats) -> list[float]:
    """The 16, 50 and 84% quantiles of the `values` that are not NaN, shape (draws,)."""
    known = values[np.isfinite(values)]
    if len(known) < max(1, FEWEST_ROOTS * len(values)):
        return [math.nan] * 3
    return np.quantile(known, LEVELS).tolist()


_UNKNOWN = (math.nan,) * 3


class Nature(NamedTuple):
    """What a companion may be. Triples are the 16, 50 and 84% quantiles; NaN is unknown."""

    amrf: tuple[float, ...] = _UNKNOWN
    amrf_class: str | None = None  # the most probable of CLASSES
    p_compact: float = math.nan
    p_twin: float = math.nan  # that one main-sequence star can give the orbit
    faint_mass_ratio: tuple[float, ...] = _UNKNOWN
    twin_mass_ratio: tuple[float, ...] = _UNKNOWN
    twin_flux_ratio: tuple[float, ...] = _UNKNOWN
    twin_excess_mag: tuple[float, ...] = _UNKNOWN
    twin_splitting_kms: tuple[float, ...] = _UNKNOWN


def nature(sample: OrbitSample | None, star: StarMass | None, relation: Relation) -> Nature:
    """What the companion of the orbit in a `sample` may be.

    Its `star` is on the main sequence, and follows a `relation`.
    """
    if not (sample and star):
        return Nature()
    star_mass = star.beside(sample)
    amrf = np.cbrt(np.array(sample.photocentre_function) / star_mass)
    if not covers(relation, star.mass):
        return Nature(tuple(quantiles_where_known(amrf)))
    with np.errstate(all="ignore"):
        faint, bright, flux, kind = roots(amrf, star_mass, relation)
    shares = np.bincount(kind, minlength=len(CLASSES)) / len(kind)
    splitting = line_splitting(bright, star_mass, np.array(sample.speed))
    described = (amrf, faint, bright, flux, 2.5 * np.log10(1 + flux), splitting)
    size, *rest = (tuple(quantiles_where_known(each)) for each in described)
    return Nature(size, CLASSES[shares.argmax()], float(shares[2]), float(shares[0]), *rest)
