"""Bayesian model comparison and orbit search for Gaia DR4 epoch astrometry.

The names exported here are the whole public Python interface. They are imported on first use, so
that the workflow's jobs start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kimapipe.version import VERSION

if TYPE_CHECKING:
    from kimapipe.api.examples import read_example
    from kimapipe.api.fits import Fit, Verdict, fit_variant, vet_target
    from kimapipe.api.predictions import predict
    from kimapipe.data import Target
    from kimapipe.errors import FitError, InputError
    from kimapipe.model.components.base import Component
    from kimapipe.model.dataset import Dataset
    from kimapipe.model.guesses import Guesses
    from kimapipe.model.parameters import Quantity
    from kimapipe.summary.result import FitResult
    from kimapipe.survey.load import load_samples
    from kimapipe.targets.notebook import read_target, read_targets
    from kimapipe.variants.variant import Variant

__version__ = VERSION
__all__ = [
    "Component",
    "Dataset",
    "Fit",
    "FitError",
    "FitResult",
    "Guesses",
    "InputError",
    "Quantity",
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
    "Component": "api.extending",
    "Dataset": "api.extending",
    "Guesses": "api.extending",
    "Quantity": "api.extending",
    "FitError": "errors",
    "FitResult": "summary.result",
    "InputError": "errors",
    "Target": "data",
    "Variant": "variants.variant",
    "load_samples": "survey.load",
    "predict": "api.predictions",
    "read_example": "api.examples",
    "read_target": "targets.notebook",
    "read_targets": "targets.notebook",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'kimapipe' has no attribute {name!r}")
    return getattr(import_module(f"kimapipe.{_HOMES.get(name, 'api.fits')}"), name)


def __dir__() -> list[str]:
    return __all__
