"""A fit's best solution, taken apart into its signals and residuals."""

from kimapipe.data import Floats
from kimapipe.model.components.base import Component
from kimapipe.model.dataset import Dataset
from kimapipe.model.specification import Specification


class Solution:
    """The best values of a fit, by name, with the model that they belong to."""

    def __init__(self, spec: Specification, best: dict[str, float]) -> None:
        """Take the `best` values of a fit of `spec`, without the orbits that they lack."""
        self.values = best
        absent: list[Component] = [
            each for each in spec.orbits if f"period_{each.number}" not in self.values
        ]
        # A fit of an earlier release may lack a term that the model has since gained.
        absent += [
            part
            for part, priors in spec.components.items()
            if part.is_linear and any(each.name not in self.values for each in priors)
        ]
        self.spec = spec.without(absent)
        self.orbits = {each.number: each.orbit(self.values) for each in self.spec.orbits}
        self._residuals = self.spec.residuals(self.values)

    def residuals(self, dataset: Dataset) -> Floats:
        """What the solution leaves of a `dataset`, in its unit; shape (rows,)."""
        return self._residuals[self.spec.rows_of(dataset)]
