"""Users' own components and kinds of data: the mistakes in them that can be told without data."""

import inspect
from collections.abc import Iterable
from typing import Any, get_args

from kimapipe.model.components.base import Component, Family, component_classes
from kimapipe.model.dataset import Dataset
from kimapipe.model.kind import data_kinds, kind_classes
from kimapipe.model.parameters import Quantity
from kimapipe.settings import suggestion


def is_built_in(cls: type) -> bool:
    """Whether a class `cls` is kimapipe's own."""
    return cls.__module__.startswith("kimapipe.")


def check_extensions(kinds: Iterable[type[Dataset]], components: Iterable[type[Component]]) -> None:
    """Raise ValueError if a user's class among the `kinds` or the `components` is at fault."""
    for kind in (kind for kind in kinds if not is_built_in(kind)):
        if inspect.isabstract(kind):
            raise ValueError(f"{kind.__name__} has no method orbit_signal; give it one")
        _check_names(kind, kind.noise_quantities())
    for part in (part for part in components if not is_built_in(part)):
        if part.family not in get_args(Family):
            hint = suggestion(str(part.family), get_args(Family))
            raise ValueError(f"{part.__name__} has the unknown family {part.family!r}; {hint}")
        if not any(map(part.applies_to, data_kinds().values())):
            hint = suggestion(str(part.acts_on), data_kinds())
            raise ValueError(f"{part.__name__} acts on the unknown data {part.acts_on!r}; {hint}")
        _check_names(part, part.quantities)


def _check_names(cls: type[Dataset] | type[Component], quantities: Any) -> None:
    """Raise ValueError if a user's class `cls`, or one of its `quantities`, has a name in use."""
    if isinstance(quantities, Quantity) or not all(isinstance(x, Quantity) for x in quantities):
        raise ValueError(
            f"the quantities of {cls.__name__} must be a tuple, as in (Quantity(...),)"
        )
    parts = list(filter(is_built_in, component_classes()))
    kinds = list(filter(is_built_in, kind_classes()))
    names = [part.name for part in parts] + [kind.name for kind in kinds]
    if cls.name and cls.name in names:
        raise ValueError(f"{cls.__name__} has the built-in name {cls.name!r}; choose another")
    built_in = [each for part in parts for each in part.quantities]
    built_in += [each for kind in kinds for each in kind.noise_quantities()]
    for quantity in quantities:
        if any(quantity.name == other.name for other in built_in):
            raise ValueError(
                f"{cls.__name__} has a quantity {quantity.name!r}, as kimapipe has; rename it"
            )
