"""The motion of a single star, as the epochs see it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from kimapipe.data import Floats
from kimapipe.model.components.base import Component
from kimapipe.model.parameters import Parameter, PriorChoice, Quantity
from kimapipe.model.priors import Gaussian, Prior
from kimapipe.model.single_star import SINGLE_STAR, wide_enough

if TYPE_CHECKING:
    from kimapipe.datasets.gaia.dataset import AlongScan

# Among the priors, `baseline: data` asks for Gaussians around a linear fit in place of the preset.
BASELINE_KEY = "baseline"
# Their width. An unmodelled orbit biases the linear fit by several of its errors.
DATA_PRIOR_ERRORS = 10
DATA_PRIOR_FLOOR = 0.1  # mas or mas/yr


@dataclass(frozen=True)
class Baseline(Component):
    """Position, proper motion and parallax."""

    quantities = SINGLE_STAR
    switches: ClassVar = {BASELINE_KEY: ("data", "preset")}

    def priors(self, choice: PriorChoice, datasets: Sequence[AlongScan]) -> dict[Parameter, Prior]:
        return {
            each: choice.prior(each, _default(each.quantity, choice, datasets[0]))
            for each in map(Parameter, self.quantities)
        }

    def columns(self, dataset: AlongScan) -> dict[str, Floats]:
        return dataset.baseline_columns


def _default(quantity: Quantity, choice: PriorChoice, scans: AlongScan) -> Prior | None:
    """A `quantity`'s prior that the `scans` call for under a `choice`; None for the preset's."""
    if choice.overrides.get(BASELINE_KEY) == "data":
        value, error = (
            scans.linear_fit.values[quantity.name],
            scans.linear_fit.errors[quantity.name],
        )
        return Gaussian(value, max(DATA_PRIOR_ERRORS * error, DATA_PRIOR_FLOOR))
    value = scans.linear_fit.values[quantity.name]
    return wide_enough(quantity, value) if choice.preset == "survey" else None
