"""An orbit that is not in question, as a linear component."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from kimapipe.data import Floats
from kimapipe.model.components.base import Component, Point
from kimapipe.model.components.keplerian import Keplerian, elements, mas_per_au
from kimapipe.model.dataset import Dataset
from kimapipe.model.kind import DataKind
from kimapipe.model.layout import Layout
from kimapipe.model.parameters import Parameter, PriorChoice, Quantity
from kimapipe.model.priors import Gaussian, Prior
from kimapipe.model.signal import Orbit
from kimapipe.model.specification import Specification

# How freely a linearised orbit may move, by element: far more than the data will allow.
_FREEDOM = {"eccentricity": 0.3, "mean_anomaly": 1.0, "omega": 1.0, "node": 1.0, "cos_i": 0.5}
_STEP = 1e-5  # of that, for the derivatives


@dataclass(frozen=True)
class LinearisedOrbit(Component):
    """An orbit that is taken for granted, and that can adjust to first order in its elements."""

    number: int
    orbit: Orbit = field(compare=False)
    parallax: float = field(compare=False)  # mas, times any photocentre ratio
    time_span: float = field(compare=False)  # days

    @classmethod
    def applies_to(cls, kind: type[DataKind]) -> bool:
        return True

    def _name(self, element: str) -> str:
        """The name of the coefficient that moves an `element`."""
        return f"_moves_{element}_{self.number}"

    def priors(self, choice: PriorChoice, datasets: Sequence[Dataset]) -> dict[Parameter, Prior]:
        return {Parameter(Quantity(self._name(name), "")): Gaussian(0, 1) for name in Orbit._fields}

    def columns(self, dataset: Dataset) -> dict[str, Floats]:
        period, a0 = self.orbit.period, self.orbit.a0
        freedom = _FREEDOM | {"a0": a0, "period": period * min(0.3, 0.2 * period / self.time_span)}
        columns = {}
        for name, value in self.orbit._asdict().items():
            # Towards zero, or e and cos i could leave their range.
            moved = self.orbit._replace(**{name: value - np.copysign(_STEP, value) * freedom[name]})
            change = dataset.orbit_signal(moved, self.parallax) - self._at_best(dataset)
            columns[self._name(name)] = change / _STEP
        return columns

    def _at_best(self, dataset: Dataset) -> Floats:
        """The orbit's signal in a `dataset`, before any adjustment."""
        return dataset.orbit_signal(self.orbit, self.parallax)

    def signal(self, point: Point, dataset: Dataset) -> Floats:
        return super().signal(point, dataset) + self._at_best(dataset)

    def lay_out(self, layout: Layout, datasets: Sequence[Dataset]) -> None:
        super().lay_out(layout, datasets)
        for dataset in datasets:
            layout.subtract(dataset, self._at_best(dataset))


def with_given_orbits_linearised(
    spec: Specification, best: Point, choice: PriorChoice
) -> Specification:
    """The model `spec` with the orbits of its null, such as known planets, as linear components.

    They are taken at their `best` values. `choice` is that under which it was resolved.
    """
    orbits = {part: orbit for part in spec.nonlinear if (orbit := part.as_orbit(best))}
    given = (
        LinearisedOrbit(-n, orbit, best["parallax"], spec.time_span)
        for n, orbit in enumerate(orbits.values(), 1)
    )
    return spec.without(orbits).plus(given, choice)


def linearised(
    spec: Specification, orbits: Sequence[Keplerian], best: Point, choice: PriorChoice
) -> Specification:
    """The model `spec` with some `orbits` taken for granted at their `best` values.

    `choice` is that under which it was resolved.
    """
    given = (
        LinearisedOrbit(n, elements(best, n), float(mas_per_au(best, n)), spec.time_span)
        for n in (each.number for each in orbits)
    )
    return spec.without(orbits).plus(given, choice)
