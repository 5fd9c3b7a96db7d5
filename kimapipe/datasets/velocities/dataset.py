"""Radial velocities as a kind of data."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from pydantic import Field

from kimapipe.data import Floats, Target
from kimapipe.datasets.velocities._view import VelocityView
from kimapipe.datasets.velocities.components import Trend, ZeroPoints
from kimapipe.datasets.velocities.guesses import eccentric_orbits, same_passage
from kimapipe.datasets.velocities.rivals import TESTS, by_night, velocity_rivals
from kimapipe.datasets.velocities.table import Velocities
from kimapipe.model import signal
from kimapipe.model.components.base import Component
from kimapipe.model.components.keplerian import Keplerian
from kimapipe.model.dataset import NU, Dataset, Noise, NoiseLaw, Rival, Unexplained
from kimapipe.model.guesses import Guesses, Probe
from kimapipe.model.parameters import (
    POSITIVE,
    NotApplicableError,
    Parameter,
    Preset,
    PriorChoice,
    Quantity,
)
from kimapipe.model.priors import LogUniform, ModifiedLogUniform, Prior
from kimapipe.model.specification import Specification
from kimapipe.settings import Settings

if TYPE_CHECKING:
    from kimapipe.drawing.style import Plot
    from kimapipe.model.solution import Solution
    from kimapipe.read.reader import Reader
    from kimapipe.read.settings import IngestSettings
RV_JITTER = Quantity("rv_jitter", "m/s", POSITIVE, per_instrument=True)
RV_NU = NU._replace(name="rv_nu")
# The `survey` priors of an orbit wherever velocities are fitted. The periods reach below a day, so
# that a signal and its daily aliases are weighed against each other.
PERIOD = LogUniform(0.5, 100_000)
A0 = ModifiedLogUniform(1e-5, 1000)  # mas; at 20 pc, the knee is K = 0.5 m/s in a 4-day orbit
LEAST_ERROR = 0.05  # m/s; no spectrograph is so precise
COST = 3  # of a fit with velocities, against one without


class VelocityParts(Settings):
    """The keys of a variant that concern the radial velocities."""

    rv: bool = False
    """Fit the target's radial velocities too."""
    rv_trend: int = Field(0, ge=0, le=3)
    """Degree of the polynomial trend in the radial velocities."""
    rv_likelihood: NoiseLaw = "gaussian"
    """Noise of the radial velocities."""


