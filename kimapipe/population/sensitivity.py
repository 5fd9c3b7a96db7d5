"""What one target's data say about a companion in a period-mass region, and just outside it."""

import math
from collections.abc import Sequence

import numpy as np

from kimapipe.companions.binaries import Binaries
from kimapipe.config.outputs import Region
from kimapipe.data import DAYS_PER_YEAR, Floats
from kimapipe.model import signal
from kimapipe.model.dataset import Dataset
from kimapipe.model.priors import Prior
from kimapipe.summary.result import DENSITY_CELL_DEX, Density

MARGIN_DEX = 0.3  # of the frame around a region, whose companions can be mistaken for its own
PRIOR_TAIL = 1e-4  # the share of a prior, at either end, that a fit hardly visits
# Signal-to-noise ratios, as amplitude / (median error / sqrt(N)). A detection takes about 12.
BLIND = 0.3  # the likelihood ratio is 1, and too few samples fall here to measure that
NOTICEABLE = 5
# The periods of the cells beyond a prior, over that of its last. Wider pairs hardly accelerate.
_LONGER = 10 ** np.arange(DENSITY_CELL_DEX, 2, DENSITY_CELL_DEX)[:, None]


class Host:
    """One star, with the a0 that a mass gives it and the faintest signal that its data show."""

    def __init__(
        self,
        datasets: Sequence[Dataset],
        star_mass: float,
        parallax: float,
        priors: tuple[Prior, Prior],
    ) -> None:
        """Take the `datasets`, `star_mass` (solar), `parallax` (mas), `priors` of P and a0."""
        self._parallax, self._mass = parallax, star_mass
        self._noises = {dataset: _noise(dataset.sigma) for dataset in datasets}
        tails = np.array([PRIOR_TAIL, 1 - PRIOR_TAIL])
        self.log_reach = [np.log10(prior.quantile(tails)) for prior in priors]

    def log_a0(self, log_period: Floats, log_mass: Floats) -> Floats:
        """log10 of a0 (mas), at `log_period` (days) and `log_mass` (Jupiter masses)."""
        return np.log10(
            signal.photocentre_axis(10**log_mass, 10**log_period, self._parallax, self._mass)
        )

    def log_mass(self, log_period: Floats, log_a0: Floats) -> Floats:
        """log10 of the mass (Jupiter masses), at `log_period` (days) and `log_a0` (mas)."""
        return np.log10(
            signal.companion_mass(10**log_a0, 10**log_period, self._parallax, self._mass)
        )

    def signal_to_noise(self, log_period: Floats, log_a0: Floats) -> Floats:
        """The signal-to-noise ratio of an orbit at `log_period` (days) and `log_a0` (mas)."""
        squares = [
            (dataset.signal_per_mas(10**log_period, self._parallax) / noise) ** 2
            for dataset, noise in self._noises.items()
        ]
        return 10**log_a0 * np.sqrt(sum(squares, np.zeros_like(log_period)))

    def ln_binaries(self, density: Density, binaries: Binaries) -> float:
        """The ln of the sum, over the cells of a `density`, of the `binaries` times the likelihood.

        That is relative to the evidence of the density's fit. Binaries too faint to show are left
        out, since they look like no companion.
        """
        cells = np.array([density.period_cell, density.a0_cell])
        log_period, log_a0 = (cells + 0.5) * DENSITY_CELL_DEX
        period = 10**log_period
        size = 10**log_a0 / self._parallax / np.cbrt(period / DAYS_PER_YEAR) ** 2
        number = binaries.rate(period, size)
        # Beyond the prior, a binary shows as the longest orbit of the same acceleration, a0 / P^2.
        last = log_period + DENSITY_CELL_DEX > self.log_reach[0][1]
        longer = binaries.rate(_LONGER * period[last], _LONGER ** (4 / 3) * size[last])
        number[last] += longer.sum(axis=0)
        number *= (DENSITY_CELL_DEX * math.log(10)) ** 2
        counted = (number > 0) & (self.signal_to_noise(log_period, log_a0) >= BLIND)
        terms = np.log(number[counted]) + np.array(density.ln_ratio)[counted]
        return float(np.logaddexp.reduce(terms))


