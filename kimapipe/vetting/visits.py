"""Which visits of Gaia, and which nights of velocities, favour an orbit most."""

import numpy as np

from kimapipe.data import Floats, Ints
from kimapipe.model.datasets import AlongScan, RadialVelocities
from kimapipe.model.specification import Specification
from kimapipe.vetting.evidence import Fitted

Visited = AlongScan | RadialVelocities


def _visit_of(dataset: Visited) -> Ints:
    """That of each row of a `dataset`, shape (rows,). Velocities have a row for each night."""
    return dataset.visit if isinstance(dataset, AlongScan) else np.arange(len(dataset))


def _misfit(fit: Fitted, dataset: Visited) -> Floats:
    """-2 ln L of each visit of a `dataset` at the best values of a `fit`, less a constant."""
    visit, residuals = _visit_of(dataset), fit.residuals(dataset)
    weight = dataset.errors(fit.best) ** -2
    shared = fit.best["visit_jitter"] ** 2 if isinstance(dataset, AlongScan) else 0
    own = np.bincount(visit, weight * residuals**2 - np.log(weight))
    total, spread = np.bincount(visit, weight * residuals), np.bincount(visit, weight)
    return own - shared * total**2 / (1 + shared * spread) + np.log1p(shared * spread)


def without_best_visits(orbit: Fitted, null: Fitted, count: int) -> Specification | None:
    """The model of an `orbit` without the `count` visits that favour it most over its `null`.

    None if that leaves one of the datasets empty.
    """
    spec = orbit.spec
    datasets = [each for each in spec.datasets if isinstance(each, Visited)]
    favour = [_misfit(null, each) - _misfit(orbit, each) for each in datasets]
    dropped = np.argsort(-np.concatenate(favour))[:count]
    for dataset, own in zip(datasets, favour, strict=True):
        kept = ~np.isin(_visit_of(dataset), dropped)
        if not kept.any():
            return None
        spec, dropped = spec.with_dataset(dataset.with_rows(kept)), dropped - len(own)
    return spec