@dataclass(frozen=True, eq=False)
class RadialVelocities(Dataset):
    """A star's radial velocities in m/s, one instrument after another."""

    table: Velocities
    law: NoiseLaw = "gaussian"

    name = "rv"
    title = "velocities"
    slips = "the unit of the velocities (m/s or km/s), and that rv_file is not another star's"
    unit = "m/s"
    rank = 2
    sees_line_of_sight = True
    noise_keys = ("rv_likelihood",)
    signal_keys = ("rv_trend",)
    keys_for_vetting: ClassVar = {"rv_likelihood": "gaussian"}
    tests = TESTS

    @classmethod
    def make_components(cls, variant: VelocityParts) -> list[Component]:
        return [ZeroPoints(), *([Trend(variant.rv_trend)] if variant.rv_trend else [])]

    @classmethod
    def noise_quantities(cls, variant: VelocityParts | None = None) -> tuple[Quantity, ...]:
        return RV_JITTER, RV_NU

    @classmethod
    def orbit_priors(cls, preset: Preset) -> dict[str, Prior]:
        own = {"period": PERIOD, "a0": A0} if preset == "survey" else {}
        return super().orbit_priors(preset) | own

    @classmethod
    def relative_cost(cls, variant: VelocityParts) -> float:
        return COST

    @classmethod
    def reader(cls, settings: IngestSettings) -> Reader:
        from kimapipe.datasets.velocities.sheet import SheetReader

        return SheetReader(cls.name, settings)

    @classmethod
    def attach(cls, target: Target, columns: Mapping[str, Any]) -> Target:
        fields: dict[str, Any] = {name: np.array(column) for name, column in columns.items()}
        fields["instruments"] = tuple(columns["instruments"])
        return replace(target, velocities=Velocities(**fields))

    @classmethod
    def is_in(cls, target: Target) -> bool:
        return bool(target.velocities)

    @classmethod
    def objections(cls, target: Target) -> dict[str, str]:
        if not target.velocities or (error := np.median(target.velocities.sigma_ms)) > LEAST_ERROR:
            return {}
        return {
            "rv_unit": f"the velocities' errors are about {error:.2g} m/s, which no spectrograph "
            "reaches; their unit is probably km/s, so correct rv_unit or the file's header"
        }

    @classmethod
    def of(cls, target: Target, variant: VelocityParts) -> Self:
        given = target.velocities
        if not given:
            raise NotApplicableError("no radial velocities; name an rv_file in the target sheet")
        if not (np.ptp(given.rv_ms) and np.ptp(given.time_jd)):
            raise NotApplicableError("the radial velocities need two different times and values")
        order = np.argsort(given.instrument, kind="stable")
        rows = (given.time_jd[order], given.rv_ms[order], given.sigma_ms[order])
        return cls(
            Velocities(*rows, given.instrument[order], given.instruments), variant.rv_likelihood
        )

    @property
    def time_jd(self) -> Floats:
        return self.table.time_jd

    @property
    def values(self) -> Floats:
        return self.table.rv_ms

    @property
    def sigma(self) -> Floats:
        return self.table.sigma_ms

    @property
    def half_range(self) -> float:
        """Half the range of the velocities, in m/s: the scale of the paper's priors."""
        return float(np.ptp(self.values)) / 2

    @cached_property
    def instruments(self) -> dict[str, slice]:
        """The rows of each instrument, by name."""
        names = self.table.instruments
        ends = np.searchsorted(self.table.instrument, np.arange(len(names) + 1)).tolist()
        return {name: slice(ends[i], ends[i + 1]) for i, name in enumerate(names)}

    @cached_property
    def noise(self) -> Sequence[Noise]:
        nu = Parameter(RV_NU) if self.law == "student_t" else None
        return [
            Noise(rows, Parameter(RV_JITTER, instrument=name), nu)
            for name, rows in self.instruments.items()
        ]

    def priors(self, choice: PriorChoice) -> dict[Parameter, Prior]:
        top = self.half_range / 10 if choice.preset == "paper" else 10_000
        defaults = {RV_JITTER: ModifiedLogUniform(1, top)}
        return {
            each: choice.prior(each, defaults.get(each.quantity))
            for group in self.noise
            for each in group.parameters
        }

    def with_rows(self, kept: np.ndarray) -> Self:
        *columns, instruments = vars(self.table).values()
        time, rv, sigma, instrument = (column[kept] for column in columns)
        return replace(self, table=Velocities(time, rv, sigma, instrument, instruments))

    def orbit_signal(self, orbit: signal.Orbit, parallax: signal.Value) -> Floats:
        return signal.radial_velocity(orbit, parallax, self.time_jd)

    def _arrays(self) -> list[np.ndarray]:
        return [self.time_jd, self.values, self.sigma, self.table.instrument]

    def orbit_view(self) -> VelocityView:
        return VelocityView()

    def signal_per_mas(self, period: Floats, parallax: float) -> Floats:
        return signal.semi_amplitude(signal.Orbit(period, 0, 0, 1, 0, 0, 0), parallax)

    def guesses(self, part: Keplerian, probe: Probe) -> Iterable[Guesses]:
        return eccentric_orbits(self, part, probe)

    def neighbours(self, part: Keplerian, probe: Probe) -> Iterable[Guesses]:
        return () if probe.is_exact else same_passage(self, part, probe)

    def for_vetting(self) -> Self:
        return replace(self, table=by_night(self.table))

    def rivals(self, null: Specification, unexplained: Unexplained) -> dict[str, list[Rival]]:
        return velocity_rivals(self, null, unexplained)

    def plots(self, solution: Solution, target: Target) -> list[Plot]:
        from kimapipe.datasets.velocities.figures import velocity_plot

        return [velocity_plot(self, solution)]
