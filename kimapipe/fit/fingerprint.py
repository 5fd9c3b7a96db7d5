"""A hash of exactly what decides a fit's result, under which the result can be reused."""

import hashlib
import json
from dataclasses import fields
from typing import Any

import numpy as np

from kimapipe.data import Target
from kimapipe.fit.settings import FitSettings
from kimapipe.model.presets import (
    BASELINE_KEY,
    ELEMENTS,
    HARMONICS,
    THIELE_INNES,
    checked_prior,
    quantity_of,
)
from kimapipe.model.variant import Variant

# Raise this when a change makes earlier results wrong; every stored fit is then redone.
ALGORITHM_VERSION = 1


def _applies(key: str, variant: Variant) -> bool:
    """Whether the variant has the parameter that a prior's key names."""
    name = quantity_of(key)
    if key.startswith("known"):
        return int(key.removeprefix("known").partition(".")[0]) <= len(variant.known_objects)
    if name in ELEMENTS or name in THIELE_INNES:
        wanted = "thiele_innes" if name in THIELE_INNES else "geometric"
        return variant.keplerians > 0 and (
            name in ELEMENTS[:3] or variant.parametrisation == wanted
        )
    needs = {
        "accel": variant.baseline >= 7,
        "jerk": variant.baseline == 9,
        "nu": variant.likelihood == "student_t",
        "rv": variant.rv,
        **{f"scan{k}": index < variant.harmonics for index, k in enumerate(HARMONICS)},
    }
    return needs.get(name.partition("_")[0], True)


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
            if _applies(key, variant)
        },
        len(target.transits),
    ]
    if variant.family == "keplerian":
        described += [target.star_mass, target.star_mass_err, settings.limits.model_dump()]
    digest = hashlib.sha256(json.dumps(described, sort_keys=True).encode())
    astrometry = target.ccds if variant.per_ccd else target.transits
    for table in (astrometry, target.velocities if variant.rv else None):
        for field in fields(table) if table else ():
            column = getattr(table, field.name)
            digest.update(
                column.tobytes() if isinstance(column, np.ndarray) else repr(column).encode()
            )
    return digest.hexdigest()[:32]
