"""Fitting one target at a time, for notebooks."""

import warnings
from collections.abc import Mapping
from typing import Any

from kimapipe.config import Config
from kimapipe.data import Target
from kimapipe.errors import FitError
from kimapipe.fit.result import FitResult
from kimapipe.fit.settings import Engine
from kimapipe.fit.target import fit_target
from kimapipe.model.variant import Variant
from kimapipe.sample.dnest4_engine import require_dnest4
from kimapipe.settings import validated

Section = Mapping[str, Any]


def fit_variant(
    target: Target,
    variant: str | Variant = "kep1",
    *,
    priors: str | Section = "survey",
    seed: int = 0,
    engine: Engine = "native",
    sampler: Section | None = None,
    limits: Section | None = None,
) -> FitResult:
    """Fit a built-in variant, by name, or a `Variant` of your own.

    The keywords take what the configuration's keys of the same names take, and a built-in variant
    gives the very numbers that a survey does. Raises FitError if no fit can be made, and warns if
    it has not converged.
    """
    name = variant if isinstance(variant, str) else "custom"
    settings = {
        "variants": [name],
        "custom_variants": {} if isinstance(variant, str) else {name: variant},
        "priors": priors,
        "seed": seed,
        "engine": engine,
        "sampler": dict(sampler or {}),
        "limits": dict(limits or {}),
    }
    config = validated(Config, settings, "fit_variant")
    if engine == "dnest4":
        require_dnest4()
    result = fit_target(target, config.fit_settings(name, config.fitted[name]))
    if result.status != "ok":
        error = FitError(f"{name} of {target.target_id} {result.status}: {result.reason}")
        if result.traceback:
            error.add_note(result.traceback)
        raise error
    if "not_converged" in result.flags:
        budget = "max_calls" if engine == "native" else "dnest4_steps"
        message = f"{name} of {target.target_id} has not converged; raise sampler['{budget}']"
        warnings.warn(message, stacklevel=2)
    return result
