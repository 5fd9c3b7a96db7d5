"""Label interchangeable orbits consistently across samples, the most significant first."""

from collections.abc import Collection
from itertools import permutations

import numpy as np

from kimapipe.data import Floats, Ints, Values
from kimapipe.model import signal
from kimapipe.model.model import Model, split_name
from kimapipe.model.presets import ELEMENTS
from kimapipe.sample.weights import resample

PILOT_SIZE = 128
ROUNDS = 3
CHUNK = 4096  # samples matched at a time, since each needs a cost for every label and orbit


def _strengths(model: Model, values: Values, n: int) -> Floats:
    """The chi² of orbit n's signal, less what the baseline could absorb of it."""
    observations = model.observations
    psi = observations.astrometry.psi_rad
    orbit = signal.Orbit(*(values[f"{name}_{n}"][:, None] for name in ELEMENTS))
    rows = [signal.along_scan(signal.orbit_on_sky(orbit, observations.time_jd[: len(psi)]), psi)]
    if observations.velocities:
        parallax = values["parallax"][:, None]
        rows.append(signal.radial_velocity(orbit, parallax, observations.time_jd[len(psi) :]))
    sigma = np.sqrt(observations.variance)
    for group in observations.noise:
        sigma[group.rows] = np.hypot(sigma[group.rows], np.median(values[group.jitter]))
    whitened = np.hstack(rows) / sigma
    absorbed = np.linalg.qr((np.array(list(observations.columns.values())) / sigma).T)[0]
    return np.sum(whitened**2, axis=1) - np.sum((whitened @ absorbed) ** 2, axis=1)


def _best_order(features: Floats, labelled: Floats) -> Ints:
    """Match each sample's orbits to the labels, each a Cauchy density in ln P and ln a0.

    Both arrays are (feature, orbit, sample); the result is (label, sample).
    """
    centre = np.median(labelled, axis=2, keepdims=True)
    width = np.median(np.abs(labelled - centre), axis=2, keepdims=True) + 1e-9
    labels = np.arange(features.shape[1])
    orders = np.array(list(permutations(labels)))
    best = []
    for start in range(0, features.shape[2], CHUNK):
        chunk = features[:, None, :, start : start + CHUNK]
        misfit = 1 + ((chunk - centre[:, :, None]) / width[:, :, None]) ** 2
        cost = np.log(misfit[0] * misfit[1])
        totals = np.zeros((len(orders), cost.shape[2]))
        for label in labels:
            totals += cost[label, orders[:, label]]
        best.append(totals.argmin(axis=0))
    return orders.T[:, np.concatenate(best)]


class Labels:
    """What each label of a posterior looks like, learnt from a few of its samples."""

    def __init__(
        self, model: Model, values: Values, weights: Floats, rng: np.random.Generator
    ) -> None:
        self._numbers = range(model.known + 1, model.orbits + 1)
        if len(self._numbers) < 2:
            return
        chosen = resample(weights, PILOT_SIZE, rng)
        pilot = model.orient({name: column[chosen] for name, column in values.items()}, rng)
        strength = np.array([_strengths(model, pilot, n) for n in self._numbers])
        features, order = self._features(pilot), np.argsort(-strength, axis=0)
        for _ in range(ROUNDS):
            labelled = np.take_along_axis(features, order[None], axis=1)
            order = _best_order(features, labelled)
        rank = np.argsort(-np.median(np.take_along_axis(strength, order, axis=0), axis=1))
        self._labelled = labelled[:, rank]

    def _features(self, values: Values) -> Floats:
        rows = [[values[f"{name}_{n}"] for n in self._numbers] for name in ("period", "a0")]
        return np.log(np.array(rows) + 1e-12)

    def apply(self, values: Values, only: Collection[str] = ()) -> Values:
        """The samples with their free orbits exchanged so that each label follows one signal.

        `only` limits the work to the orbits' parameters of those names.
        """
        relabelled = dict(values)
        if len(self._numbers) < 2:
            return relabelled
        order = _best_order(self._features(values), self._labelled)
        for stem, number in map(split_name, values):
            if number == self._numbers[0] and (stem in only or not only):
                names = [f"{stem}_{n}" for n in self._numbers]
                columns = np.stack([values[name] for name in names])[
                    order, np.arange(order.shape[1])
                ]
                relabelled.update(zip(names, columns, strict=True))
        return relabelled
