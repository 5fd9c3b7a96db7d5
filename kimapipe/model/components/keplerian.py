"""The orbit of the star's photocentre about the centre of mass."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from kimapipe.data import Floats, Values
from kimapipe.model import signal
from kimapipe.model.components.base import Component, Point
from kimapipe.model.dataset import Dataset, sees_line_of_sight, sees_sky
from kimapipe.model.guesses import Guesses, Probe
from kimapipe.model.kind import DataKind
from kimapipe.model.layout import Layout
from kimapipe.model.parameters import (
    ABOVE_ZERO,
    ANY,
    POSITIVE,
    TURN,
    NotApplicableError,
    Parameter,
    Preset,
    PriorChoice,
    Quantity,
    checked_prior,
    of_orbit,
)
from kimapipe.model.periodogram import hidden_periods, other_passages, periodogram_peaks
from kimapipe.model.priors import Prior

# In the order of `signal.Orbit`.
GEOMETRIC = (
    Quantity("period", "d", ABOVE_ZERO, "LU(10, 10000)", symbol="P"),
    Quantity("eccentricity", "", (0.0, 1.0), "U(0, 1)", symbol="e"),
    Quantity("mean_anomaly", "rad", ANY, "U(0, 2pi)", cycle=TURN, symbol="M₀"),
    Quantity("a0", "mas", POSITIVE, "MLU(0.01, 1000)", "MLU(0.01, 10)", symbol="a₀"),
    Quantity("omega", "rad", ANY, "U(0, 2pi)", cycle=TURN, symbol="ω"),
    Quantity("node", "rad", ANY, "U(0, pi)", cycle=TURN, symbol="Ω"),
    Quantity("cos_i", "", (-1.0, 1.0), "U(-1, 1)", symbol="cos i"),
)
CONSTANTS = tuple(Quantity(name, "mas", ANY, "N(0, 0.5)") for name in signal.THIELE_INNES)
# The size of the photocentre's orbit over that of the star's own. A companion's light shrinks it.
PHOTOCENTRE_RATIO = Quantity("photocentre_ratio", "", (0.0, 1.0), "U(0, 1)", symbol="R")
# It has a prior only where velocities are fitted alone. That reaches a contact binary's.
SEMI_AMPLITUDE = Quantity("semi_amplitude", "m/s", POSITIVE, "MLU(1, 300000)", symbol="K")
MASS = Quantity("mass_mjup", "Jupiter mass", POSITIVE, symbol="m")
MINIMUM_MASS = Quantity("minimum_mass_mjup", "Jupiter mass", POSITIVE, symbol="m sin i")
MASS_RATIO = Quantity("mass_ratio", "", POSITIVE, symbol="q")
FLUX_RATIO = Quantity("flux_ratio", "", POSITIVE, symbol="φ")

SPECTROSCOPIC = (*GEOMETRIC[:3], SEMI_AMPLITUDE, GEOMETRIC[4])

# The share of random orientations that are too nearly face-on to be believed: within 0.26 degrees.
# Velocities that were read 1000 times too small ask for under 5e-7.
FACE_ON_CHANCE = 1e-5
# Solar masses. From about here on, a companion is a star that can give a share of the light.
SHINING_MASS_FUNCTION = 2e-3


def is_on_sky(point: Point, number: int) -> bool:
    """Whether orbit `number` at a `point` has a size on the sky."""
    return of_orbit("a0", number) in point


def elements(point: Point, number: int) -> signal.Orbit:
    """The elements of orbit `number` at a `point`.

    A `SpectroscopicOrbit` is given edge-on, at the distance where its a0 in mas is its K in m/s.
    """
    if not is_on_sky(point, number):
        period, e, phase, k, omega = (point[of_orbit(x.name, number)] for x in SPECTROSCOPIC)
        return signal.Orbit(period, e, phase, k, omega, 0 * k, 0 * k)
    return signal.Orbit(*(point[of_orbit(name, number)] for name in signal.ELEMENTS))


def mas_per_au(point: Point, number: int) -> Floats:
    """The a0 of orbit `number` at a `point`, for each au of the star's own orbit.

    With a dark companion that is the parallax.
    """
    if not is_on_sky(point, number):
        return signal.semi_amplitude(elements(point, number)._replace(a0=1.0), 1.0)
    return point["parallax"] * point.get(of_orbit(PHOTOCENTRE_RATIO.name, number), 1)


def orbit_priors(datasets: Iterable[Dataset | type[DataKind]], preset: Preset) -> dict[str, Prior]:
    """By element, the priors that some `datasets` give an orbit in place of a `preset`'s."""
    return {name: prior for each in datasets for name, prior in each.orbit_priors(preset).items()}


