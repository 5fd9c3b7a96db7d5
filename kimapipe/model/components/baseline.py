"""The motion of a single star, and an acceleration of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kimapipe.data import Floats, Values
from kimapipe.datasets.anomaly.dataset import ProperMotions
from kimapipe.model.components.base import Component
from kimapipe.model.datasets import AlongScan, SkyDataset
from kimapipe.model.parameters import ANY, Parameter, PriorChoice, Quantity
from kimapipe.model.priors import Gaussian, Prior, parse_prior

# Among the priors, `baseline: data` asks for Gaussians around a linear fit in place of the preset.
BASELINE_KEY = "baseline"
# Their width. An unmodelled orbit biases the linear fit by several of its errors.
DATA_PRIOR_ERRORS = 10
DATA_PRIOR_FLOOR = 0.1  # mas or mas/yr
# The nearest stars lie so far out in the `survey` preset that an orbit could gain by taking up some
# of their motion. A prior that the star is more than FAR sd from is widened by powers of WIDENING.
FAR, WIDENING = 3, 10

_ALPHA = "\N{GREEK SMALL LETTER ALPHA}"


@dataclass(frozen=True)
class Baseline(Component):
    """Position, proper motion and parallax."""

    quantities = (
        Quantity("parallax", "mas", ANY, "N(0, 100)", "LU(1, 100)", symbol="ϖ"),
        Quantity("ra_offset", "mas", ANY, "N(0, 100)", "N(0, 1)", symbol=f"Δ{_ALPHA}*"),
        Quantity("dec_offset", "mas", ANY, "N(0, 100)", "N(0, 1)", symbol="Δδ"),
        Quantity("pmra", "mas/yr", ANY, "N(0, 1000)", "N(0, 100)", symbol=f"μ{_ALPHA}*"),
        Quantity("pmdec", "mas/yr", ANY, "N(0, 1000)", "N(0, 100)", symbol="μδ"),
    )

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
    return _wide_enough(quantity, value) if choice.preset == "survey" else None


def _wide_enough(quantity: Quantity, value: float) -> Prior:
    """The `survey` prior of a `quantity`, widened if a `value`, in its unit, lies far out in it."""
    preset = parse_prior(str(quantity.survey))
    if not (isinstance(preset, Gaussian) and abs(value) > FAR * preset.sd):
        return preset
    steps = math.ceil(math.log(abs(value) / (FAR * preset.sd), WIDENING))
    return Gaussian(0, preset.sd * WIDENING**steps)


@dataclass(frozen=True)
class Barycentre(Component):
    """The same beside the proper-motion anomaly, which measures no position or parallax."""

    acts_on = ProperMotions

    @property
    def own_quantities(self) -> tuple[Quantity, ...]:
        parallax, _, _, pmra, pmdec = Baseline.quantities
        return parallax, pmra, pmdec

    def priors(
        self, choice: PriorChoice, datasets: Sequence[ProperMotions]
    ) -> dict[Parameter, Prior]:
        table = datasets[0].table
        motion = map(_wide_enough, self.own_quantities[1:], table.motion[1])
        defaults = zip(
            self.own_quantities, (Gaussian(*table.parallax.tolist()), *motion), strict=True
        )
        return {Parameter(each): choice.prior(Parameter(each), prior) for each, prior in defaults}

    def columns(self, dataset: ProperMotions) -> dict[str, Floats]:
        return {"parallax": np.zeros(len(dataset))} | dataset.motion_columns(1)

    def flags(self, draws: Values, datasets: Sequence[ProperMotions]) -> set[str]:
        """A prior that was meant for the epochs can replace the catalogue's parallax unnoticed."""
        parallax, error = datasets[0].table.parallax
        is_off = np.median(np.abs(draws["parallax"] - parallax)) > FAR * error
        return {"parallax_unlike_catalogue"} if is_off else set()


@dataclass(frozen=True)
class Acceleration(Component):
    """A constant acceleration on the sky, with `order` 2; also a jerk, with 3."""

    order: int = 2

    family = "acceleration"
    acts_on = SkyDataset
    quantities = (
        Quantity("accel_ra", "mas/yr2", ANY, "N(0, 2)"),
        Quantity("accel_dec", "mas/yr2", ANY, "N(0, 2)"),
        Quantity("jerk_ra", "mas/yr3", ANY, "N(0, 10)"),
        Quantity("jerk_dec", "mas/yr3", ANY, "N(0, 10)"),
    )

    @property
    def own_quantities(self) -> tuple[Quantity, ...]:
        return self.quantities[: 2 * (self.order - 1)]

    def columns(self, dataset: SkyDataset) -> dict[str, Floats]:
        powers = range(2, self.order + 1)
        return {name: x for power in powers for name, x in dataset.motion_columns(power).items()}
