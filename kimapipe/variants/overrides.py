"""The priors that users write: which names exist, and whether each prior is possible."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator

from kimapipe.model.kind import data_kinds
from kimapipe.model.parameters import Quantity, checked_prior
from kimapipe.model.register import COMPONENTS
from kimapipe.model.signal import ELEMENTS
from kimapipe.settings import suggestion

_KNOWN_KEY = re.compile(r"known[1-9]\d*\.(.*)")
_OF_KNOWN = (*ELEMENTS, "semi_amplitude")


def all_quantities() -> dict[str, Quantity]:
    """Every quantity that takes a prior, by name."""
    of_components = (quantity for each in COMPONENTS for quantity in each.quantities)
    of_noise = (quantity for kind in data_kinds().values() for quantity in kind.noise_quantities())
    return {quantity.name: quantity for quantity in (*of_components, *of_noise)}


def _switches() -> dict[str, tuple[str, ...]]:
    """The keys among the priors that take a word, each with its choices."""
    return {key: words for each in COMPONENTS for key, words in each.switches.items()}


def quantity_of(key: str) -> Quantity:
    """The quantity that a `key` such as `pmra`, `known1.period` or `rv_jitter.HPF` sets."""
    quantities = all_quantities()
    whole = quantities.get(key.partition(".")[0])
    if whole and whole.per_instrument:
        return whole
    known = _KNOWN_KEY.fullmatch(key)
    name, choices = (known[1], _OF_KNOWN) if known else (key, (*quantities, *_switches()))
    if name not in choices:
        raise ValueError(f"no parameter is called {name!r}; {suggestion(name, choices)}")
    return quantities[name]


def may_go_unused(key: str) -> bool:
    """Whether it takes a target's instruments, and the preset, to tell if a `key` is of use."""
    if key in _switches():
        return False
    return quantity_of(key).per_instrument or quantity_of(key).is_conditional


def _checked_overrides(given: Any) -> Any:
    """The priors `given` by key, as text. ValueError names the one at fault."""
    if not isinstance(given, Mapping):
        return given
    overrides = {str(key): str(text) for key, text in given.items()}
    for key, text in overrides.items():
        if words := _switches().get(key):
            if text not in words:
                raise ValueError(f"{key} must be {' or '.join(map(repr, words))}, not {text!r}")
            continue
        quantity = quantity_of(key)
        try:
            checked_prior(quantity, text)
        except ValueError as error:
            raise ValueError(f"prior of {key}, {text!r}: {error}") from None
    return overrides


def _checked_elements(given: Any) -> Any:
    """The priors `given` to a known object, which are of its elements alone, as text."""
    if isinstance(given, Mapping):
        for key in given:
            quantity_of(f"known1.{key}")
    return _checked_overrides(given)


PriorOverrides = Annotated[dict[str, str], BeforeValidator(_checked_overrides)]
KnownObjectPriors = Annotated[dict[str, str], BeforeValidator(_checked_elements)]
