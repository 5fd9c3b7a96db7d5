"""How often a main-sequence companion moves a star's light by a given amount.

An orbit's size here is (a0 / parallax) / P^(2/3), in au and years: the cube root of the
photocentre's mass function. Both roots of `twins`, the faint and the bright, add to its rate.
"""

import math

import numpy as np

from kimapipe.companions.colours import height_density, magnitude_at, pair_colour
from kimapipe.companions.host import HostStar
from kimapipe.companions.magnitudes import flux_ratio, magnitude_of, mass_at
from kimapipe.companions.rates import binary_periods, mass_ratio_shares
from kimapipe.companions.settings import Assumptions
from kimapipe.companions.twins import amrf_of
from kimapipe.data import Floats
from kimapipe.model.signal import LIGHTEST_STAR
from kimapipe.summary.masses import StarMass

_MASS_RATIOS = np.linspace(0, 1, 101)  # between these the size is as good as straight
_MASS_LEVELS = (np.arange(7) + 0.5) / 7  # quantiles of the star's mass, over which to average
_ROUNDS = 3  # of finding the primary's mass and the flux ratio from each other
# Edges of the bins of size. Below the first the rate is in proportion to the size, as a twin's is.
_LN_SIZES = np.linspace(math.log(1e-3), math.log(2), 77)
_LN_CENTRES = (_LN_SIZES[1:] + _LN_SIZES[:-1]) / 2


class Binaries:
    """The binaries that one star could be, given its mass and its place above the main sequence."""

    def __init__(self, mass: StarMass, star: HostStar, assumed: Assumptions) -> None:
        """Take the `mass` that the light of the whole `star` gives, and what is `assumed`."""
        primary, flux = _pairs(mass.at(_MASS_LEVELS)[:, None], assumed)
        sizes = np.cbrt(primary) * np.abs(amrf_of(_MASS_RATIOS, flux))
        shares = mass_ratio_shares(_MASS_RATIOS, LIGHTEST_STAR / primary[:, :1], assumed.rates)
        if math.isfinite(star.height):
            odds = _photometric_odds(primary, flux, star, assumed)
            shares = shares * (odds[:, 1:] + odds[:, :-1]) / 2
        # Each step in mass ratio spreads its share evenly between the sizes at its two ends.
        low, step = np.minimum(sizes[:, 1:], sizes[:, :-1]), np.abs(np.diff(sizes))
        below = np.clip((np.exp(_LN_SIZES)[:, None] - low.ravel()) / (step.ravel() + 1e-12), 0, 1)
        cumulative = below @ shares.ravel() / len(_MASS_LEVELS)
        self._by_size = assumed.rates.binary_rate * np.diff(cumulative) / np.diff(_LN_SIZES)
        self._twin_mass = float(np.median(primary[:, -1]))

    def rate(self, period: Floats, size: Floats) -> Floats:
        """The number of binaries for each ln period and ln size, at a `period` (days) and a `size`.

        It is weighted by how much better a pair explains the star's colour and brightness than one
        star does.
        """
        by_size = np.interp(np.log(size), _LN_CENTRES, self._by_size, right=0)
        by_size *= np.minimum(size / math.exp(_LN_CENTRES[0]), 1)
        return np.maximum(by_size, 0) * binary_periods(period, self._twin_mass)


def _pairs(apparent: Floats, assumed: Assumptions) -> tuple[Floats, Floats]:
    """The primary's mass and the flux ratio of pairs as bright as one star of an `apparent` mass.

    That has the shape (masses, 1), and they have (masses, mass ratios).
    """
    relation, primary = assumed.relation, apparent
    total = magnitude_of(relation, apparent)
    for _ in range(_ROUNDS):
        own = total + 2.5 * np.log10(1 + flux_ratio(relation, _MASS_RATIOS, primary))
        primary = apparent * mass_at(relation, own) / mass_at(relation, total)
    return primary, flux_ratio(relation, _MASS_RATIOS, primary)


def _photometric_odds(
    primary: Floats, flux: Floats, star: HostStar, assumed: Assumptions
) -> Floats:
    """The likelihood of a `star`'s height for pairs of a `primary` mass and `flux` ratio.

    It is relative to that for a single star. A pair is both brighter and redder than its primary.
    """
    ridge, own = assumed.ridge, magnitude_of(assumed.relation, primary)
    alone, paired = (magnitude_at(ridge, pair_colour(ridge, own, x)) for x in (0 * flux, flux))
    raised = paired - alone + 2.5 * np.log10(1 + flux)
    single = height_density(star.height, star.colour, star.width)
    return height_density(star.height - raised, star.colour, star.width) / single
