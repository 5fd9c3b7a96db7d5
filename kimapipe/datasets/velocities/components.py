"""The terms of the radial velocities that are no orbit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kimapipe.data import Floats
from kimapipe.model.components.base import Component
from kimapipe.model.parameters import Parameter, PriorChoice, Quantity
from kimapipe.model.priors import Gaussian, Prior, Uniform

if TYPE_CHECKING:
    from kimapipe.datasets.velocities.dataset import RadialVelocities

ZERO_POINT = Quantity("rv_zero_point", "m/s", per_instrument=True)
OFFSET = Quantity("rv_offset", "m/s", per_instrument=True)
SYSTEMIC = Quantity("rv_systemic", "m/s", is_conditional=True)

ZERO_POINT_SD = 100_000  # m/s, enough for the orbit of any companion


@dataclass(frozen=True)
class ZeroPoints(Component):
    """A zero point for each instrument.

    The paper has a systemic velocity instead, and offsets from it for all instruments but the
    last. The preset decides which of these columns have a parameter.
    """

    quantities = (ZERO_POINT, OFFSET, SYSTEMIC)
    acts_on = "rv"

    def priors(
        self, choice: PriorChoice, datasets: Sequence[RadialVelocities]
    ) -> dict[Parameter, Prior]:
        (data,) = datasets
        defaults: dict[Parameter, Prior] = {}
        if choice.preset == "paper":
            for name in list(data.instruments)[:-1]:
                defaults[Parameter(OFFSET, 0, name)] = Uniform(-data.half_range, data.half_range)
            low, high = float(data.values.min()), float(data.values.max())
            defaults[Parameter(SYSTEMIC)] = Uniform(low, high)
        else:
            for name, rows in data.instruments.items():
                median = float(np.median(data.values[rows]))
                defaults[Parameter(ZERO_POINT, 0, name)] = Gaussian(median, ZERO_POINT_SD)
        return {each: choice.prior(each, default) for each, default in defaults.items()}

    def columns(self, dataset: RadialVelocities) -> dict[str, Floats]:
        own_rows = {
            Parameter(quantity, 0, name).name: (dataset.table.instrument == index).astype(float)
            for quantity in (ZERO_POINT, OFFSET)
            for index, name in enumerate(dataset.instruments)
        }
        return own_rows | {SYSTEMIC.name: np.ones(len(dataset))}


@dataclass(frozen=True)
class Trend(Component):
    """A polynomial of some `degree`, about the mid-point of the velocities' times."""

    degree: int

    family = "acceleration"
    quantities = (
        Quantity("rv_slope", "m/s/d"),
        Quantity("rv_quadratic", "m/s/d2"),
        Quantity("rv_cubic", "m/s/d3"),
    )
    acts_on = "rv"

    @property
    def own_quantities(self) -> tuple[Quantity, ...]:
        return self.quantities[: self.degree]

    def priors(
        self, choice: PriorChoice, datasets: Sequence[RadialVelocities]
    ) -> dict[Parameter, Prior]:
        (data,) = datasets
        span = float(np.ptp(data.time_jd))
        return {
            each: choice.prior(each, Gaussian(0, 2 * data.half_range / span**power))
            for power, each in enumerate(map(Parameter, self.own_quantities), 1)
        }

    def columns(self, dataset: RadialVelocities) -> dict[str, Floats]:
        days = dataset.time_jd - (dataset.time_jd.min() + dataset.time_jd.max()) / 2
        return {each.name: days**power for power, each in enumerate(self.own_quantities, 1)}
