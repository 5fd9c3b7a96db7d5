"""A hash of all that decides a fit's result, under which the result can be reused.

It covers the code too, so no correction can leave a stored result standing.
"""

import hashlib
import json

from kimapipe.fit.settings import FitSettings
from kimapipe.model.specification import Specification
from kimapipe.simd import _source
from kimapipe.version import source_digest

# The Python code between a specification and its result. `make lint` keeps the rest out of it.
_STEPS = ("sample", "model", "datasets", "search", "evidence", "summary", "limits", "fit")


def fitting_code() -> list[str]:
    """Hashes of the compiled and of the Python code that a fit runs."""
    patterns = ("data.py", *(f"{step}/**/*.py" for step in _STEPS))
    return [_source.DIGEST, source_digest(*patterns, but="figures.py")]


def fingerprint(target_id: str, spec: Specification, settings: FitSettings) -> str:
    """The hash of the fit of the target `target_id`, resolved into `spec`, under `settings`."""
    unused = {"max_seconds", "dnest4_steps"} if settings.engine == "native" else {"max_seconds"}
    described = [
        fitting_code(),
        spec.digest,
        target_id,
        settings.model_dump(include={"name", "seed", "engine", "plugin_digest"}),
        settings.sampler.model_dump(exclude=unused),
        settings.limits.model_dump() if spec.blind_orbits else None,
    ]
    return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()[:32]
