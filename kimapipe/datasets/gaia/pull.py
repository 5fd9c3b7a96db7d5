"""The steady pull of a companion that is too distant for its orbit to show."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kimapipe.data import Floats
from kimapipe.model.components.base import Component, Point
from kimapipe.model.dataset import SkyDataset
from kimapipe.model.kind import DataKind
from kimapipe.model.layout import Layout
from kimapipe.model.parameters import ANY, POSITIVE, TURN, Quantity
from kimapipe.model.terms import Polar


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

    @classmethod
    def applies_to(cls, kind: type[DataKind]) -> bool:
        return issubclass(kind, SkyDataset)

    def signal(self, point: Point, dataset: SkyDataset) -> Floats:
        (east, north), angle = dataset.motion_columns(2).values(), point["acceleration_angle"]
        return point["acceleration"] * (east * np.sin(angle) + north * np.cos(angle))

    def lay_out(self, layout: Layout, datasets: Sequence[SkyDataset]) -> None:
        term = Polar("acceleration", "acceleration_angle", "_acceleration")
        layout.add_polar(term, {x: [*x.motion_columns(2).values()][::-1] for x in datasets})
