"""The likelihood along single axes of the unit cube, with all the others held."""

from typing import NamedTuple

import numpy as np

from kimapipe.data import Floats
from kimapipe.simd._problem import Problem


class Scans(NamedTuple):
    """The likelihood in cells that cover each of some axes, through each of some points."""

    edges: Floats  # from 0 to 1, shape (axes, cells + 1)
    ln_likelihood: Floats  # at the cells' middles, shape (points, axes, cells)

    @property
    def middles(self) -> Floats:
        """The middle of each cell, shape (axes, cells)."""
        return (self.edges[:, 1:] + self.edges[:, :-1]) / 2

    def integrals(self, power: float = 1) -> tuple[Floats, Floats]:
        """The integral of the likelihood to some `power` along each scan.

        Returns its logarithm, shape (points, axes), and each cell's share of it.
        """
        # The floor gives an even density to a scan that has no likelihood anywhere.
        ln_mass = np.maximum(power * self.ln_likelihood, -1e300) + np.log(np.diff(self.edges))
        top = ln_mass.max(axis=2, keepdims=True)
        mass = np.exp(ln_mass - top)
        total = mass.sum(axis=2, keepdims=True)
        return (top + np.log(total))[..., 0], mass / total


def scan(
    problem: Problem, points: Floats, axes: list[int], about: tuple[Floats, Floats], cells: int
) -> Scans:
    """Scan a likelihood along some axes.

    Args:
        problem: The likelihood.
        points: Of the unit cube, through which the scans pass; shape (points, dims).
        axes: Which to scan.
        about: The centre and the width of each one's peak, each of shape (axes,). The cells are
            even within that, and grow with their distance beyond it.
        cells: How many on each axis.
    """
    centre, width = about
    steps = np.linspace(np.arcsinh(-centre / width), np.arcsinh((1 - centre) / width), cells + 1)
    edges = (centre + width * np.sinh(steps)).T.clip(0, 1)
    unit = np.tile(points[:, None, None], (1, len(axes), cells, 1))
    for index, axis in enumerate(axes):
        unit[:, index, :, axis] = (edges[index, 1:] + edges[index, :-1]) / 2
    return Scans(
        edges, problem.ln_likelihood(unit.reshape(-1, problem.dims)).reshape(unit.shape[:3])
    )
