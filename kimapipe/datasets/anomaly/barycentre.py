"""The motion of a single star, as the proper-motion anomaly sees it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kimapipe.data import Floats, Values
from kimapipe.model.components.base import Component
from kimapipe.model.parameters import Parameter, PriorChoice, Quantity
from kimapipe.model.priors import Gaussian, Prior
from kimapipe.model.single_star import FAR, SINGLE_STAR, wide_enough

if TYPE_CHECKING:
    from kimapipe.datasets.anomaly.dataset import ProperMotions


@dataclass(frozen=True)
class Barycentre(Component):
    """The proper motion of the centre of mass, and the catalogue's parallax."""

    acts_on = "pma"

    @property
    def own_quantities(self) -> tuple[Quantity, ...]:
        parallax, _, _, pmra, pmdec = SINGLE_STAR
        return parallax, pmra, pmdec

    def priors(
        self, choice: PriorChoice, datasets: Sequence[ProperMotions]
    ) -> dict[Parameter, Prior]:
        table = datasets[0].table
        motion = map(wide_enough, self.own_quantities[1:], table.motion[1])
        defaults = zip(
            self.own_quantities, (Gaussian(*table.parallax.tolist()), *motion), strict=True
        )
        return {Parameter(each): choice.prior(Parameter(each), prior) for each, prior in defaults}

    def columns(self, dataset: ProperMotions) -> dict[str, Floats]:
        return {"parallax": np.zeros(len(dataset))} | dataset.motion_columns(1)

    def flags(self, draws: Values, datasets: Sequence[ProperMotions]) -> set[str]:
        """A flag if a prior that was meant for the epochs has replaced the catalogue's parallax."""
        parallax, error = datasets[0].table.parallax
        is_off = np.median(np.abs(draws["parallax"] - parallax)) > FAR * error
        return {"parallax_unlike_catalogue"} if is_off else set()
