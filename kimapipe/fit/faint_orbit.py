"""A proposal for an orbit that the data hardly show, which is the one that limits are taken from.

Its posterior is nearly the prior up to a largest size, and nearly independent of the rest of the
model. Student-t components cover such a box badly. The upper tail of its a0 is mostly made of very
eccentric orbits, whose periastron passages fall between the transits.
"""

import math
from functools import cached_property

import numpy as np

from kimapipe.data import Floats, Ints
from kimapipe.fit.periodogram import MARGIN, trial_periods
from kimapipe.fit.settings import LimitGrid
from kimapipe.model.model import Model
from kimapipe.model.parameters import of_orbit
from kimapipe.sample._mixture import Mixture, Space
from kimapipe.sample.proposal import fit_closely
from kimapipe.sample.recent import RecentSamples
from kimapipe.sample.stretch import Stretch, even_points

# All of these decide only how many draws the limits take, and not their values.
FAINT_GAIN = 30  # in ln L, of a typical draw; the posterior of a louder orbit is one narrow peak
FITTED_POINTS = 800  # of the posterior, to which the rest of the model is fitted
PILOT_POINTS = 96  # in each range of periods; they find its largest size to about 20%
MOST_TRIAL_PERIODS = 20_000  # a longer periodogram would cost more calls than it saves
PERIOD_POWER, HIGHEST_PEAK = 0.5, 8  # the power of the periodogram to follow, and its cap in ln L
PEAKS_POWER = 0.12  # a range of periods with more trial periods, and so peaks, gets more draws
AIMED_SHARE = 0.85  # of further draws, which go to the bins that lack them ...
AIM_MARGIN, LARGEST_GROWTH = 1.2, 12  # ... with this to spare, and no bin asking for more than this
TAIL_SHARE = 0.7  # of the draws, for the upper tail of a0
# The logistic densities of ln (size / largest size): the centre and width of the fall of the bulk,
# and those of the peak of the tail.
BULK_FALL, TAIL_PEAK = (0.2, 0.3), (1.05, 0.38)
SIZE_CELLS = 128  # even in the prior
# Even in the cube root of 1 - e, so that equal shares of draws crowd towards e = 1.
ECCENTRICITY_EDGES = 1 - np.linspace(1, 0, 9) ** 3
TAIL_ECCENTRICITIES = np.array([1.3, 1.1, 1, 1, 1, 0.9, 0.7, 0.4])  # those shares, on any scale

_AXES = ("period", "eccentricity", "_scale")
_NO_SIZE = 1e-9  # in the unit cube


class FaintOrbit:
    """The last blind orbit of a model."""

    def __init__(self, model: Model, grid: LimitGrid) -> None:
        """For the limits of a `model` on a `grid`."""
        self._model, self._grid = model, grid
        self._names = [of_orbit(name, len(model.spec.orbits)) for name in _AXES]
        own = model.axes_of(model.spec.blind_orbits[-1])
        self._others = len(model.axes) - len(own)  # the axes before its own
        orders = model.relabellings
        self._orders = list({tuple(order[self._others :]): order for order in orders}.values())
        self._of_others = [x[: self._others] for x in orders if x[self._others :] == own]
        self._shape: _OrbitDensity | None = None

    def proposal(self, recent: RecentSamples) -> "FaintProposal | None":
        """One fitted to the `recent` samples of the posterior; None if the orbit is not faint."""
        model = self._model
        if not set(self._names) <= set(model.axes) or not self._others:
            return None
        points, repeats = recent.draw(FITTED_POINTS)
        # The faintest orbit of a point is the one that it loses least by doing without.
        relabelled = np.ascontiguousarray(points[:, self._orders])
        relabelled[:, :, model.axes.index(self._names[-1])] = _NO_SIZE
        flat = relabelled.reshape(-1, len(model.axes))
        without = model.likelihood.ln_likelihood(flat).reshape(len(points), -1)
        gain = model.likelihood.ln_likelihood(points) - without.max(axis=1)
        if not np.median(np.repeat(gain, repeats)) < FAINT_GAIN:
            return None
        points = relabelled[np.arange(len(points)), without.argmax(axis=1)]
        if self._shape is None:
            base = points[without.max(axis=1).argmax()]
            self._shape = _OrbitDensity(model, self._names, self._others, base, self._grid)
        space = Space(model.periodic[: self._others], self._of_others)
        others = fit_closely(space, points[:, : self._others], repeats)
        return FaintProposal(others, self._shape, self._orders)


