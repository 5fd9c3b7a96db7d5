"""A variant, the priors and a target, resolved into one plain value.

Everything else follows from that value: the likelihood, the fingerprint, the rows needed, the
null, and which fits may be compared.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from kimapipe.data import Floats, Target
from kimapipe.model.components.base import Component, Point
from kimapipe.model.components.keplerian import Keplerian, KnownObject
from kimapipe.model.dataset import Dataset, row_slices
from kimapipe.model.parameters import Parameter, PriorChoice
from kimapipe.model.priors import Prior


@dataclass(frozen=True, eq=False)
class Specification:
    """The data, the noise, the components and every prior with its numbers.

    Its rows are those of the datasets, end to end.
    """

    datasets: tuple[Dataset, ...]
    components: dict[Component, dict[Parameter, Prior]]  # linear ones first, orbits last
    noise_priors: dict[Parameter, Prior]
    free_number: bool = False  # of the Keplerians that are not known objects
    unused_priors: tuple[str, ...] = ()  # keys of the user's that match nothing in these data

    @classmethod
    def of(
        cls,
        target: Target,
        datasets: Sequence[Dataset],
        components: Iterable[Component],
        choice: PriorChoice,
    ) -> Self:
        """The model of a `target`'s `datasets`, with some `components` and a `choice` of priors.

        Raises NotApplicableError if a prior is lacking, and FitError if the data are unusable.
        """
        for dataset in datasets:
            dataset.check()
        noise = {key: prior for each in datasets for key, prior in each.priors(choice).items()}
        found = cls(tuple(datasets), {}, noise)
        applied = (part.for_target(target, found.datasets_of(part)) for part in components)
        return found.plus(filter(None, applied), choice)

    def plus(self, components: Iterable[Component], choice: PriorChoice) -> Self:
        """This model with further `components`, whose priors come from a `choice`."""
        added = {part: part.priors(choice, self.datasets_of(part)) for part in components}
        parts = sorted(
            (self.components | added).items(),
            key=lambda item: (not item[0].is_linear, isinstance(item[0], Keplerian)),
        )
        return replace(self, components=dict(parts))

    def without(self, components: Iterable[Component]) -> Self:
        """This model less some of its `components`."""
        gone = set(components)
        kept = {part: priors for part, priors in self.components.items() if part not in gone}
        return replace(self, components=kept, free_number=False)

    @property
    def null(self) -> Self:
        """The single star with the same data, noise and nuisance priors.

        Two evidences may be compared only if their nulls have the same digest.
        """
        signals = (part for part in self.components if part.family != "single")
        return replace(self.without(signals), unused_priors=())

    @property
    def orbits(self) -> list[Keplerian]:
        """The known objects, then the other Keplerians."""
        return [part for part in self.components if isinstance(part, Keplerian)]

    @property
    def blind_orbits(self) -> list[Keplerian]:
        """The Keplerians that share their priors, and so can exchange their labels."""
        return [orbit for orbit in self.orbits if not isinstance(orbit, KnownObject)]

    @property
    def nonlinear(self) -> list[Component]:
        """The components that the search must locate, in the order in which it does."""
        return [part for part in self.components if not part.is_linear]

    def with_keplerians(self, count: int) -> Self:
        """This model with only the first `count` of its blind orbits."""
        return self.without(self.blind_orbits[count:])

    @cached_property
    def _all_priors(self) -> dict[Parameter, Prior]:
        """Every prior, in the order of the tables: what is no orbit comes first."""
        priors = {key: prior for own in self.components.values() for key, prior in own.items()}
        return dict(sorted((priors | self.noise_priors).items(), key=lambda item: item[0].orbit))

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Every parameter, by name."""
        return {parameter.name: parameter for parameter in self._all_priors}

    @cached_property
    def priors(self) -> dict[str, Prior]:
        """Every prior, by its parameter's name."""
        return {parameter.name: prior for parameter, prior in self._all_priors.items()}

    @cached_property
    def digest(self) -> str:
        """A hash of the whole specification."""
        described = [
            [dataset.description for dataset in self.datasets],
            [repr(part) for part in self.components],
            {name: str(prior) for name, prior in self.priors.items()},
            self.free_number,
            sorted(self.unused_priors),
        ]
        return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()

    def with_dataset(self, other: Dataset) -> Self:
        """This model, with its priors, of an `other` dataset in place of the one of that kind."""
        datasets = (other if type(each) is type(other) else each for each in self.datasets)
        return replace(self, datasets=tuple(datasets))

    def require_enough_rows(self) -> None:
        """Raise NotApplicableError unless the data outnumber what they must determine."""
        for dataset in self.datasets:
            dataset.require_enough_rows(self)

    def datasets_of(self, component: Component) -> list[Any]:
        """The datasets that a `component` acts on."""
        return [each for each in self.datasets if component.applies_to(type(each))]

    def rows_of(self, dataset: Dataset) -> slice:
        """Where one `dataset` lies among the rows."""
        return row_slices(self.datasets)[self.datasets.index(dataset)]

    @cached_property
    def time_span(self) -> float:
        """Days from the first row to the last."""
        return float(np.ptp(np.concatenate([each.time_jd for each in self.datasets])))

    def signal(self, point: Point, components: Sequence[Component] | None = None) -> Floats:
        """The sum of some `components`, by default all, at a `point`.

        It is in each dataset's unit, with shape (rows,), or (samples, rows) for a point whose
        values have shape (samples, 1).
        """
        shape = next(np.shape(point[name]) for name in self.priors if name in point)[:1]
        total = np.zeros((*shape, sum(map(len, self.datasets))))
        for part in self.components if components is None else components:
            for dataset in self.datasets_of(part):
                total[..., self.rows_of(dataset)] += part.signal(point, dataset)
        return total

    def residuals(self, point: Point) -> Floats:
        """The data less the model at a `point`, with the unit and shape of `signal`."""
        return np.concatenate([each.values for each in self.datasets]) - self.signal(point)

    def errors(self, point: Point) -> Floats:
        """Each row's error with the jitter at a `point` of numbers, shape (rows,)."""
        return np.concatenate([each.errors(point) for each in self.datasets])

    @property
    def named_columns(self) -> dict[str, Floats]:
        """The signal per unit of each plainly linear parameter, by name; shape (rows,)."""
        columns: dict[str, Floats] = defaultdict(lambda: np.zeros(sum(map(len, self.datasets))))
        for part in self.components:
            for dataset in self.datasets_of(part):
                for name, column in part.columns(dataset).items():
                    columns[name][self.rows_of(dataset)] = column
        return {name: x for name, x in columns.items() if name in self.priors and x.any()}

    def linear_columns(self) -> Floats:
        """The `named_columns` as one array, shape (parameters, rows)."""
        return np.array(list(self.named_columns.values()))
