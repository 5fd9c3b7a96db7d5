"""Compatibility limits and the posterior density of a fit's least significant orbit."""

import math
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from kimapipe.data import Floats, Ints
from kimapipe.limits import tuning
from kimapipe.limits.grid import LimitGrid
from kimapipe.model.priors import Prior
from kimapipe.model.terms import is_free
from kimapipe.sample._weights import effective_size
from kimapipe.summary.masses import STORED_LEVELS
from kimapipe.summary.result import DENSITY_CELL_DEX, Density, Limit
from kimapipe.summary.rounding import rounded

LN_CELL = DENSITY_CELL_DEX * math.log(10)


class BinLimit(NamedTuple):
    """The stored limit of one period bin, with its error and mass function."""

    limit: Limit  # still without a mass
    a0_error: float  # mas
    mass_function: list[float]  # as in `MassFunction.quantiles`


class BinNeeds(NamedTuple):
    """The further draws that the limits need in each period bin."""

    weights: Floats  # that favour every bin alike and each bin's upper tail, shape (samples,)
    growth: Floats  # the factor on each bin's draws that would give a good limit, shape (bins,)
    least_growth: float  # the factor without which some bin has no limit
    limits: Floats  # of a0 so far, in mas, or NaN; shape (bins,)


class PeriodBins:
    """A weighted sample of orbits, grouped by period."""

    def __init__(self, grid: LimitGrid, period: Floats, weights: Floats) -> None:
        """Bin `weights` that sum to 1 on a `grid` of `period` (days), both shape (samples,)."""
        self._grid, self._weights = grid, weights
        self.edges = grid.edges
        position = np.log(period / grid.period_min) / math.log(self.edges[1] / self.edges[0])
        # Each draw's bin, counted from 1; those beside the grid or without weight are in none.
        self._index = ((position + 1).clip(0, len(self.edges)) * (weights > 0)).astype(np.uint8)

    def _totals(self, weights: Floats | None) -> np.ndarray:
        """The sum in each bin of `weights`, shape (samples,), or else the number of draws."""
        return np.bincount(self._index, weights, len(self.edges) + 1)[1:-1]

    @cached_property
    def members(self) -> list[Ints]:
        """The draws in each bin."""
        order = self._index.argsort(kind="stable")
        ends = accumulate(self._totals(None).tolist(), initial=np.count_nonzero(self._index == 0))
        return [order[start:stop] for start, stop in pairwise(ends)]

    def _ranked(self, members: Ints, size: Floats) -> tuple[Ints, Floats]:
        """A bin's `members` by falling `size`, and the bin's share down to each one's middle."""
        members = members.take(size.take(members).argsort()[::-1])
        weights = self._weights.take(members)
        reached = weights.cumsum()
        return members, (reached - weights / 2) / reached[-1]

    def _quantiles(self, members: Ints, size: Floats, levels: Floats) -> list[float]:
        """Quantiles of `size`, shape (samples,), among a bin's `members`, at these `levels`."""
        members, above = self._ranked(members, size)
        return rounded(np.interp(1 - levels, above, size[members])).tolist()

    def _limit(self, members: Ints, a0: Floats) -> tuple[float, float]:
        """The percentile of `a0`, shape (samples,), among a bin's `members`, and its error (mas).

        The share p beyond it has the variance sum(w^2 (beyond - p)^2), for weights w that sum to 1.
        The error is half the way between the percentiles at p plus and minus the root of that.
        """
        members, above = self._ranked(members, a0)
        weights, tail = self._weights[members], 1 - self._grid.percentile / 100
        weights = weights / weights.sum()
        beyond = above - weights / 2 < tail  # with the draw on which it falls, which may be heavy
        spread = math.sqrt(weights**2 @ (beyond - tail) ** 2)
        shares = [max(tail - spread, tuning.FARTHEST_TAIL * tail), tail, tail + spread]
        high, limit, low = np.interp(shares, above, a0[members])
        return float(limit), float(high - low) / 2

    def focus(self, a0: Floats) -> BinNeeds:
        """The draws that the limits on `a0` (mas), shape (samples,), still lack."""
        shares = self._totals(self._weights)
        filled, growth = np.flatnonzero(shares > tuning.EMPTY_BIN), np.zeros(len(shares))
        limits = np.full(len(shares), np.nan)
        if 2 * len(filled) <= len(shares):
            return BinNeeds(self._weights, growth, 0, limits)
        tail = 1 - self._grid.percentile / 100
        around = [tail / tuning.SLOPE_RANGE, tail, tail * tuning.SLOPE_RANGE]
        wanted, in_tail, in_bin, slopes = tuning.POSTERIOR_SHARE * self._weights, [], [], []
        for index in filled:
            members, above = self._ranked(self.members[index], a0)
            weights = self._weights[members]
            high, limits[index], low = np.interp(around, above, a0[members])
            slopes.append(np.log(high / low) / math.log(tuning.SLOPE_RANGE**2))
            boosted = weights / np.maximum(above, tail)
            wanted[members] += boosted * (
                (1 - tuning.POSTERIOR_SHARE) / len(filled) / boosted.sum()
            )
            in_tail.append(
                effective_size(weights[above < tuning.TAIL_REACH * tail]) / tuning.TAIL_REACH
            )
            in_bin.append(effective_size(weights))
        # A tail without a draw asks for a hundredfold growth, not for an infinite one.
        sizes = np.maximum(in_tail, tuning.TAIL_ESS / 100)
        for_bin = tuning.ESS_MARGIN * self._grid.min_bin_ess / np.array(in_bin)
        for_typical = tuning.TAIL_ESS / np.maximum(sizes, np.median(sizes))
        for_typical *= np.clip(
            np.nan_to_num(np.square(slopes) / tuning.USUAL_SLOPE**2), 1, tuning.MOST_FOR_SLOPE
        )
        growth[filled] = np.max([for_typical, tuning.THINNEST_TAIL / sizes, for_bin], axis=0)
        least_growth = for_bin.max() if for_bin.max() > tuning.ESS_MARGIN else 0
        return BinNeeds(wanted, growth, least_growth, limits)

    def limits(self, n_keplerians: int, a0: Floats, mass_function: Floats | None) -> list[BinLimit]:
        """Each bin's limit.

        Args:
            n_keplerians: Of the fit.
            a0: mas, shape (samples,).
            mass_function: Solar masses, shape (samples,); None if the parallax gives none.
        """
        limits = []
        shares, edges = self._totals(self._weights), pairwise(self.edges.tolist())
        for members, share, (low, high) in zip(self.members, shares, edges, strict=True):
            ess = effective_size(self._weights.take(members)) if share > tuning.EXCLUDED else 0.0
            a0_limit, error, function = math.nan, math.nan, []
            if ess >= self._grid.min_bin_ess:
                a0_limit, error = self._limit(members, a0)
                if mass_function is not None:
                    function = self._quantiles(members, mass_function, STORED_LEVELS)
            limit = Limit(n_keplerians, low, high, a0_limit, math.nan, ess)
            limits.append(BinLimit(limit, error, function))
        return limits


