"""Interpolation by a quintic spline. Importing SciPy for it takes longer than all the rates."""

import numpy as np

from kimapipe.data import Floats

_DEGREE = 5


def spline_matrix(grid: Floats, points: Floats) -> Floats:
    """What takes values on a rising `grid` to some `points` within it, shape (points, grid)."""
    ends = (_DEGREE + 1) // 2  # so many points at either end are no knots
    knots = np.r_[grid[:1].repeat(_DEGREE + 1), grid[ends:-ends], grid[-1:].repeat(_DEGREE + 1)]
    return _basis(knots, points) @ np.linalg.inv(_basis(knots, grid))


def _basis(knots: Floats, x: Floats) -> Floats:
    """Each B-spline on some `knots` at each `x`, by de Boor's recursion."""
    count = len(knots) - _DEGREE - 1
    span = np.minimum(np.searchsorted(knots, x, side="right"), count)[:, None]
    values = np.ones((len(x), 1))  # of those that are not zero at that x
    for degree in range(1, _DEGREE + 1):
        low, high = knots[span + np.arange(-degree, 0)], knots[span + np.arange(degree)]
        rising = values * (x[:, None] - low) / (high - low)
        values = np.pad(values - rising, ((0, 0), (0, 1))) + np.pad(rising, ((0, 0), (1, 0)))
    basis = np.zeros((len(x), count))
    np.put_along_axis(basis, span + np.arange(-_DEGREE - 1, 0), values, axis=1)
    return basis
