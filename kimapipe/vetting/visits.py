"""Which visits, such as those of Gaia or the nights of a spectrograph, favour an orbit most."""

import numpy as np

from kimapipe.data import Floats, Ints
from kimapipe.model.dataset import Dataset
from kimapipe.model.specification import Specification
from kimapipe.vetting.evidence import Fitted


def _misfit(fit: Fitted, dataset: Dataset, visit: Ints) -> Floats:
    """-2 ln L of each `visit` of a `dataset` at the best values of a `fit`, less a constant."""
    residuals = fit.residuals(dataset)
    weight = dataset.errors(fit.best) ** -2
    shared = dataset.visit_jitter(fit.best) ** 2
    own = np.bincount(visit, weight * residuals**2 - np.log(weight))
    total, spread = np.bincount(visit, weight * residuals), np.bincount(visit, weight)
    return own - shared * total**2 / (1 + shared * spread) + np.log1p(shared * spread)


def without_best_visits(orbit: Fitted, null: Fitted, count: int) -> Specification | None:
    """The model of an `orbit` without the `count` visits that favour it most over its `null`.

    None if that leaves one of the datasets empty.
    """
    spec = orbit.spec
    visits = {each: each.visit for each in spec.datasets if each.visit is not None}
    favour = [_misfit(null, *each) - _misfit(orbit, *each) for each in visits.items()]
    dropped = np.argsort(-np.concatenate(favour))[:count]
    for (dataset, visit), own in zip(visits.items(), favour, strict=True):
        kept = ~np.isin(visit, dropped)
        if not kept.any():
            return None
        spec, dropped = spec.with_dataset(dataset.with_rows(kept)), dropped - len(own)
    return spec
