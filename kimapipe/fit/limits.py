"""Compatibility limits and the posterior density of a fit's least significant orbit."""

import math

import numpy as np

from kimapipe.data import Floats, Ints
from kimapipe.fit.result import DENSITY_CELL_DEX, Density, Limit
from kimapipe.fit.settings import LimitGrid
from kimapipe.model.priors import Prior
from kimapipe.model.terms import is_free
from kimapipe.sample.weights import effective_size

TAIL_ESS = 30  # effective samples beyond the percentile in a typical bin: a limit good to 6%
EMPTY_BIN = 1e-6  # posterior share below which a bin has been excluded by a detection
FAINTEST_CELL = 1e-9


class PeriodBins:
    """A weighted sample of orbits, grouped by period."""

    def __init__(self, grid: LimitGrid, period: Floats, weights: Floats) -> None:
        self._grid, self._weights = grid, weights
        self.edges = np.geomspace(grid.period_min, grid.period_max, grid.period_bins + 1)
        position = np.log(period / grid.period_min) / math.log(self.edges[1] / self.edges[0])
        index = np.where(weights > 0, np.clip(position + 1, 0, len(self.edges)), 0).astype(np.uint8)
        ends = np.cumsum(np.bincount(index, minlength=len(self.edges) + 1))
        self.members: list[Ints] = np.split(np.argsort(index, kind="stable"), ends[:-1])[1:-1]

    def _ranked(self, members: Ints, size: Floats) -> tuple[Ints, Floats]:
        """The members from the largest down, and the share of the bin down to each one's middle."""
        members = members[np.argsort(-size[members])]
        weights = self._weights[members]
        return members, (np.cumsum(weights) - weights / 2) / weights.sum()

    def percentile(self, members: Ints, size: Floats) -> float:
        members, above = self._ranked(members, size)
        return float(np.interp(1 - self._grid.percentile / 100, above, size[members]))

    def focus(self, a0: Floats) -> tuple[Floats, float]:
        """Weights that favour every bin alike and each bin's upper tail, and the growth needed."""
        filled = [members for members in self.members if self._weights[members].sum() > EMPTY_BIN]
        if 2 * len(filled) <= len(self.members):
            return self._weights, 0
        tail = 1 - self._grid.percentile / 100
        wanted, in_tail, in_bin = 0.3 * self._weights, [], []
        for unsorted in filled:
            members, above = self._ranked(unsorted, a0)
            weights = self._weights[members]
            boosted = weights / np.maximum(above, tail)
            wanted[members] += boosted * (0.7 / len(filled) / boosted.sum())
            in_tail.append(effective_size(weights[above < 1.5 * tail]) / 1.5)
            in_bin.append(effective_size(weights))
        return wanted, max(
            TAIL_ESS / max(sorted(in_tail)[len(in_tail) // 2], 0.3),
            TAIL_ESS / 3 / max(min(in_tail), 0.3),
            1.2 * self._grid.min_bin_ess / min(in_bin),
        )

    def limits(self, n_keplerians: int, a0: Floats, mass: Floats | None) -> list[Limit]:
        limits = []
        for members, low, high in zip(self.members, self.edges, self.edges[1:], strict=False):
            ess = effective_size(self._weights[members])
            a0_limit, mass_limit = (
                self.percentile(members, size)
                if size is not None and ess >= self._grid.min_bin_ess
                else math.nan
                for size in (a0, mass)
            )
            limits.append(Limit(n_keplerians, float(low), float(high), a0_limit, mass_limit, ess))
        return limits


def density(
    n_keplerians: int,
    period: Floats,
    a0: Floats,
    weights: Floats,
    period_prior: Prior,
    a0_prior: Prior | None,
) -> Density:
    kept = (weights > 0) & (a0 > 0)
    if not kept.any():
        return Density(n_keplerians, [], [], [], [])
    period, a0, weights = period[kept], a0[kept], weights[kept]
    cells = np.floor(np.log10([period, a0]) / DENSITY_CELL_DEX).astype(np.int64)
    corner = cells.min(axis=1)
    height = cells[1].max() - corner[1] + 1
    flat = (cells[0] - corner[0]) * height + cells[1] - corner[1]
    probability = np.bincount(flat, weights)
    filled = np.flatnonzero(probability > FAINTEST_CELL)
    ln_ratio = np.full(len(filled), np.nan)
    if a0_prior and is_free(a0_prior) and is_free(period_prior):
        # Any of the n orbits could be the one in the cell.
        prior_mass = np.exp(period_prior.ln_pdf(period) + a0_prior.ln_pdf(a0)) * period * a0
        prior_mass *= n_keplerians * (DENSITY_CELL_DEX * math.log(10)) ** 2
        ln_ratio = np.log(np.bincount(flat, weights / prior_mass)[filled])
    return Density(
        n_keplerians,
        (filled // height + corner[0]).tolist(),
        (filled % height + corner[1]).tolist(),
        probability[filled].tolist(),
        ln_ratio.tolist(),
    )
