"""Points on an axis of the unit cube that crowd where they are wanted, and evenly spread points."""

from functools import cache
from typing import NamedTuple, Self

import numpy as np

from kimapipe.data import Floats, Ints
from kimapipe.sample._weights import normalise


class Stretch(NamedTuple):
    """A density on one axis of the unit cube, which is constant within each of some cells."""

    edges: Floats  # from 0 to 1, shape (cells + 1,)
    shares: Floats  # of the points, summing to 1, shape (cells,)

    @classmethod
    def following(cls, edges: Floats, ln_likelihood: Floats, power: float) -> Self:
        """The posterior in cells with these `edges` and `ln_likelihood`, flattened by a `power`."""
        return cls(edges, normalise(np.log(np.diff(edges)) + power * ln_likelihood)[0])

    @property
    def density(self) -> Floats:
        """The density in each cell, shape (cells,)."""
        return self.shares / (self.edges[1:] - self.edges[:-1])

    def cell_of(self, unit: Floats) -> Ints:
        """The cell that holds each coordinate in `unit`, shape (points,)."""
        return np.searchsorted(self.edges[1:-1], unit, side="right")

    def place(self, even: Floats) -> tuple[Floats, Ints]:
        """The coordinates and the cells of points that were `even` on (0, 1), shape (points,)."""
        ends = np.concatenate([[0], np.cumsum(self.shares)])
        cell = np.searchsorted(ends[1:-1], even * ends[-1], side="right")
        return self.edges[cell] + (even * ends[-1] - ends[cell]) / self.density[cell], cell


@cache
def even_points(count: int, dims: int) -> Floats:
    """`count` points that fill a cube of `dims` dimensions evenly, shape (count, dims)."""
    # The steps are powers of the root of x^(dims + 1) = x + 1, which generalises the golden ratio.
    root = np.roots([1, *[0] * (dims - 1), -1, -1]).real.max()
    points = (0.5 + np.outer(np.arange(1, count + 1), root ** -np.arange(1.0, dims + 1))) % 1
    points.flags.writeable = False
    return points
