"""The posterior of the share of stars that have a companion in a region.

A star has one there with probability f. Companions just outside can be mistaken for it, so the
probability g of one in the frame around the region is fitted too, and integrated out.
"""

from typing import NamedTuple

import numpy as np

from kimapipe.data import Floats

# Even in ln(x / (1 - x)), in which any survey's ln likelihood is smooth enough to interpolate.
_LOGIT_F = np.linspace(-18, 18, 145)
_LOGIT_G = np.linspace(-20, 10, 121)
_NEGLIGIBLE = 15  # in ln probability below the peak
_FINE = 401  # points on each axis of the grid that follows the posterior
_DEGREE = 5  # of the spline; a large survey's peak is narrower than a step of the coarse grid


class Ratios(NamedTuple):
    """ln likelihood ratios, against noise, of a companion in the region and of one in its frame."""

    region: float
    frame: float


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

    def __init__(self) -> None:
        self._ln_likelihood = np.zeros((len(_LOGIT_F), len(_LOGIT_G)))

    def add(self, first: Ratios, further: Ratios = NOTHING) -> None:
        """Multiply the likelihood by one star's factor, f Λ_region + (1 - f) (1 - g + g Λ_frame).

        If `first` is of a detection it may be the frame's, and a `further` one the region's.
        """
        ln_without = np.logaddexp(_LN_NOT_G, _LN_G + first.frame)
        ln_with = np.logaddexp(first.region, ln_without + further.region)
        scale = np.maximum(ln_with, ln_without)
        factor = _F * np.exp(ln_with - scale) + (1 - _F) * np.exp(ln_without - scale)
        self._ln_likelihood += np.log(factor) + (scale - scale.max())

    def posterior(self) -> RatePosterior:
        """The posterior of the occurrence rate f, under a uniform prior.

        The prior of g is Beta(1/2, 1), which allows an empty frame.
        """
        from scipy.interpolate import RectBivariateSpline  # slow to import, and needed only here

        ln_prior = np.log(_F * (1 - _F)) + _LN_G / 2 + _LN_NOT_G  # per unit of the logits
        values = self._ln_likelihood + ln_prior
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