class Sensitivity:
    """A region and its frame, laid over the cells of `Density` (period by a0) for one star."""

    def __init__(self, host: Host, region: Region) -> None:
        inner = np.log10([region.period, region.mass_mjup])
        outer = inner + np.array([-MARGIN_DEX, MARGIN_DEX])
        self._host = host
        self._first, self._edges = zip(*map(_cells, (outer[0], host.log_a0(*outer))), strict=True)
        period_edges, a0_edges = self._edges
        loudness = host.signal_to_noise(period_edges[:-1, None], a0_edges[1:])
        self._blind = loudness < BLIND

        whole, framed, *reached = self._overlaps(np.array([inner, outer]))
        known, known_framed = np.where(self._blind, [whole, framed], reached)
        self._areas = known, np.maximum(known_framed - known, 0)
        self.noticeable = float(whole[loudness > NOTICEABLE].sum() / whole.sum())
        self.unexplored = float(1 - known.sum() / whole.sum())  # beyond the priors, yet visible

    def _overlaps(self, rectangles: Floats) -> Floats:
        """Each cell's overlap, in log period and log mass, with some `rectangles`.

        Those have the shape (n, 2, 2): period then mass, from and to. The result has the shape
        (2 n, periods, a0): first the whole overlaps, then their parts within the priors' reach.
        """
        bounds = np.concatenate([rectangles, rectangles])
        reach = np.array([[(-np.inf, np.inf)] * 2, self._host.log_reach])
        reach = reach.repeat(len(rectangles), axis=0)
        periods = _clipped(_clipped(self._edges[0], bounds[:, 0]), reach[:, 0])[:, :, None]
        middle = (periods[:, 1:] + periods[:, :-1]) / 2
        masses = self._host.log_mass(middle, _clipped(self._edges[1], reach[:, 1])[:, None])
        return np.diff(periods, axis=1) * np.diff(_clipped(masses, bounds[:, None, 1]))

    def ln_ratios(self, density: Density, ln_bayes_factor: float) -> tuple[float, float]:
        """The likelihood of a companion in the region, and of one in its frame, against none.

        The Bayes factor is that of the density's fit against one Keplerian fewer.
        """
        cells = np.array([density.period_cell, density.a0_cell]).T - self._first
        inside = ((cells >= 0) & (cells < self._blind.shape)).all(axis=1)
        ln_ratio = np.full(self._blind.shape, -np.inf)
        ln_ratio[tuple(cells[inside].T)] = np.array(density.ln_ratio)[inside] + ln_bayes_factor
        # The fit averaged over whole cells, with nothing from the part that its priors rule out.
        widths = map(np.diff, map(_clipped, self._edges, self._host.log_reach))
        reached = np.outer(*widths) / DENSITY_CELL_DEX**2
        ln_ratio -= np.log(np.where(reached > 0, reached, 1))
        ln_ratio[self._blind] = 0
        region, frame = (_ln_mean(ln_ratio, area) for area in self._areas)
        return region, frame


def _clipped(values: Floats, bounds: Floats) -> Floats:
    """Some `values` within `bounds`, whose last axis has the lower and the upper one."""
    return np.minimum(np.maximum(values, bounds[..., :1]), bounds[..., 1:])


def _ln_mean(ln_values: Floats, weights: Floats) -> float:
    counted = weights > 1e-12  # less is a rounding error, which a loud signal would amplify
    if not counted.any():
        return 0.0
    terms = ln_values[counted] + np.log(weights[counted] / weights.sum())
    return float(np.logaddexp.reduce(terms))


def _noise(errors: Floats) -> float:
    return float(np.median(errors)) / math.sqrt(len(errors))


def _cells(bounds: Floats) -> tuple[int, Floats]:
    """The number of the first cell that a range of logarithms touches, and the cells' edges."""
    first, last = (math.floor(bound / DENSITY_CELL_DEX) for bound in bounds)
    return first, np.arange(first, last + 2) * DENSITY_CELL_DEX
