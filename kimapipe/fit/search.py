"""The blind search: locate the posterior's modes, adding one orbit at a time.

It only shapes the guide, so a mode that it places badly costs time, not accuracy. A narrow mode
that it misses altogether is unlikely to be found later, and the evidence is then too low.
"""

from typing import NamedTuple

import numpy as np

from kimapipe.fit.carry import carry
from kimapipe.fit.periodogram import Periodogram
from kimapipe.model.layout import Integrate
from kimapipe.model.model import Model
from kimapipe.model.observations import Observations
from kimapipe.model.terms import Priors
from kimapipe.sample._mixture import Space
from kimapipe.sample.engine import Goal
from kimapipe.sample.modes import Mode, distinct, settle, whole_prior

BASES = 3  # solutions with one orbit fewer to build on ...
BASE_LN_Z = 8  # ... if they are within this of the best
MODES_CARRIED = 5
RETRIES = 3  # of the best mode
FAR_BETTER = 15  # in ln Z; the scout's looser priors alone do not explain such a lead


def space_of(model: Model) -> Space:
    return Space(model.periodic, model.relabellings)


def _extend(mode: Mode, space: Space) -> Mode:
    """A mode of a model with one orbit fewer, with the prior on the new axes."""
    mean, covariance, _ = whole_prior(space)
    old = len(mode.mean)
    mean[:old], covariance[:old, :old] = mode.mean, mode.covariance
    return Mode(mean, covariance)


class _Level(NamedTuple):
    """What was found with one number of orbits."""

    scout: Model
    modes: list[Mode]
    also_rans: list[Mode]


class Search:
    """Modes of one target's models, remembered so that n + 1 orbits build on n."""

    def __init__(
        self,
        observations: Observations,
        priors: Priors,
        known: int,
        goal: Goal,
        rng: np.random.Generator,
    ) -> None:
        self._observations, self._priors, self._known = observations, priors, known
        self._goal, self._rng = goal, rng
        self._levels: list[_Level] = []

    @property
    def calls(self) -> int:
        return sum(level.scout.likelihood.calls for level in self._levels)

    def modes(self, model: Model, space: Space) -> list[Mode]:
        while len(self._levels) <= model.orbits:
            self._add_orbit()
        scout, modes, _ = self._levels[model.orbits]
        if scout.axes == model.axes:
            return modes
        carried: list[Mode] = []

        def carry_if_ahead(mode: Mode, lead: float) -> None:
            if mode.ln_z > max((found.ln_z for found in carried), default=-np.inf) + lead:
                self._goal.check_time()
                carried.extend(carry(mode, scout, model, space, self._rng))

        for mode in modes[:MODES_CARRIED]:
            carry_if_ahead(mode, -FAR_BETTER)
        # Annealing can slide off a mode, so a promise that was not kept gets more tries.
        for mode in modes[MODES_CARRIED:] + modes[:1] * RETRIES:
            carry_if_ahead(mode, FAR_BETTER)
        return distinct(space, carried)

    def outdoes(self, orbits: int, ln_z: float) -> bool:
        """Whether the scout found a solution far better than any that the true model allows."""
        modes = self._levels[orbits].modes if orbits < len(self._levels) else []
        return bool(modes) and modes[0].ln_z > ln_z + FAR_BETTER

    def _climb(self, model: Model, space: Space, guesses: list[Mode]) -> list[Mode]:
        self._goal.check_time()
        return settle(model.likelihood, space, guesses, self._rng)

    def _add_orbit(self) -> None:
        n = len(self._levels)
        scout = Model(self._observations, self._priors, n, self._known, Integrate.SCOUT)
        space = space_of(scout)
        if not n:
            modes = self._climb(scout, space, [whole_prior(space)])
            self._levels.append(_Level(scout, distinct(space, modes), []))
            return
        below = self._levels[-1]
        modes = []
        also_rans: list[Mode] = []
        for base in below.modes[:BASES]:
            if base.ln_z > below.modes[0].ln_z - BASE_LN_Z:
                periodogram = Periodogram(scout, space, _extend(base, space), n)
                rivals, lesser = periodogram.peaks()
                modes += self._climb(scout, space, rivals + periodogram.other_guesses())
                also_rans = also_rans or modes[: len(rivals)] + lesser
        # Two signals can add up at an alias that beats each of them alone, so the lesser peaks
        # of one orbit fewer are built on too.
        for base in self._climb(below.scout, space_of(below.scout), below.also_rans):
            modes += self._replace(scout, space, _extend(base, space), n)
        for base in distinct(space, modes)[:BASES]:
            for earlier in range(1, n):
                modes += self._replace(scout, space, base, earlier)
        self._levels.append(_Level(scout, distinct(space, modes), also_rans))

    def _replace(self, scout: Model, space: Space, base: Mode, n: int) -> list[Mode]:
        """The modes with orbit n at one of the best periods that the rest of `base` leaves."""
        return self._climb(scout, space, Periodogram(scout, space, base, n).peaks()[0][:2])