def density(
    n_keplerians: int,
    period: Floats,
    a0: Floats,
    weights: Floats,
    period_prior: Prior,
    a0_prior: Prior | None,
) -> Density:
    """The posterior histogram of the last orbit of a fit of `n_keplerians`.

    Args:
        n_keplerians: Of the fit.
        period: Days, shape (samples,).
        a0: mas, shape (samples,).
        weights: They sum to 1, shape (samples,).
        period_prior: The fit's.
        a0_prior: The fit's; None if its priors are on Thiele-Innes constants.
    """
    kept = (weights > 0) & (a0 > 0)
    if not kept.any():
        return Density(n_keplerians, [], [], [], [])
    period, a0, weights = period[kept], a0[kept], weights[kept]
    cells = np.floor(np.log([period, a0]) / LN_CELL).astype(np.int64)
    corner = cells.min(axis=1)
    height = cells[1].max() - corner[1] + 1
    flat = (cells[0] - corner[0]) * height + cells[1] - corner[1]
    probability = np.bincount(flat, weights).astype(float)
    filled = np.flatnonzero(probability > tuning.EXCLUDED)
    ln_ratio = np.full(len(filled), np.nan)
    if a0_prior and is_free(a0_prior) and is_free(period_prior):
        # Any of the n orbits could be the one in the cell.
        prior_mass = np.exp(period_prior.ln_pdf(period) + a0_prior.ln_pdf(a0)) * period * a0
        prior_mass *= n_keplerians * LN_CELL**2
        ln_ratio = np.log(np.bincount(flat, weights / prior_mass)[filled])
    return Density(
        n_keplerians,
        (filled // height + corner[0]).tolist(),
        (filled % height + corner[1]).tolist(),
        rounded(probability[filled]).tolist(),
        rounded(ln_ratio).tolist(),
    )