class _OrbitDensity:
    """A density of one orbit's axes: constant in cells of period, eccentricity and size."""

    def __init__(
        self, model: Model, names: list[str], first: int, base: Floats, grid: LimitGrid
    ) -> None:
        """Probe a `model` for the limits on a `grid`.

        The orbit's axes run from `first` to the last, and include those called `names`, as in
        `_AXES`. `base`, shape (axes,), is a likely point of the unit cube at which it has no size.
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
        for_limits = (self.bin_of > 0) * np.bincount(self._range_of) ** PEAKS_POWER
        shares = (1 - TAIL_SHARE) * np.diff(self._ranges)
        shares += TAIL_SHARE * for_limits / max(for_limits.sum(), 1)
        self.usual_shares = shares / shares.sum()  # of the draws, by range
        self._shares = self._shape_cells()
        self._cumulative = np.cumsum(self._shares)

    def _ln_gain(self, own: Floats) -> Floats:
        """The ln L over the base's, with the orbit's axes at `own`, shape (points, its axes)."""
        unit = np.hstack([np.tile(self._base[: self._first], (len(own), 1)), own])
        return self._model.likelihood.ln_likelihood(unit) - self._ln_base

    @cached_property
    def _largest(self) -> Floats:
        """The share of the prior of the size that the data allow, in each range of period."""
        (period, _, size), ranges = self._axes, len(self._ranges) - 1
        own = np.tile(even_points(PILOT_POINTS, len(self._base) - self._first), (ranges, 1))
        start = np.repeat(self._ranges[:-1], PILOT_POINTS)
        own[:, period] = start + np.repeat(np.diff(self._ranges), PILOT_POINTS) * own[:, period]
        own[:, size] = np.tile(np.arange(PILOT_POINTS) + 0.5, ranges) / PILOT_POINTS
        allowed = np.exp(np.minimum(self._ln_gain(own), 0)).reshape(ranges, -1).mean(axis=1)
        return np.clip(allowed, 1 / SIZE_CELLS, 1 - 1 / SIZE_CELLS)

    def _period_cells(self) -> tuple[Stretch, Ints]:
        """Shares that follow the periodogram and sum to 1 in each range, and each cell's range."""
        (period, _, size), prior = self._axes, self._model.priors[self._names[0]]
        trials = prior.cdf(trial_periods(prior, self._model.spec.time_span))
        trials = trials[:: math.ceil(len(trials) / MOST_TRIAL_PERIODS)]
        edges = np.union1d(self._ranges, trials.round(9))
        middles = (edges[1:] + edges[:-1]) / 2
        range_of = np.searchsorted(self._ranges, middles) - 1
        own = np.full((len(middles), len(self._base) - self._first), MARGIN)
        own[:, period], own[:, size] = middles, self._largest[range_of]
        gain = np.clip(self._ln_gain(own), 0, HIGHEST_PEAK)
        within = Stretch.following(edges, gain, PERIOD_POWER).shares
        return Stretch(edges, within / np.bincount(range_of, within)[range_of]), range_of

    def _shape_cells(self) -> Floats:
        """The shares of the draws in each range, shape (ranges, eccentricities, sizes)."""
        prior = self._model.priors[self._names[-1]]
        sizes = prior.quantile((np.arange(SIZE_CELLS) + 0.5) / SIZE_CELLS)
        ln_ratio = np.log(sizes / prior.quantile(self._largest)[:, None])
        below, beyond = (1 / (1 + np.exp((ln_ratio - x) / dx)) for x, dx in (BULK_FALL, TAIL_PEAK))
        parts = (
            (1 - TAIL_SHARE, np.diff(ECCENTRICITY_EDGES), below),
            (TAIL_SHARE, TAIL_ECCENTRICITIES, beyond * (1 - beyond)),
        )
        return np.sum(
            [
                share * (e / e.sum())[:, None] * (size / size.sum(axis=1, keepdims=True))[:, None]
                for share, e, size in parts
            ],
            axis=0,
        )

    def sample(self, rng: np.random.Generator, count: int, shares: Floats) -> Floats:
        """`count` draws by `rng`, shape (count, its axes), with `shares` of shape (ranges,)."""
        period, eccentricity, size = self._axes
        own = rng.random((count, len(self._base) - self._first))
        periods = Stretch(self._periods.edges, self._periods.shares * shares[self._range_of])
        own[:, period] = periods.place((np.arange(count) + own[:, period]) / count)
        ranges = self._range_of[self._periods.cell_of(own[:, period])]
        cell = np.searchsorted(self._cumulative[:-1], ranges + rng.random(count))
        e_cell, size_cell = cell // SIZE_CELLS % len(TAIL_ECCENTRICITIES), cell % SIZE_CELLS
        own[:, size] = (size_cell + own[:, size]) / SIZE_CELLS
        own[:, eccentricity] *= np.diff(ECCENTRICITY_EDGES)[e_cell]
        own[:, eccentricity] += ECCENTRICITY_EDGES[e_cell]
        return own

    def expected_at(self, own: Floats, counts: Floats) -> Floats:
        """The draws per volume at `own`, shape (points, its axes), of `counts` in each range."""
        period, eccentricity, size = own.T[self._axes]
        cell = self._periods.cell_of(period)
        e_cell = np.searchsorted(ECCENTRICITY_EDGES[1:-1], eccentricity, side="right")
        size_cell = np.minimum(size * SIZE_CELLS, SIZE_CELLS - 1).astype(np.intp)
        table = self._shares * (SIZE_CELLS / np.diff(ECCENTRICITY_EDGES))[:, None]
        table *= counts[:, None, None]
        return self._periods.density[cell] * table[self._range_of[cell], e_cell, size_cell]


