"""A hash of exactly what decides a fit's result, under which the result can be reused."""

import hashlib
import json
from dataclasses import fields
from typing import Any

import numpy as np

from kimapipe.data import Target
from kimapipe.fit.settings import FitSettings
from kimapipe.model.presets import BASELINE_KEY, checked_prior

# Raise this when a change makes earlier results wrong; every stored fit is then redone.
ALGORITHM_VERSION = 1


def fingerprint(target: Target, settings: FitSettings) -> str:
    variant = settings.variant
    # Defaults are left out of the variant, so that adding a part to the model refits nothing.
    unused = {"max_seconds", "dnest4_steps"} if settings.engine == "native" else {"max_seconds"}
    described: list[Any] = [
        ALGORITHM_VERSION,
        target.target_id,
        settings.model_dump(include={"name", "preset", "seed", "engine"}),
        variant.model_dump(exclude={"priors"}, exclude_defaults=True),
        settings.sampler.model_dump(exclude=unused),
        {
            key: text if key == BASELINE_KEY else repr(checked_prior(key, text))
            for key, text in settings.priors.items()
            if variant.has_parameter(key)
        },
        len(target.transits),
    ]
    if variant.family == "keplerian":
        described += [target.star_mass, target.star_mass_err, settings.limits.model_dump()]
    digest = hashlib.sha256(json.dumps(described, sort_keys=True).encode())
    astrometry = target.ccds if variant.per_ccd else target.transits
    for table in (astrometry, target.velocities if variant.rv else None):
        for field in fields(table) if table else ():
            if field.default is None:
                continue
            column = getattr(table, field.name)
            digest.update(
                column.tobytes() if isinstance(column, np.ndarray) else repr(column).encode()
            )
    return digest.hexdigest()[:32]
