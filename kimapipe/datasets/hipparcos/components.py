"""What a star does between Hipparcos and Gaia, beside its orbits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from kimapipe.data import REFERENCE_YEAR, Floats, Target
from kimapipe.datasets.anomaly.windows import WINDOW_YEARS
from kimapipe.datasets.gaia.corrections import RADIANS_PER_MAS, Perspective, known_velocity
from kimapipe.datasets.gaia.dataset import AlongScan
from kimapipe.model.components.base import Component
from kimapipe.model.parameters import ANY, Parameter, PriorChoice, Quantity
from kimapipe.model.priors import Gaussian, Prior
from kimapipe.model.signal import KM_S_PER_AU_YEAR

if TYPE_CHECKING:
    from kimapipe.datasets.hipparcos.dataset import Hipparcos

# The spin of DR4's frame for bright stars is not published. That of EDR3 reached 0.08 mas/yr.
SPIN = tuple(Quantity(f"frame_spin_{axis}", "mas/yr", ANY, "N(0, 0.04)") for axis in ("ra", "dec"))
(RADIAL_VELOCITY,) = Perspective.quantities


@dataclass(frozen=True)
class CarriedBack(Component):
    """The single star's track at the time of Hipparcos, with perspective and the frame's spin.

    The star is seen at x = track / (1 + kappa mu_r t). So x = track - kappa mu_r t x, which is
    linear in the radial velocity once the measured x stands on the right.
    """

    known: Gaussian | None = field(default=None, repr=False)  # the radial velocity, in km/s

    acts_on = "hipparcos"
    quantities = (*SPIN, RADIAL_VELOCITY)

    def for_target(self, target: Target, datasets: Sequence[Hipparcos]) -> Self:
        assert target.anomaly
        speed, error = target.anomaly.radial_velocity.tolist()
        if target.radial_velocity is None and np.isfinite(speed):
            stated = error if error >= 0 else None
            target = replace(target, radial_velocity=speed, radial_velocity_error=stated)
        scans = AlongScan(target.transits, len(target.transits))
        return replace(self, known=known_velocity(target, scans))

    def priors(self, choice: PriorChoice, datasets: Sequence[Hipparcos]) -> dict[Parameter, Prior]:
        velocity = Parameter(RADIAL_VELOCITY)
        return choice.priors(*SPIN) | {velocity: choice.prior(velocity, self.known)}

    def columns(self, dataset: Hipparcos) -> dict[str, Floats]:
        (position, motion), years = dataset.measured, dataset.table.epoch[0] - REFERENCE_YEAR
        # The mean and the slope of t x over the window.
        shrinking = [
            years * position + motion * WINDOW_YEARS[0] ** 2 / 12,
            position + years * motion,
        ]
        rate = RADIANS_PER_MAS * dataset.table.parallax / KM_S_PER_AU_YEAR
        drift = dataset.motion_columns(1)
        return {
            **dataset.motion_columns(0),
            **drift,
            **{each.name: x for each, x in zip(SPIN, drift.values(), strict=True)},
            RADIAL_VELOCITY.name: -rate * dataset.as_rows(np.array(shrinking)),
        }


@dataclass(frozen=True)
class UnknownCurve(Component):
    """Where a star with a jerk has gone since Hipparcos, which no polynomial can say.

    The priors are as wide as those of the acceleration make the position and the motion.
    """

    acts_on = "hipparcos"
    family = "acceleration"
    quantities = (
        *(Quantity(f"hipparcos_{x}_offset", "mas", ANY, "N(0, 700)") for x in ("ra", "dec")),
        *(Quantity(f"hipparcos_pm{x}_offset", "mas/yr", ANY, "N(0, 50)") for x in ("ra", "dec")),
    )

    def columns(self, dataset: Hipparcos) -> dict[str, Floats]:
        rows = dataset.as_rows(np.eye(4).reshape(4, 2, 2))
        return {each.name: x for each, x in zip(self.quantities, rows, strict=True)}