class FaintProposal:
    """The product of a density of the faint orbit and one of the rest of the model."""

    def __init__(self, others: Mixture, orbit: _OrbitDensity, orders: list[list[int]]) -> None:
        """Each of the `orders` of the axes makes another orbit the last."""
        self._others, self._orbit, self._orders = others, orbit, orders
        self._shares = orbit.usual_shares  # of the next draws, by range of period
        self._tries = np.zeros_like(self._shares)  # so far

    def aim(self, growth: Floats) -> float:
        """Aim the next draws at bins that need a `growth`, shape (bins,); return the whole's."""
        growth = np.clip(np.append(0, growth)[self._orbit.bin_of], 1, LARGEST_GROWTH)
        missing = self._tries * (AIM_MARGIN * growth - 1) * (growth > 1)
        self._shares = usual = self._orbit.usual_shares
        if missing.any():
            self._shares = AIMED_SHARE * missing / missing.sum() + (1 - AIMED_SHARE) * usual
        return 1 + missing.sum() / self._tries.sum()

    def sample(self, rng: np.random.Generator, count: int) -> tuple[Floats, int]:
        """See `Supplement`."""
        others, _, tries = self._others.sample(rng, count)
        self._tries += tries * self._shares
        return np.hstack([others, self._orbit.sample(rng, len(others), self._shares)]), tries

    def expected_at(self, points: Floats) -> Floats:
        """See `Supplement`."""
        first, total = self._others.space.dims, np.zeros(len(points))
        for order in self._orders:
            others, own = points[:, order[:first]], points[:, order[first:]]
            total += self._others.density_at(others) * self._orbit.expected_at(own, self._tries)
        return total / len(self._orders)
