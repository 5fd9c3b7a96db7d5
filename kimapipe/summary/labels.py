"""Label interchangeable orbits consistently across samples, the most significant first."""

from collections.abc import Collection
from itertools import permutations

import numpy as np

from kimapipe.data import Floats, Ints, Values, rows_of
from kimapipe.model.components.base import Component
from kimapipe.model.model import Model
from kimapipe.model.parameters import of_orbit
from kimapipe.model.specification import Specification
from kimapipe.model.terms import ORBIT_COLUMNS
from kimapipe.sample._weights import resample
from kimapipe.summary import tuning


def strengths(spec: Specification, values: Values, part: Component) -> Floats:
    """The chi² of the signal of one `part` of `spec`, less what the linear terms could absorb.

    `values` is a sample with its angles, shape (samples,); so is the result.
    """
    errors = spec.errors({each.name: np.median(values[each.name]) for each in spec.noise_priors})
    whitened = spec.signal({name: x[:, None] for name, x in values.items()}, [part]) / errors
    absorbed = np.linalg.qr((spec.linear_columns() / errors).T)[0]
    return np.sum(whitened**2, axis=1) - np.sum((whitened @ absorbed) ** 2, axis=1)


def _best_order(features: Floats, labelled: Floats) -> Ints:
    """Match each sample's orbits to the labels, each a Cauchy density in ln P and ln a0.

    `features` are to be matched, and `labelled` ones define the labels. Both have shape (features,
    orbits, samples), and the result (labels, samples).
    """
    centre = np.median(labelled, axis=2, keepdims=True)
    width = np.median(np.abs(labelled - centre), axis=2, keepdims=True) + 1e-9
    labels = np.arange(features.shape[1])
    orders = np.array(list(permutations(labels)))
    best = []
    for start in range(0, features.shape[2], tuning.MATCHED_AT_ONCE):
        chunk = features[:, None, :, start : start + tuning.MATCHED_AT_ONCE]
        misfit = 1 + ((chunk - centre[:, :, None]) / width[:, :, None]) ** 2
        cost = np.log(misfit[0] * misfit[1])
        totals = np.zeros((len(orders), cost.shape[2]))
        for label in labels:
            totals += cost[label, orders[:, label]]
        best.append(totals.argmin(axis=0))
    return orders.T[:, np.concatenate(best)]


class Labels:
    """The periods and sizes that go with each orbit's label, learnt from a few samples."""

    def __init__(
        self, model: Model, values: Values, weights: Floats, rng: np.random.Generator
    ) -> None:
        """Learn the labels from a `model`'s `values` and `weights`, shape (samples,), by `rng`."""
        orbits = model.spec.blind_orbits
        self._numbers, self._sizes = [each.number for each in orbits], [x.size for x in orbits[:1]]
        if len(self._numbers) < 2:
            return
        chosen = resample(weights, tuning.PILOT_SIZE, rng)
        pilot = model.orient(rows_of(values, chosen), rng)
        strength = np.array([strengths(model.spec, pilot, orbit) for orbit in orbits])
        features, order = self._features(pilot), np.argsort(-strength, axis=0)
        for _ in range(tuning.LABEL_ROUNDS):
            labelled = np.take_along_axis(features, order[None], axis=1)
            order = _best_order(features, labelled)
        rank = np.argsort(-np.median(np.take_along_axis(strength, order, axis=0), axis=1))
        self._labelled = labelled[:, rank]

    def _features(self, values: Values) -> Floats:
        """ln P and the ln of the size of a sample's `values`, shape (2, orbits, samples)."""
        rows = [[values[f"{name}_{n}"] for n in self._numbers] for name in ("period", *self._sizes)]
        return np.log(np.array(rows) + 1e-12)

    def apply(self, values: Values, only: Collection[str] = ORBIT_COLUMNS) -> Values:
        """A sample's `values` with the blind orbits exchanged, so each label has one signal.

        `only` limits the work to the orbits' parameters of those names.
        """
        relabelled = dict(values)
        if len(self._numbers) < 2:
            return relabelled
        order = _best_order(self._features(values), self._labelled)
        for label in only:
            names = [of_orbit(label, n) for n in self._numbers]
            if names[0] in values:
                columns = np.stack([values[name] for name in names])[
                    order, np.arange(order.shape[1])
                ]
                relabelled.update(zip(names, columns, strict=True))
        return relabelled
