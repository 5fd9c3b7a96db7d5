"""The known planets as a kind of data, which has no rows but adds orbits to the model."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import model_validator

from kimapipe.data import Target
from kimapipe.datasets.planets.component import KnownPlanet
from kimapipe.datasets.planets.priors import period_error
from kimapipe.datasets.planets.selection import MOST_FITTED, sorted_out
from kimapipe.datasets.planets.table import NAME, Planet, planets_of
from kimapipe.model.components.base import Component
from kimapipe.model.kind import DataKind
from kimapipe.model.parameters import NotApplicableError
from kimapipe.settings import Settings

if TYPE_CHECKING:
    from kimapipe.read.reader import Reader
    from kimapipe.read.settings import IngestSettings

COST = 8  # of a fit with one known planet, against one without
# An orbit is a known planet's if the two periods are within this many errors and this share, since
# published errors are often too small. No other planet is stable within the widest share.
SAME_ERRORS, SAME_SHARE, WIDEST_SHARE = 3, 0.03, 0.7


class KnownPlanetParts(Settings):
    """The keys of a variant that concern the known planets."""

    known_planets: bool = False
    """Give the star the planets of the table `known_planets`, with their elements as priors."""
    planets_left_out: tuple[str, ...] = ()
    """The names of some of those to do without."""

    @model_validator(mode="after")
    def _velocities_count_once(self) -> Self:
        if self.known_planets and getattr(self, "rv", False):
            raise ValueError(
                "known_planets cannot be combined with rv: the published elements come from "
                "velocities, which would count twice; fit the two in separate variants"
            )
        return self


class KnownPlanets(DataKind):
    """The published elements of a star's planets."""

    name = NAME
    title = "known planets"
    slips = "that the known planets are this star's"
    rank = 3
    needs = ("transits",)
    noise_keys = ("planets_left_out",)

    @classmethod
    def make_components(cls, variant: KnownPlanetParts) -> list[Component]:
        return [KnownPlanet(place, variant.planets_left_out) for place in range(MOST_FITTED)]

    @classmethod
    def relative_cost(cls, variant: KnownPlanetParts) -> float:
        return COST

    @classmethod
    def reader(cls, settings: IngestSettings) -> Reader:
        from kimapipe.datasets.planets.sheet import PlanetReader

        return PlanetReader(cls.name, settings)

    @classmethod
    def attach(cls, target: Target, columns: Mapping[str, Any]) -> Target:
        arrays = {name: np.array(columns[name]) for name in Planet._fields}
        target = replace(target, data=target.data | {cls.name: arrays})
        host = next((each for each in planets_of(target) if each.star_mass > 0), None)
        if target.star_mass or not host:
            return target
        error = host.star_mass_err if host.star_mass_err <= host.star_mass else None
        return replace(
            target, star_mass=host.star_mass, star_mass_err=error, star_mass_source=cls.name
        )

    @classmethod
    def is_in(cls, target: Target) -> bool:
        return bool(sorted_out(target)[0])

    @classmethod
    def of(cls, target: Target, variant: KnownPlanetParts) -> None:
        if not cls.is_in(target):
            raise NotApplicableError("no known planet could move this star")

    @classmethod
    def claims(cls, target: Target) -> dict[str, dict[str, Any]]:
        return {each.name: {"planets_left_out": (each.name,)} for each in sorted_out(target)[0]}

    @classmethod
    def name_of(cls, target: Target, period: Sequence[float]) -> str:
        low, median, high = period

        def distance(planet: Planet) -> float:
            error = math.hypot(period_error(planet) / planet.period, (high - low) / (2 * median))
            reach = min(SAME_ERRORS * error + SAME_SHARE, WIDEST_SHARE)
            return abs(math.log(median / planet.period)) / reach

        nearest = min(planets_of(target), key=distance, default=None)
        return nearest.name if nearest and distance(nearest) < 1 else ""
