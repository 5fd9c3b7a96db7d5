"""A proposal that is the product of a density for each part of a model.

One mixture loses a fixed share of its efficiency on every axis that is not Gaussian, and several
orbits and spectrographs have dozens. But they depend little on each other, so that each can have a
density of its own, in few dimensions.
"""

from itertools import combinations
from typing import NamedTuple, Protocol

import numpy as np

from kimapipe.data import Floats
from kimapipe.sample import tuning
from kimapipe.sample._mixture import Mixture, Space
from kimapipe.sample._shaping import improve
from kimapipe.sample._weights import effective_size
from kimapipe.sample.modes import GROUP, enclose, offsets
from kimapipe.sample.proposal import fit_closely
from kimapipe.sample.scans import scan
from kimapipe.sample.stretch import Stretch
from kimapipe.simd._problem import Problem


class Density(Protocol):
    """A density on the unit cube, with the methods of a `Mixture`."""

    def sample(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats, int]:
        """At least `count` points drawn by `rng`, the density at each, and the number of tries."""

    def density_at(self, points: Floats) -> Floats:
        """The density at `points`, shape (points, dims)."""


class _Histogram(NamedTuple):
    """A `Density` on one axis."""

    cells: Stretch

    def sample(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats, int]:
        unit, cell = self.cells.place(rng.random(count))
        return unit.clip(0, 1)[:, None], self.cells.density[cell], count

    def density_at(self, points: Floats) -> Floats:
        return self.cells.density[self.cells.cell_of(points[:, 0])]


class Product(NamedTuple):
    """A `Density` with independent factors, averaged over the relabellings of its space."""

    space: Space
    factors: list[tuple[list[int], Density]]  # each with its axes

    def sample(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats, int]:
        count += -count % GROUP
        points, tries = np.empty((count, self.space.dims)), float(count)
        for axes, factor in self.factors:
            points[:, axes], _, own = factor.sample(rng, count)
            tries *= own / count
        return points, self.density_at(points), round(tries)

    def density_at(self, points: Floats) -> Floats:
        orders = self.space.relabellings
        densities = np.ones((len(orders), len(points)))
        for axes, factor in self.factors:
            unlike, which = np.unique(orders[:, axes], axis=0, return_inverse=True)
            densities *= np.array([factor.density_at(points[:, x]) for x in unlike])[which.ravel()]
        return densities.mean(axis=0)


def _groups(space: Space) -> list[list[int]]:
    """The parts of a `space`, and each of its other axes alone."""
    return space.parts + [[i] for i in range(space.dims) if not any(i in x for x in space.parts)]


def has_factors(space: Space) -> bool:
    """Whether a product is worth fitting in a `space`."""
    return len(_groups(space)) >= tuning.FEWEST_FACTORS


def _likest_orders(space: Space, points: Floats, centre: Floats, width: Floats) -> np.ndarray:
    """For each of the `points`, the relabelling that is nearest a `centre` of some `width`."""
    apart = offsets(space, points[:, space.relabellings], centre) / width
    return space.relabellings[np.log1p(apart**2).sum(axis=2).argmin(axis=1)]


def _joined(space: Space, points: Floats, weights: Floats) -> list[list[int]]:
    """The groups of axes, with those joined that are correlated in the weighted `points`."""
    spread = offsets(space, points, enclose(space, points).mean)
    covariance = np.cov(spread.T, aweights=weights, bias=True)
    least = tuning.JOINING_CORRELATION**2 * np.outer(*[covariance.diagonal()] * 2)
    group_of = {axis: group for group in _groups(space) for axis in group}
    for i, j in combinations(range(space.dims), 2):
        if covariance[i, j] ** 2 > least[i, j] and group_of[i] != group_of[j]:
            both = sorted(group_of[i] + group_of[j])
            group_of |= dict.fromkeys(both, both)
    return [group for axis, group in group_of.items() if axis == group[0]]


def fit_product(
    problem: Problem, space: Space, points: Floats, weights: Floats, start: Mixture | None = None
) -> Product:
    """Fit a product to a sample of a posterior.

    Args:
        problem: The likelihood.
        space: Its unit cube, or the first axes of that.
        points: The sample, shape (points, axes of the problem).
        weights: They sum to 1, shape (points,).
        start: A mixture that has every mode, however narrow. Each factor starts from its shadow on
            that factor's axes.
    """
    points, own = points.copy(), slice(space.dims)
    if start:
        main = start.weights.argmax()
        reference = start.means[main], np.sqrt(start.covariances[main].diagonal())
        orders = _likest_orders(space, start.means, *reference)
    else:
        reference = points[weights.argmax(), own], np.full(space.dims, tuning.ALIKE)
    points[:, own] = np.take_along_axis(points, _likest_orders(space, points, *reference), axis=1)
    groups = _joined(space, points[:, own], weights)
    factors = _histograms(problem, points, weights, [x[0] for x in groups if len(x) == 1])
    for axes in (x for x in groups if len(x) > 1):
        within, prior_share = Space(space.periodic[axes]), tuning.FACTOR_PRIOR_SHARE
        if not start:
            factors.append((axes, fit_closely(within, points[:, axes], weights)))
            continue
        each, taken = np.arange(len(start))[:, None], orders[:, axes]
        shapes = start.covariances[each[..., None], taken[..., None], taken[:, None]]
        fit = Mixture(within, start.means[each, taken], shapes, start.weights, prior_share)
        improve(fit, points[:, axes], weights, effective_size(weights), tuning.EM_STEPS)
        evened = fit.weights + tuning.EVEN_SHARE / len(fit)
        shapes = tuning.FACTOR_WIDENING * fit.covariances
        factors.append((axes, Mixture(within, fit.means, shapes, evened, prior_share)))
    return Product(space, factors)


def _histograms(
    problem: Problem, points: Floats, weights: Floats, axes: list[int]
) -> list[tuple[list[int], Density]]:
    """A factor for each of some lone `axes`; the other arguments are those of `fit_product`."""
    if not axes:
        return []
    centre = weights @ points[:, axes]
    width = np.sqrt(weights @ (points[:, axes] - centre) ** 2) + tuning.NARROWEST_SCAN
    levels = (np.arange(tuning.SCANNED_POINTS) + 0.5) / tuning.SCANNED_POINTS
    through = points[np.searchsorted(np.cumsum(weights), levels)]
    scans = scan(problem, through, axes, (centre, width), tuning.PRODUCT_CELLS)
    shares = scans.integrals(tuning.SCAN_POWER)[1].mean(axis=0)
    shares += tuning.FACTOR_PRIOR_SHARE * (1 / tuning.PRODUCT_CELLS - shares)
    cells = map(Stretch, scans.edges, shares)
    return [([axis], _Histogram(each)) for axis, each in zip(axes, cells, strict=True)]