@dataclass(frozen=True)
class Keplerian(Component):
    """Orbit `number`, counted from 1."""

    number: int
    thiele_innes: bool = False  # the priors are on A, B, F and G
    # The companion may shine, so that a0 does not fix K. The fingerprint has its prior.
    luminous: bool = field(default=False, repr=False)

    family = "keplerian"
    quantities = (*GEOMETRIC, *CONSTANTS, PHOTOCENTRE_RATIO, SEMI_AMPLITUDE)
    is_linear = False
    size: ClassVar[str] = "a0"  # the element to which the signal is proportional
    element_quantities: ClassVar[tuple[Quantity, ...]] = GEOMETRIC

    @classmethod
    def applies_to(cls, kind: type[DataKind]) -> bool:
        return True

    @property
    def own_quantities(self) -> tuple[Quantity, ...]:
        elements = GEOMETRIC[:3] + CONSTANTS if self.thiele_innes else self.element_quantities
        return elements + (PHOTOCENTRE_RATIO,) * self.luminous

    def priors(self, choice: PriorChoice, datasets: Sequence[Dataset]) -> dict[Parameter, Prior]:
        defaults = orbit_priors(datasets, choice.preset)
        parameters = (Parameter(quantity, self.number) for quantity in self.own_quantities)
        return {each: choice.prior(each, defaults.get(each.label)) for each in parameters}

    def rows_needed(self, datasets: Sequence[Dataset]) -> int:
        # With velocities the astrometry has only the inclination and the node to supply.
        return 2 + self.luminous if sees_line_of_sight(datasets) else len(GEOMETRIC)

    def orbit(self, point: Point) -> signal.Orbit:
        """The orbit's elements at a `point`."""
        return elements(point, self.number)

    def signal(self, point: Point, dataset: Dataset) -> Floats:
        return dataset.orbit_signal(self.orbit(point), mas_per_au(point, self.number))

    def needs(self, datasets: Sequence[Dataset]) -> tuple[str, ...]:
        return ("parallax",) if sees_line_of_sight(datasets) else ()

    def lay_out(self, layout: Layout, datasets: Sequence[Dataset]) -> None:
        layout.add_orbit(self.number, self.thiele_innes, self.luminous)

    def guesses(self, probe: Probe) -> Iterable[Guesses]:
        return [periodogram_peaks(probe, self.number)]

    def neighbours(self, probe: Probe) -> Iterable[Guesses]:
        if not probe.is_exact:
            yield from hidden_periods(probe, self.number)
            yield from other_passages(probe, self.number)

    def derived(self, values: Values, datasets: Sequence[Dataset]) -> dict[Parameter, Floats]:
        geometric = (Parameter(quantity, self.number) for quantity in GEOMETRIC)
        found = {each: values[each.name] for each in geometric}
        if sees_line_of_sight(datasets):
            velocity = signal.semi_amplitude(self.orbit(values), mas_per_au(values, self.number))
            found[Parameter(SEMI_AMPLITUDE, self.number)] = velocity
        return found

    def flags(self, draws: Values, datasets: Sequence[Dataset]) -> set[str]:
        orbit = self.orbit(draws)
        span = np.ptp(np.concatenate([each.time_jd for each in datasets]))
        conditions = {"period_beyond_span": orbit.period > span}
        for each in datasets:
            conditions |= each.doubtful_orbits(orbit, span)
        if np.ptp(orbit.cos_i):
            conditions["implausibly_face_on"] = 1 - np.abs(orbit.cos_i) < FACE_ON_CHANCE
        return {flag for flag, holds in conditions.items() if np.mean(holds) > 0.5}


@dataclass(frozen=True)
class SpectroscopicOrbit(Keplerian):
    """An orbit that is seen only along the line of sight, and so has K but no inclination."""

    size, element_quantities = SEMI_AMPLITUDE.name, SPECTROSCOPIC

    def needs(self, datasets: Sequence[Dataset]) -> tuple[str, ...]:
        return ()

    def lay_out(self, layout: Layout, datasets: Sequence[Dataset]) -> None:
        layout.add_spectroscopic_orbit(self.number)

    def derived(self, values: Values, datasets: Sequence[Dataset]) -> dict[Parameter, Floats]:
        return {}


@dataclass(frozen=True)
class KnownObject(Keplerian):
    """An orbit with priors of its own: `given` in the variant, or as `known1.period` and so on."""

    # Element and prior. The fingerprint has the resolved priors instead.
    given: tuple[tuple[str, str], ...] = field(default=(), repr=False)

    def key(self, element: str) -> str:
        """The name under which users give the prior of an `element`."""
        return f"known{self.number}.{element}"

    def takes(self, key: str) -> bool:
        is_ratio = self.luminous and key == PHOTOCENTRE_RATIO.name
        return is_ratio or any(key == self.key(each.name) for each in self.element_quantities)

    def priors(self, choice: PriorChoice, datasets: Sequence[Dataset]) -> dict[Parameter, Prior]:
        priors = super().priors(choice, datasets)
        for quantity in self.element_quantities:
            key = self.key(quantity.name)
            if not (text := choice.overrides.get(key, dict(self.given).get(quantity.name))):
                raise NotApplicableError(f"known objects have no default priors; set {key}")
            priors[Parameter(quantity, self.number)] = checked_prior(quantity, text)
        return priors


@dataclass(frozen=True)
class KnownSpectroscopicOrbit(KnownObject, SpectroscopicOrbit):
    """A known object that is seen only along the line of sight."""


def blind_orbit(datasets: Iterable[Dataset | type[DataKind]]) -> type[Keplerian]:
    """The class of the orbits that are searched for in some `datasets`."""
    return Keplerian if sees_sky(datasets) else SpectroscopicOrbit


def known_orbit(datasets: Iterable[Dataset | type[DataKind]]) -> type[KnownObject]:
    """The class of the known objects in some `datasets`."""
    return KnownObject if sees_sky(datasets) else KnownSpectroscopicOrbit
