"""Further modes of an orbit that the proper-motion anomaly shows.

The search model frees four constants to fit the anomaly's four numbers, so it cannot tell apart the
orbits that do fit them. These scans are of the true model, about its best mode so far.
"""

import numpy as np

from kimapipe.data import Floats
from kimapipe.model.components.keplerian import Keplerian
from kimapipe.model.parameters import of_orbit
from kimapipe.sample.modes import Mode
from kimapipe.search.scan import Scan
from kimapipe.simd._blocks import LANES

# Finer grids and more draws find narrower modes, and cost less than the annealing of one guess.
TILTS, NODES = 32, 48
PLANES_KEPT = 4  # each sense of motion has a solution, and sometimes two
DRAWS, PERIOD_BINS = 16_384, 24
REACHED = 2  # in ln L; where a mere draw comes this near the best mode, the sampler needs no help
KNOWN_PERIOD = 0.004  # a mode's width in the unit cube, below which the velocities fix the period
DRAW_WIDTH = 0.04  # of a guess at one of those draws, in the unit cube


class AnomalyScan(Scan):
    """Varies an orbit's plane, and its period and shape too if the velocities leave them open."""

    _part: Keplerian

    def _axis(self, label: str) -> int | None:
        """That of the orbit's parameter `label`, if it is sampled."""
        name, axes = of_orbit(label, self._part.number), self._model.axes
        return axes.index(name) if name in axes else None

    @property
    def most_calls(self) -> int:
        return TILTS * NODES + DRAWS + 3 * LANES

    def peaks(self) -> tuple[list[Mode], list[Mode]]:
        return self._planes() + self._periods(), []

    def _guess(self, unit: Floats, axes: list[int], widths: Floats) -> Mode:
        """The base, at the point `unit` of shape (all axes,), with new `widths` on some `axes`."""
        covariance = self._base.covariance.copy()
        covariance[axes, :] = covariance[:, axes] = 0
        covariance[axes, axes] = widths**2
        return Mode(unit, covariance)

    def _planes(self) -> list[Mode]:
        """Guesses at the highest peaks on a grid of inclination and node."""
        tilt, node = self._axis("cos_i"), self._axis("node")
        if tilt is None or node is None:
            return []
        unit = np.tile(self._unit, (TILTS, NODES, 1))
        # Even in the inclination, since the mass changes fastest near face-on.
        unit[..., tilt] = np.sin(np.pi / 2 * (np.arange(TILTS)[:, None] + 0.5) / TILTS) ** 2
        unit[..., node] = (np.arange(NODES) + 0.5) / NODES
        unit = unit.reshape(TILTS * NODES, -1)
        power = self._model.likelihood.ln_likelihood(unit).reshape(TILTS, NODES)
        padded = np.pad(power, [(1, 1), (0, 0)], constant_values=-np.inf)
        around = [np.roll(padded, (i, j), (0, 1))[1:-1] for i in (-1, 0, 1) for j in (-1, 0, 1)]
        tops = np.flatnonzero(power == np.max(around, axis=0))
        tops = tops[np.argsort(-power.ravel()[tops], kind="stable")[:PLANES_KEPT]]
        return [self._guess(unit[i], [tilt, node], 1 / np.array([TILTS, NODES])) for i in tops]

    def _periods(self) -> list[Mode]:
        """Guesses at the best draws from the prior in each bin of period."""
        period = self._axis("period")
        if period is None or self._base.covariance[period, period] < KNOWN_PERIOD**2:
            return []
        varied = [axis for axis in self._axes if axis != self._axis("_scale")]
        unit = np.tile(self._unit, (DRAWS, 1))
        unit[:, varied] = self._rng.random((DRAWS, len(varied)))
        at_base, *power = self._model.likelihood.ln_likelihood(np.vstack([self._unit, unit]))
        order = np.argsort(np.negative(power), kind="stable")
        _, firsts = np.unique((unit[order, period] * PERIOD_BINS).astype(int), return_index=True)
        widths = np.where(np.equal(varied, period), 0.5 / PERIOD_BINS, DRAW_WIDTH)
        hard = (i for i in order[firsts] if abs(power[i] - at_base) > REACHED)
        return [self._guess(unit[i], varied, widths) for i in hard]
