"""Which visits, such as those of Gaia or the nights of a spectrograph, favour an orbit most."""

import numpy as np

from kimapipe.model.specification import Specification
from kimapipe.vetting.evidence import Fitted


def without_best_visits(orbit: Fitted, null: Fitted, count: int) -> Specification | None:
    """The model of an `orbit` without the `count` visits that favour it most over its `null`.

    None if that leaves one of the datasets empty.
    """
    spec = orbit.spec
    visits = {each: each.visit for each in spec.datasets if each.visit is not None}
    favour = [
        each.deviance(null.residuals(each), null.best)
        - each.deviance(orbit.residuals(each), orbit.best)
        for each in visits
    ]
    dropped = np.argsort(-np.concatenate(favour))[:count]
    for (dataset, visit), own in zip(visits.items(), favour, strict=True):
        kept = ~np.isin(visit, dropped)
        if not kept.any():
            return None
        spec, dropped = spec.with_dataset(dataset.with_rows(kept)), dropped - len(own)
    return spec
