"""Draws of a faint orbit's own axes, for the proposal of faint_orbit.py.

The upper tail of its a0 is mostly made of very eccentric orbits, whose periastron passages fall
between the transits. Each draw has its size and orientation chosen from many trials, and is kept by
its weight; docs/estimator.md has the algebra.
"""

from functools import cached_property

import numpy as np

from kimapipe.data import Floats, Ints
from kimapipe.limits import tuning
from kimapipe.limits.grid import LimitGrid
from kimapipe.model._sizes import choose_sizes
from kimapipe.model.model import Model
from kimapipe.model.periodogram import MANY_PERIODS, MARGIN, shortlist, trial_periods
from kimapipe.sample._weights import normalise
from kimapipe.sample.stretch import Stretch, even_points
from kimapipe.simd._blocks import LANES
from kimapipe.simd._deviates import standard_normals

AXES = ("period", "eccentricity", "_scale")
_NARROWEST_CELL = 1e-3  # of size, in the unit cube, where the prior ends before the last edge
_BELOW_ONE = 1 - 1e-12  # on the axis of the eccentricity
# Four trials share each set of deviates, with these signs; shape (trials, coefficients).
_SIGNS = np.array([[1, 1, 1, 1], [-1, -1, -1, -1], [1, -1, 1, -1], [-1, 1, -1, 1]], float)


def _crowded(eccentricity: Floats) -> Floats:
    """The density of the draws on the axis of the `eccentricity`, shape (points,)."""
    return (1 - np.minimum(eccentricity, _BELOW_ONE)) ** (1 / tuning.CROWDING - 1) / tuning.CROWDING


