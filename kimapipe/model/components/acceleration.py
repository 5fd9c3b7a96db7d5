"""An acceleration of the star across the sky."""

from dataclasses import dataclass

from kimapipe.data import Floats
from kimapipe.model.components.base import Component
from kimapipe.model.dataset import SkyDataset
from kimapipe.model.kind import DataKind
from kimapipe.model.parameters import ANY, Quantity


@dataclass(frozen=True)
class Acceleration(Component):
    """A constant acceleration on the sky, with `order` 2; also a jerk, with 3."""

    order: int = 2

    family = "acceleration"
    quantities = (
        Quantity("accel_ra", "mas/yr2", ANY, "N(0, 2)"),
        Quantity("accel_dec", "mas/yr2", ANY, "N(0, 2)"),
        Quantity("jerk_ra", "mas/yr3", ANY, "N(0, 10)"),
        Quantity("jerk_dec", "mas/yr3", ANY, "N(0, 10)"),
    )

    @classmethod
    def applies_to(cls, kind: type[DataKind]) -> bool:
        return issubclass(kind, SkyDataset)

    @property
    def own_quantities(self) -> tuple[Quantity, ...]:
        return self.quantities[: 2 * (self.order - 1)]

    def columns(self, dataset: SkyDataset) -> dict[str, Floats]:
        powers = range(2, self.order + 1)
        return {name: x for power in powers for name, x in dataset.motion_columns(power).items()}
