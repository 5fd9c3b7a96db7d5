"""The priors that users write: which names exist, and whether each prior is possible."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator

from kimapipe.model.components.base import KINDS
from kimapipe.model.components.baseline import BASELINE_KEY
from kimapipe.model.components.velocities import SYSTEMIC
from kimapipe.model.datasets import NOISE_QUANTITIES
from kimapipe.model.parameters import Quantity, checked_prior
from kimapipe.model.signal import ELEMENTS
from kimapipe.settings import suggestion

_KNOWN_KEY = re.compile(r"known[1-9]\d*\.(.*)")


def all_quantities() -> dict[str, Quantity]:
    """Every quantity that takes a prior, by name."""
    of_components = (quantity for kind in KINDS for quantity in kind.quantities)
    return {quantity.name: quantity for quantity in (*of_components, *NOISE_QUANTITIES)}


def quantity_of(key: str) -> Quantity:
    """The quantity that a `key` such as `pmra`, `known1.period` or `rv_jitter.HPF` sets."""
    quantities = all_quantities()
    whole = quantities.get(key.partition(".")[0])
    if whole and whole.per_instrument:
        return whole
    known = _KNOWN_KEY.fullmatch(key)
    name, choices = (known[1], ELEMENTS) if known else (key, (*quantities, BASELINE_KEY))
    if name not in choices:
        raise ValueError(f"no parameter is called {name!r}; {suggestion(name, choices)}")
    return quantities[name]


def names_instruments(key: str) -> bool:
    """Whether it takes a target's instruments, and the preset, to tell if a `key` is of use."""
    return key != BASELINE_KEY and (quantity_of(key).per_instrument or key == SYSTEMIC.name)


def _checked_overrides(given: Any) -> Any:
    """`given`, a mapping from keys to priors, as text. ValueError names the one at fault."""
    if not isinstance(given, Mapping):
        return given
    overrides = {str(key): str(text) for key, text in given.items()}
    for key, text in overrides.items():
        if key == BASELINE_KEY:
            if text not in ("data", "preset"):
                raise ValueError(f"{BASELINE_KEY} must be 'data' or 'preset', not {text!r}")
            continue
        quantity = quantity_of(key)
        try:
            checked_prior(quantity, text)
        except ValueError as error:
            raise ValueError(f"prior of {key}, {text!r}: {error}") from None
    return overrides


def _checked_elements(given: Any) -> Any:
    """The same for the priors `given` to a known object, which are of its elements alone."""
    if isinstance(given, Mapping):
        for key in given:
            quantity_of(f"known1.{key}")
    return _checked_overrides(given)


PriorOverrides = Annotated[dict[str, str], BeforeValidator(_checked_overrides)]
KnownObjectPriors = Annotated[dict[str, str], BeforeValidator(_checked_elements)]