class OrbitDensity:
    """A density of one orbit's axes, with its own cells of size in each range of period."""

    def __init__(
        self, model: Model, names: list[str], first: int, base: Floats, grid: LimitGrid
    ) -> None:
        """Probe a `model` for the limits on a `grid`.

        The orbit's axes run from `first` to the last, and include those called `names`, as in
        `AXES`. `base`, shape (axes,), is a likely point of the unit cube at which it has no size.
        """
        self._model, self._names, self._first, self._base = model, names, first, base
        self._axes = [model.axes.index(name) - first for name in names]
        self._ln_base = model.likelihood.ln_likelihood(base[None])[0]
        bins = model.unit_of(names[0], grid.edges)
        # The ranges of period, in the unit cube: the bins, and what the prior has beside them.
        self._ranges = np.unique([0, *bins.round(9), 1])
        bin_of = np.searchsorted(bins, (self._ranges[1:] + self._ranges[:-1]) / 2)
        self.bin_of = np.where(bin_of > grid.period_bins, 0, bin_of)  # from 1; 0 beside the grid
        self._periods, self._range_of = self._period_cells()
        for_limits = (self.bin_of > 0) * np.bincount(self._range_of) ** tuning.PEAKS_POWER
        shares = (1 - tuning.TAIL_SHARE) * np.diff(self._ranges)
        shares += tuning.TAIL_SHARE * for_limits / max(for_limits.sum(), 1)
        self.usual_shares = shares / shares.sum()  # of the draws, by range
        self._size_prior = model.priors[names[-1]]
        self._widths = self._size_prior.quantile(self._largest)  # mas
        self._size_edges = self._size_cells(self._widths)
        self._coefficients = model.last_coefficients
        self.limits = tuning.FIRST_LIMIT * self._widths  # of a0 in mas, by range

    def _ln_gain(self, own: Floats) -> Floats:
        """The ln L over the base's, with the orbit's axes at `own`, shape (points, its axes)."""
        unit = np.hstack([np.tile(self._base[: self._first], (len(own), 1)), own])
        return self._model.likelihood.ln_likelihood(unit) - self._ln_base

    @cached_property
    def _largest(self) -> Floats:
        """The share of the prior of the size that the data allow, in each range of period."""
        (period, _, size), ranges = self._axes, len(self._ranges) - 1
        own = np.tile(even_points(tuning.PILOT_POINTS, len(self._base) - self._first), (ranges, 1))
        start = np.repeat(self._ranges[:-1], tuning.PILOT_POINTS)
        own[:, period] = (
            start + np.repeat(np.diff(self._ranges), tuning.PILOT_POINTS) * own[:, period]
        )
        own[:, size] = np.tile(np.arange(tuning.PILOT_POINTS) + 0.5, ranges) / tuning.PILOT_POINTS
        allowed = np.exp(np.minimum(self._ln_gain(own), 0)).reshape(ranges, -1).mean(axis=1)
        return np.clip(allowed, 1 / tuning.PILOT_POINTS, 1 - 1 / tuning.PILOT_POINTS)

    def _period_cells(self) -> tuple[Stretch, Ints]:
        """Cells of period whose shares follow the periodogram, and the range that holds each.

        The shares sum to 1 in each range.
        """
        (period, _, size), prior = self._axes, self._model.priors[self._names[0]]
        trials = self._trial_periods(trial_periods(prior, self._model.spec.time_span))
        edges = np.union1d(self._ranges, prior.cdf(trials).round(9))
        middles = (edges[1:] + edges[:-1]) / 2
        range_of = np.searchsorted(self._ranges, middles) - 1
        own = np.full((len(middles), len(self._base) - self._first), MARGIN)
        own[:, period], own[:, size] = middles, self._largest[range_of]
        gain = np.clip(self._ln_gain(own), 0, tuning.HIGHEST_PEAK)
        within = Stretch.following(edges, gain, 1).shares
        return Stretch(edges, within / np.bincount(range_of, within)[range_of]), range_of

    def _trial_periods(self, periods: Floats) -> Floats:
        """The edges of the cells: all the rising `periods` (days), or of many those near peaks."""
        if len(periods) <= MANY_PERIODS:
            return periods
        model, base = self._model, self._base[None]
        point = {name: x[0] for name, x in model.complete(base, None).values.items()}
        (left,) = model.likelihood.residuals(base)
        chosen = shortlist(model.spec, periods, left, model.spec.errors(point))
        return periods[chosen | np.roll(chosen, 1) | np.roll(chosen, -1)]

    def _size_cells(self, largest: Floats) -> Floats:
        """The edges of the cells of size about the `largest` (mas), in the unit cube.

        Their shape is (ranges, cells + 1).
        """
        room = _NARROWEST_CELL * np.arange(len(tuning.SIZE_EDGES), 0, -1)
        inner = np.minimum(self._size_prior.cdf(np.outer(largest, tuning.SIZE_EDGES)), 1 - room)
        return np.column_stack([np.zeros(len(inner)), inner, np.ones(len(inner))])

    def sample(
        self, rng: np.random.Generator, others: Floats, ln_density: Floats, shares: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Add the orbit to some draws, and keep those that matter.

        Args:
            rng: The source of random numbers.
            others: The draws on the axes before the orbit's, shape (draws, those axes).
            ln_density: That of their proposal, shape (draws,).
            shares: Of the draws, by range of period, shape (ranges,).

        Returns:
            The points, deviates and log factors of `Chosen`.
        """
        (period, eccentricity, size), count = self._axes, len(others)
        # Randomly shifted even points scatter less than independent ones.
        dims = len(self._base) - self._first
        even = np.outer(np.arange(count), even_points(1, dims) - 0.5) + rng.random(dims)
        unit = np.hstack([others, even - np.floor(even)])
        own = unit[:, self._first :]
        periods = Stretch(self._periods.edges, self._periods.shares * shares[self._range_of])
        own[:, period], cell = periods.place((np.arange(count) + own[:, period]) / count)
        own[:, eccentricity] = np.minimum(1 - own[:, eccentricity] ** tuning.CROWDING, _BELOW_ONE)
        ranges = self._range_of[cell]
        own[:, size] = self._largest[ranges]
        ln_likelihood, factors = self._model.likelihood.last_factors(unit, self._coefficients)
        normals = standard_normals(rng, (len(factors), 1, self._coefficients, LANES))
        normals = normals * _SIGNS[:, : self._coefficients, None]
        about = np.column_stack([self._widths, tuning.TAIL_START * self.limits])
        mass, width, index, gain = choose_sizes(
            self._size_prior,
            factors,
            ranges,
            about,
            self._size_edges,
            rng.random((2, count)),
            normals,
        )
        density = self._periods.density[cell] * _crowded(own[:, eccentricity])
        mass *= normalise(ln_likelihood - ln_density)[0] / density
        means = [np.bincount(ranges, part) / np.bincount(ranges) for part in mass]
        survival = np.minimum(1, mass / (np.array(tuning.KEPT_MASS)[:, None] * means)[:, ranges])
        passed = np.floor(np.cumsum(np.nan_to_num(survival), axis=1) + rng.random((2, 1)))
        kept = _, rows = np.nonzero(np.diff(passed, prepend=0))
        unit = unit[rows]
        unit[:, self._first + size] = width[kept]
        normals = normals[rows // LANES, index[kept].astype(np.intp), :, rows % LANES]
        return unit, normals, np.log(tuning.TRIALS_WORTH * gain[kept] / survival[kept])

    def expected_at(self, own: Floats, counts: Floats) -> Floats:
        """The draws per volume at `own`, shape (points, its axes), of `counts` in each range.

        It takes no account of the choosing, which the factors of the draws make up for.
        """
        period, eccentricity, size = own.T[self._axes]
        cell = self._periods.cell_of(period)
        ranges, widths = self._range_of[cell], np.diff(self._size_edges)
        size_cell = sum(size > edge.take(ranges) for edge in self._size_edges.T[1:-1])
        table = tuning.TRIALS_WORTH * counts[:, None] / (widths.shape[1] * widths)
        in_period = self._periods.density[cell] * table[ranges, size_cell]
        return in_period * _crowded(eccentricity)
