"""The orbit of a known planet, which is part of every model of its star."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from kimapipe.data import Floats, Target, Values
from kimapipe.datasets.planets.priors import published_priors
from kimapipe.datasets.planets.selection import sorted_out
from kimapipe.datasets.planets.table import Planet
from kimapipe.model import signal
from kimapipe.model.components.base import Component, Point
from kimapipe.model.components.keplerian import (
    FACE_ON_CHANCE,
    GEOMETRIC,
    SEMI_AMPLITUDE,
    orbit_priors,
)
from kimapipe.model.dataset import Dataset
from kimapipe.model.guesses import Guesses, Probe, guesses_in_priors
from kimapipe.model.kind import DataKind
from kimapipe.model.layout import Layout
from kimapipe.model.parameters import POSITIVE, TURN, Parameter, PriorChoice, Quantity
from kimapipe.model.priors import Gaussian, Prior, Uniform

# By the name of each element, the usual quantity and the known planets'.
USUAL = {each.name: each for each in (*GEOMETRIC, SEMI_AMPLITUDE)}
OWN = {name: x._replace(name=f"planet_{name}", per_instrument=True) for name, x in USUAL.items()}
INCLINATION = Quantity("planet_inclination", "deg", (0, 180))
MASS_FUNCTION = Quantity("planet_mass_function", "solar mass", POSITIVE, keeps_tails=True)

# Up to five elements may be unknown, so this many draws come within a tenth of a turn of the truth.
DRAWS, DRAWS_KEPT = 8192, 4
GUESS_WIDTH = 0.06  # as a share of each prior


@dataclass(frozen=True)
class KnownPlanet(Component):
    """The known planet that moves its star most, or second most and so on by its `place` from 0.

    With a published K its size follows from its inclination: a0 sin i = parallax K P sqrt(1 - e²) /
    2 pi. Its parameters have its name where those of a spectrograph have the instrument's.
    """

    place: int = field(repr=False)
    left_out: tuple[str, ...] = field(repr=False)  # the names of planets
    planet: Planet | None = field(default=None, repr=False, compare=False)  # the priors say it all

    quantities = tuple(OWN.values())
    is_linear = False
    title = "Known planet"

    @classmethod
    def applies_to(cls, kind: type[DataKind]) -> bool:
        return True

    def for_target(self, target: Target, datasets: Sequence[Dataset]) -> Self | None:
        planets = sorted_out(target)[0][self.place :]
        if not planets or planets[0].name in self.left_out:
            return None
        return replace(self, planet=planets[0])

    def _parameter(self, quantity: Quantity) -> Parameter:
        """The planet's parameter of a `quantity`."""
        assert self.planet
        return Parameter(quantity, instrument=self.planet.name)

    @property
    def _has_k(self) -> bool:
        """Whether the planet has a published K."""
        return self.planet is not None and math.isfinite(self.planet.semi_amplitude)

    @property
    def _elements(self) -> list[str]:
        """The elements that are fitted, in the order of `signal.Orbit`."""
        return [SEMI_AMPLITUDE.name if x == "a0" and self._has_k else x for x in signal.ELEMENTS]

    def _name(self, element: str) -> str:
        """The column of a sample that holds an `element`."""
        return self._parameter(OWN[element]).name

    def priors(self, choice: PriorChoice, datasets: Sequence[Dataset]) -> dict[Parameter, Prior]:
        assert self.planet
        # Papers differ on whose omega they give, which a node on the whole turn makes up for.
        published = published_priors(self.planet) | {"node": Uniform(0, TURN)}
        of_data, priors = orbit_priors(datasets, choice.preset), {}
        for name in self._elements:
            default = published.get(name) or choice.prior(Parameter(USUAL[name]), of_data.get(name))
            priors[self._parameter(OWN[name])] = choice.prior(self._parameter(OWN[name]), default)
        return priors

    def rows_needed(self, datasets: Sequence[Dataset]) -> int:
        return 2  # the inclination and the node

    def needs(self, datasets: Sequence[Dataset]) -> tuple[str, ...]:
        return ("parallax",) * self._has_k

    def lay_out(self, layout: Layout, datasets: Sequence[Dataset]) -> None:
        layout.add_sampled_orbit(list(map(self._name, self._elements)), self._has_k)

    def as_orbit(self, point: Point) -> signal.Orbit:
        orbit = signal.Orbit(*(point[self._name(name)] for name in self._elements))
        if not self._has_k:
            return orbit
        per_mas = signal.semi_amplitude(orbit._replace(a0=1.0), point["parallax"])
        return orbit._replace(a0=orbit.a0 / per_mas)

    def signal(self, point: Point, dataset: Dataset) -> Floats:
        return dataset.orbit_signal(self.as_orbit(point), point["parallax"])

    def guesses(self, probe: Probe) -> Iterator[Guesses]:
        """Draws of what is not published, even in the inclination since face-on orbits are loud."""
        unknown = [x for x in probe.sampled if not isinstance(probe.priors[x], Gaussian)]
        levels = {name: probe.rng.random(DRAWS) for name in unknown}
        shares: dict[str, Floats | float] = dict.fromkeys(unknown, GUESS_WIDTH)
        if (tilt := self._name("cos_i")) in levels:
            levels[tilt] = np.sin(np.pi / 2 * levels[tilt]) ** 2
            shares[tilt] = np.minimum(GUESS_WIDTH, np.minimum(levels[tilt], 1 - levels[tilt]))
        if levels:
            yield guesses_in_priors(probe, levels, list(shares.values()))._replace(kept=DRAWS_KEPT)

    def neighbours(self, probe: Probe) -> Iterator[Guesses]:
        """A guess with omega and the node half a turn on, if omega was not published."""
        names = self._name("omega"), self._name("node")
        is_open = set(names) <= set(probe.sampled) and isinstance(probe.priors[names[0]], Uniform)
        if is_open:
            turned = {name: np.array([probe.point[name] + np.pi]) for name in names}
            widths = {name: np.array([TURN * probe.spread(name)]) for name in names}
            yield Guesses(turned, widths)

    def derived(self, values: Values, datasets: Sequence[Dataset]) -> dict[Parameter, Floats]:
        orbit = self.as_orbit(values)
        function = signal.mass_function(orbit.a0, orbit.period, values["parallax"])
        return {
            self._parameter(OWN["a0"]): np.asarray(orbit.a0),
            self._parameter(INCLINATION): np.degrees(np.arccos(orbit.cos_i)),
            self._parameter(MASS_FUNCTION): function,
        }

    def flags(self, draws: Values, datasets: Sequence[Dataset]) -> set[str]:
        is_face_on = np.median(1 - np.abs(draws[self._name("cos_i")])) < FACE_ON_CHANCE
        return {"implausibly_face_on"} if is_face_on else set()
