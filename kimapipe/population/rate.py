"""The posterior of the share of stars that have a companion in a region.

A star has one there with probability f. Companions just outside can be mistaken for it, so the
probability g of one in the frame around the region is fitted too, and integrated out. So can
binaries, whose light moves as little as a dark companion's star does; their rate is assumed,
and the posterior is averaged over its uncertainty.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from kimapipe.data import Floats

# Even in ln(x / (1 - x)), in which any survey's ln likelihood is smooth enough to interpolate.
_LOGIT_F = np.linspace(-18, 18, 145)
_LOGIT_G = np.linspace(-20, 10, 121)
_NEGLIGIBLE = 15  # in ln probability below the peak
_FINE = 401  # points on each axis of the grid that follows the posterior
_DEGREE = 5  # of the spline; a large survey's peak is narrower than a step of the coarse grid
# Normal deviates of equal probability, at which the ln rate of binaries is tried.
_DEVIATES = np.array([NormalDist().inv_cdf((i + 0.5) / 7) for i in range(7)])
# Below these odds of a binary, their rate hardly changes a star's factor, and one value will do.
_FEW_BINARIES = np.log(0.05)


class Ratios(NamedTuple):
    """ln likelihood ratios, against noise, of a companion in the region and of one in its frame."""

    region: float
    frame: float
    binaries: float = -np.inf  # that of a luminous companion, times the prior odds of one


CERTAIN = Ratios(1e4, -np.inf)  # a companion in the region beyond any doubt
NOTHING = Ratios(-np.inf, -np.inf)


def _expit(logit: Floats) -> Floats:
    return 1 / (1 + np.exp(-logit))


_F, _G = _expit(_LOGIT_F)[:, None], _expit(_LOGIT_G)
_LN_G, _LN_NOT_G = np.log(_G), np.log1p(-_G)


class RatePosterior(NamedTuple):
    """The density and cumulative distribution of an occurrence rate, on a grid about its peak."""

    rate: Floats
    density: Floats
    cumulative: Floats

    def quantile(self, level: float) -> float:
        return float(np.interp(level, self.cumulative, self.rate))


class RateLikelihood:
    """The likelihood of an occurrence rate, built one star at a time in fixed memory."""

    def __init__(self, uncertainty: float = 1.0) -> None:
        """Allow the rate of binaries to be wrong by this factor of `uncertainty` (one sd)."""
        self._ln_scales = np.unique(np.log(uncertainty) * _DEVIATES)[:, None, None]
        # The ln likelihood is their sum. The first star that could be a binary gives the second
        # one a row for each of those scales.
        self._common, self._by_scale = np.zeros((2, 1, len(_LOGIT_F), len(_LOGIT_G)))

    def add(self, first: Ratios, further: Ratios = NOTHING) -> None:
        """Multiply the likelihood by a star's f Λ_region + (1 - f) (1 - g + g Λ_frame + B).

        If `first` is of a detection it may be the frame's or a binary's, and a `further` one the
        region's.
        """
        if max(first.binaries, further.binaries) < _FEW_BINARIES:
            self._common += _ln_factor(first, further, np.zeros((1, 1, 1)))
        else:
            self._by_scale = self._by_scale + _ln_factor(first, further, self._ln_scales)

    def posterior(self) -> RatePosterior:
        """The posterior of the occurrence rate f, under a uniform prior.

        The prior of g is Beta(1/2, 1), which allows an empty frame. The data do not update the
        rate of binaries, whose error is that of a model and does not shrink as a survey grows.
        """
        parts = [_posterior(each) for each in self._common + self._by_scale]
        if len(parts) == 1:
            return parts[0]
        rate = np.sort(np.concatenate([each.rate for each in parts]))[:: len(parts)]
        density = [np.interp(rate, each.rate, each.density, 0, 0) for each in parts]
        cumulative = [np.interp(rate, each.rate, each.cumulative) for each in parts]
        return RatePosterior(rate, np.mean(density, axis=0), np.mean(cumulative, axis=0))


def _ln_factor(first: Ratios, further: Ratios, ln_scales: Floats) -> Floats:
    """A star's ln likelihood, as in `RateLikelihood.add`; shape (scales, f, g).

    The rate of binaries is multiplied by each of the `ln_scales`, of shape (scales, 1, 1).
    """
    ln_dark = np.logaddexp(_LN_NOT_G, _LN_G + first.frame)
    ln_without = np.logaddexp(ln_dark, first.binaries + ln_scales)
    ln_further = further.region - np.logaddexp(0, further.binaries + ln_scales)
    ln_with = np.logaddexp(first.region, ln_without + ln_further)
    larger = np.maximum(ln_with, ln_without)
    factor = _F * np.exp(ln_with - larger) + (1 - _F) * np.exp(ln_without - larger)
    return np.log(factor) + (larger - larger.max())


def _posterior(ln_likelihood: Floats) -> RatePosterior:
    """The posterior of f, from an `ln_likelihood` on the grid of f and g."""
    from scipy.interpolate import RectBivariateSpline  # slow to import, and needed only here

    ln_prior = np.log(_F * (1 - _F)) + _LN_G / 2 + _LN_NOT_G  # per unit of the logits
    values = ln_likelihood + ln_prior
    spline = RectBivariateSpline(_LOGIT_F, _LOGIT_G, values, kx=_DEGREE, ky=_DEGREE)
    axes = [_LOGIT_F, _LOGIT_G]
    for _ in range(2):
        places = np.nonzero(values > values.max() - _NEGLIGIBLE)
        axes = [
            np.linspace(x[max(at.min() - 3, 0)], x[min(at.max() + 3, len(x) - 1)], _FINE)
            for x, at in zip(axes, places, strict=True)
        ]
        values = spline(*axes)
    rate, marginal = _expit(axes[0]), np.exp(values - values.max()).sum(axis=1)
    marginal /= marginal.sum()
    density = marginal / (np.gradient(axes[0]) * rate * (1 - rate))
    return RatePosterior(rate, density, np.cumsum(marginal) - marginal / 2)
