"""The steady pull of a companion that is too distant for its orbit to show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kimapipe.data import Floats
from kimapipe.model.components.base import Component, Point
from kimapipe.model.layout import Layout
from kimapipe.model.parameters import ANY, POSITIVE, TURN, Quantity
from kimapipe.model.terms import Polar

if TYPE_CHECKING:
    from kimapipe.datasets.gaia.dataset import AlongScan


@dataclass(frozen=True)
class Pull(Component):
    """A constant acceleration of any size, towards a position angle.

    The Gaussian priors of `baseline: 7` are too narrow for a nearby binary.
    """

    name = "acceleration"
    family = "acceleration"
    quantities = (
        Quantity("acceleration", "mas/yr2", POSITIVE, "MLU(0.01, 1000)"),
        Quantity("acceleration_angle", "rad", ANY, "U(0, 2pi)", cycle=TURN),
    )
    title = "Acceleration"

    def signal(self, point: Point, dataset: AlongScan) -> Floats:
        along = np.cos(dataset.psi - point["acceleration_angle"])
        return point["acceleration"] * along * dataset.years**2 / 2

    def lay_out(self, layout: Layout, datasets: Sequence[AlongScan]) -> None:
        (scans,) = datasets
        east, north = scans.motion_columns(2).values()
        term = Polar("acceleration", "acceleration_angle", "_acceleration")
        layout.add_polar(term, scans, north, east)
