"""An orbit or another signal that is not in question, as a linear component."""

import math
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
from kimapipe.model.terms import is_free

# How freely a linearised orbit may move, by element: far more than the data will allow.
_FREEDOM = {"eccentricity": 0.3, "mean_anomaly": 1.0, "omega": 1.0, "node": 1.0, "cos_i": 0.5}
# That of any other signal, in shares of each prior. A Gaussian of this width is as high as the
# prior, so a well measured signal keeps its evidence.
_SHARE_OF_PRIOR = 1 / math.sqrt(2 * math.pi)
_STEP = 1e-5  # of the freedom, for the derivatives


@dataclass(frozen=True)
class _Linearised(Component):
    """A signal that is taken for granted, and that can adjust to first order in its parameters."""

    @property
    def _coefficients(self) -> list[str]:
        """The names of the coefficients, each of which moves one parameter by its freedom."""
        raise NotImplementedError

    def _at(self, dataset: Dataset, stepped: int | None = None) -> Floats:
        """The best signal in a `dataset`, or that with the parameter in this place `stepped`."""
        raise NotImplementedError

    def priors(self, choice: PriorChoice, datasets: Sequence[Dataset]) -> dict[Parameter, Prior]:
        return {Parameter(Quantity(name, "")): Gaussian(0, 1) for name in self._coefficients}

    def columns(self, dataset: Dataset) -> dict[str, Floats]:
        best, names = self._at(dataset), enumerate(self._coefficients)
        return {name: (self._at(dataset, place) - best) / _STEP for place, name in names}

    def signal(self, point: Point, dataset: Dataset) -> Floats:
        return super().signal(point, dataset) + self._at(dataset)

    def lay_out(self, layout: Layout, datasets: Sequence[Dataset]) -> None:
        super().lay_out(layout, datasets)
        for dataset in datasets:
            layout.subtract(dataset, self._at(dataset))


@dataclass(frozen=True)
class LinearisedOrbit(_Linearised):
    """An orbit that is taken for granted."""

    number: int
    orbit: Orbit = field(compare=False)
    parallax: float = field(compare=False)  # mas, times any photocentre ratio
    time_span: float = field(compare=False)  # days

    @classmethod
    def applies_to(cls, kind: type[DataKind]) -> bool:
        return True

    @property
    def _coefficients(self) -> list[str]:
        return [f"_moves_{element}_{self.number}" for element in Orbit._fields]

    def _at(self, dataset: Dataset, stepped: int | None = None) -> Floats:
        orbit, period = self.orbit, self.orbit.period
        if stepped is not None:
            own = {"a0": orbit.a0, "period": period * min(0.3, 0.2 * period / self.time_span)}
            name, value = Orbit._fields[stepped], orbit[stepped]
            # Towards zero, or e and cos i could leave their range.
            step = np.copysign(_STEP, value) * (_FREEDOM | own)[name]
            orbit = orbit._replace(**{name: value - step})
        return dataset.orbit_signal(orbit, self.parallax)


@dataclass(frozen=True)
class LinearisedSignal(_Linearised):
    """A nonlinear signal in the epochs that is taken for granted, such as that of a pair."""

    part: Component
    best: Point = field(compare=False)
    free: dict[str, Prior] = field(compare=False)  # the priors of its free parameters

    family = "scan_angle"  # any but that of the null, which is to be without it

    @property
    def _coefficients(self) -> list[str]:
        return [f"_moves_{name}" for name in self.free]

    def _at(self, dataset: Dataset, stepped: int | None = None) -> Floats:
        point = dict(self.best)
        if stepped is not None:
            name, prior = list(self.free.items())[stepped]
            level = prior.cdf(np.array([point[name]]))
            inwards = np.copysign(_STEP * _SHARE_OF_PRIOR, 0.5 - level)
            point[name] += float(np.diff(prior.quantile(np.append(level, level + inwards)))[0])
        return self.part.signal(point, dataset)


def with_given_signals_linearised(
    spec: Specification, best: Point, choice: PriorChoice
) -> Specification:
    """The model `spec` with what lies beside its orbits, such as known planets, made linear.

    Otherwise each would be searched for again with every rival. They are taken at their `best`
    values. `choice` is that under which the model was resolved.
    """
    given: dict[Component, Component] = {}
    for part in (each for each in spec.nonlinear if each not in spec.orbits):
        if orbit := part.as_orbit(best):
            given[part] = LinearisedOrbit(-1 - len(given), orbit, best["parallax"], spec.time_span)
        elif part.family != "single" and part.acts_on == LinearisedSignal.acts_on:
            free = {x.name: prior for x, prior in spec.components[part].items() if is_free(prior)}
            given[part] = LinearisedSignal(part, best, free)
    return spec.without(given).plus(given.values(), choice)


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
