"""Bayesian model comparison and orbit search for Gaia DR4 epoch astrometry.

The names exported here are the whole public Python interface. They are imported on first use, so
that the workflow's jobs start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kimapipe.version import VERSION

if TYPE_CHECKING:
    from kimapipe.api import Fit, Verdict, fit_variant, vet_target
    from kimapipe.data import Target
    from kimapipe.errors import FitError, InputError
    from kimapipe.examples import read_example
    from kimapipe.fit.result import FitResult
    from kimapipe.model.variant import Variant
    from kimapipe.predictions import predict
    from kimapipe.read.notebook import read_target, read_targets
    from kimapipe.survey.load import load_samples

__version__ = VERSION
__all__ = [
    "Fit",
    "FitError",
    "FitResult",
    "InputError",
    "Target",
    "Variant",
    "Verdict",
    "fit_variant",
    "load_samples",
    "predict",
    "read_example",
    "read_target",
    "read_targets",
    "vet_target",
]

_HOMES = {
    "FitError": "errors",
    "FitResult": "fit.result",
    "InputError": "errors",
    "Target": "data",
    "Variant": "model.variant",
    "load_samples": "survey.load",
    "predict": "predictions",
    "read_example": "examples",
    "read_target": "read.notebook",
    "read_targets": "read.notebook",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'kimapipe' has no attribute {name!r}")
    return getattr(import_module(f"kimapipe.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
