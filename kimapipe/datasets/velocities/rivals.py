"""What the tests of an orbit do with radial velocities, where its fit has some."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kimapipe.data import Floats
from kimapipe.datasets.velocities.components import Trend
from kimapipe.datasets.velocities.table import Velocities
from kimapipe.model.components.base import Component
from kimapipe.model.dataset import Rival, Unexplained
from kimapipe.model.kind import Test
from kimapipe.model.parameters import Parameter, PriorChoice, Quantity
from kimapipe.model.priors import Gaussian, Prior
from kimapipe.model.specification import Specification

if TYPE_CHECKING:
    from kimapipe.datasets.velocities.dataset import RadialVelocities

NIGHT_DAYS = 0.5  # within which one instrument's velocities share their errors


TESTS = {
    "rv_trend": Test("ln BF against a parabola in the velocities", 1, fails_companions=True),
    "rv_step": Test("ln BF against a step in the velocities", 1, excused_by="rv_trend"),
}


def by_night(table: Velocities) -> Velocities:
    """The velocities in a `table` that is sorted by instrument, averaged by night and instrument.

    The jitter then stands for noise that a night shares, which a Keplerian mistakes for an orbit.
    """
    instrument = table.instrument
    first: list[int] = []  # row of each night
    for row, time in enumerate(table.time_jd):
        if (
            not first
            or instrument[row] != instrument[first[-1]]
            or (time - table.time_jd[first[-1]] > NIGHT_DAYS)
        ):
            first.append(row)
    weight = 1 / table.sigma_ms**2
    total, time, rv = (np.add.reduceat(weight * x, first) for x in (1, table.time_jd, table.rv_ms))
    return Velocities(time / total, rv / total, total**-0.5, instrument[first], table.instruments)


@dataclass(frozen=True)
class VelocityStep(Component):
    """A change of all zero points after the date `time_jd`, as when a spectrograph is serviced."""

    time_jd: float

    acts_on = "rv"

    def priors(
        self, choice: PriorChoice, datasets: Sequence[RadialVelocities]
    ) -> dict[Parameter, Prior]:
        return {Parameter(Quantity("_rv_step", "m/s")): Gaussian(0, 2 * datasets[0].half_range)}

    def columns(self, dataset: RadialVelocities) -> dict[str, Floats]:
        return {"_rv_step": (dataset.time_jd > self.time_jd).astype(float)}


def velocity_rivals(
    data: RadialVelocities, null: Specification, unexplained: Unexplained
) -> dict[str, list[Rival]]:
    """The best step in what a `null` leaves `unexplained` of the `data`, and a trend."""
    weight = unexplained.errors**-2
    steps = (data.time_jd > data.time_jd[:, None]).astype(float)
    for rows in data.instruments.values():  # the zero points take up each instrument's mean
        steps[:, rows] -= (steps[:, rows] @ weight[rows] / weight[rows].sum())[:, None]
    gains = (steps @ (weight * unexplained.residuals)) ** 2 / (
        steps**2 @ weight + 1e-9 * weight.min()
    )
    step = VelocityStep(float(data.time_jd[gains.argmax()]))
    rivals = {"rv_step": [Rival([step], -math.log(len(data)))]}
    if not any(isinstance(part, Trend) for part in null.components):
        rivals["rv_trend"] = [Rival([Trend(2)])]
    return rivals
