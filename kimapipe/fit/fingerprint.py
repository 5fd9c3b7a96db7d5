"""A hash of exactly what decides a fit's result, under which the result can be reused."""

import hashlib
import json

from kimapipe.fit.settings import FitSettings
from kimapipe.model.specification import Specification

# Raise this when a change makes earlier results wrong; every stored fit is then redone.
ALGORITHM_VERSION = 1
DNEST4_VERSION = 2  # likewise, for the fits of that engine alone


def fingerprint(target_id: str, spec: Specification, settings: FitSettings) -> str:
    """That of the target `target_id`, resolved into `spec`, when it is fitted under `settings`."""
    unused = {"max_seconds", "dnest4_steps"} if settings.engine == "native" else {"max_seconds"}
    described = [
        ALGORITHM_VERSION,
        spec.digest,
        target_id,
        settings.model_dump(include={"name", "seed", "engine"}),
        settings.sampler.model_dump(exclude=unused),
        settings.limits.model_dump() if spec.blind_orbits else None,
        *([DNEST4_VERSION] if settings.engine == "dnest4" else []),
    ]
    return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()[:32]
