import numpy as np

from kimapipe import Component, Quantity


class Bump(Component):
    """An excursion towards the east that lasts a few months."""

    name = "bump"
    family = "acceleration"
    title = "Bump"
    is_linear = False
    quantities = (
        Quantity("bump_height", "mas", survey="U(0, 1)"),
        Quantity("bump_time", "yr", survey="U(-2, 2)"),
    )

    def signal(self, point, dataset):
        shape = np.exp(-0.5 * ((dataset.years - point["bump_time"]) / 0.2) ** 2)
        return point["bump_height"] * shape * np.sin(dataset.psi)
