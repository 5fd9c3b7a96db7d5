"""Further modes of an orbit that the proper-motion anomaly shows.

The search model frees four constants to fit the anomaly's four numbers, so it cannot tell apart the
orbits that do fit them. These guesses are tried in the true model, about its best mode so far.
"""

from collections.abc import Iterator

import numpy as np

from kimapipe.data import rows_of
from kimapipe.model.components.keplerian import Keplerian
from kimapipe.model.guesses import Guesses, Probe, guesses_in_priors
from kimapipe.model.parameters import of_orbit
from kimapipe.model.periodogram import SIZE

# Finer grids and more draws find narrower modes, and cost less than the annealing of one guess.
TILTS, NODES = 32, 48
PLANES_KEPT = 4  # each sense of motion has a solution, and sometimes two
DRAWS, PERIOD_BINS = 16_384, 24
REACHED = 2  # in ln L; where a mere draw comes this near the best mode, the sampler needs no help
KNOWN_PERIOD = 0.004  # a mode's width in the unit cube, below which the velocities fix the period
DRAW_WIDTH = 0.04  # of a guess at one of those draws, in the unit cube


def other_planes(part: Keplerian, probe: Probe) -> Iterator[Guesses]:
    """The highest peaks on a grid of the inclination and the node of the orbit `part`."""
    names = [of_orbit(label, part.number) for label in ("cos_i", "node")]
    if not set(names) <= set(probe.sampled):
        return
    # Even in the inclination, since the mass changes fastest near face-on.
    tilts = np.sin(np.pi / 2 * (np.arange(TILTS) + 0.5) / TILTS) ** 2
    grid = np.meshgrid(tilts, (np.arange(NODES) + 0.5) / NODES, indexing="ij")
    levels = {name: axis.ravel() for name, axis in zip(names, grid, strict=True)}
    planes = guesses_in_priors(probe, levels, [1 / TILTS, 1 / NODES])
    power = probe.ln_likelihood(planes.values).reshape(TILTS, NODES)
    padded = np.pad(power, [(1, 1), (0, 0)], constant_values=-np.inf)
    around = [np.roll(padded, (i, j), (0, 1))[1:-1] for i in (-1, 0, 1) for j in (-1, 0, 1)]
    tops = np.flatnonzero(power == np.max(around, axis=0))
    yield Guesses(rows_of(planes.values, tops), rows_of(planes.widths, tops), PLANES_KEPT)


def other_periods(part: Keplerian, probe: Probe) -> Iterator[Guesses]:
    """The best draws of the orbit `part` in each bin of period, if a `probe` leaves that open."""
    period = of_orbit("period", part.number)
    if period in probe.sampled and probe.spread(period) >= KNOWN_PERIOD:
        yield best_by_period(part, probe)


def best_by_period(part: Keplerian, probe: Probe) -> Guesses:
    """The best draws of the orbit `part` of a `probe` in each bin of its period's prior."""
    period, size = (of_orbit(label, part.number) for label in ("period", SIZE))
    levels = {name: probe.rng.random(DRAWS) for name in probe.sampled if name != size}
    shares = [0.5 / PERIOD_BINS if name == period else DRAW_WIDTH for name in levels]
    draws = guesses_in_priors(probe, levels, shares)
    power = probe.ln_likelihood(draws.values)
    (at_mode,) = probe.ln_likelihood({period: np.array([probe.point[period]])})
    order = np.argsort(-power, kind="stable")
    _, firsts = np.unique((levels[period][order] * PERIOD_BINS).astype(int), return_index=True)
    hard = order[firsts][np.abs(power[order[firsts]] - at_mode) > REACHED]
    return Guesses(rows_of(draws.values, hard), rows_of(draws.widths, hard), PERIOD_BINS)
