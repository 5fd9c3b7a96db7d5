"""What the tests of an orbit do with radial velocities, where its fit has some."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kimapipe.data import Floats, Velocities
from kimapipe.model.components.base import Component, Unexplained
from kimapipe.model.components.velocities import Trend
from kimapipe.model.datasets import RadialVelocities
from kimapipe.model.parameters import Parameter, PriorChoice, Quantity
from kimapipe.model.priors import Gaussian, Prior
from kimapipe.model.specification import Specification

NIGHT_DAYS = 0.5  # within which one instrument's velocities share their errors


def by_night(spec: Specification) -> Specification:
    """The model `spec` with any velocities averaged by night and instrument.

    The jitter then stands for noise that a night shares, which a Keplerian mistakes for an orbit.
    """
    data = spec.dataset(RadialVelocities)
    if data is None:
        return spec
    instrument = data.table.instrument
    first: list[int] = []  # row of each night
    for row, time in enumerate(data.time_jd):
        if (
            not first
            or instrument[row] != instrument[first[-1]]
            or (time - data.time_jd[first[-1]] > NIGHT_DAYS)
        ):
            first.append(row)
    weight = 1 / data.sigma**2
    total, time, rv = (np.add.reduceat(weight * x, first) for x in (1, data.time_jd, data.values))
    means = Velocities(
        time / total, rv / total, total**-0.5, instrument[first], data.table.instruments
    )
    return spec.with_dataset(RadialVelocities(means))


@dataclass(frozen=True)
class VelocityStep(Component):
    """A change of all zero points after the date `time_jd`, as when a spectrograph is serviced."""

    time_jd: float

    acts_on = RadialVelocities

    def priors(
        self, choice: PriorChoice, datasets: Sequence[RadialVelocities]
    ) -> dict[Parameter, Prior]:
        return {Parameter(Quantity("_rv_step", "m/s")): Gaussian(0, 2 * datasets[0].half_range)}

    def columns(self, dataset: RadialVelocities) -> dict[str, Floats]:
        return {"_rv_step": (dataset.time_jd > self.time_jd).astype(float)}


def velocity_rivals(
    null: Specification, unexplained: Unexplained
) -> dict[str, tuple[Component, float]]:
    """Those of what a `null` leaves `unexplained` of its velocities, by name.

    Each comes with the log of the prior probability of its date, or else 0.
    """
    data = null.dataset(RadialVelocities)
    assert data is not None
    weight = unexplained.errors**-2
    steps = (data.time_jd > data.time_jd[:, None]).astype(float)
    for rows in data.instruments.values():  # the zero points take up each instrument's mean
        steps[:, rows] -= (steps[:, rows] @ weight[rows] / weight[rows].sum())[:, None]
    gains = (steps @ (weight * unexplained.residuals)) ** 2 / (
        steps**2 @ weight + 1e-9 * weight.min()
    )
    step = VelocityStep(float(data.time_jd[gains.argmax()]))
    rivals: dict[str, tuple[Component, float]] = {"rv_step": (step, -math.log(len(data)))}
    if not any(isinstance(part, Trend) for part in null.components):
        rivals["rv_trend"] = Trend(2), 0.0
    return rivals
