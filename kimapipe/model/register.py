"""The register of the classes of components and of data, which join it as they are defined."""

from typing import Any

from kimapipe.model.parameters import Quantity

COMPONENTS: list[Any] = []
KINDS: list[Any] = []
_NAMES_IN_USE: set[str] = set()  # of kimapipe's own classes ...
_QUANTITIES_IN_USE: set[str] = set()  # ... and of their quantities


def is_built_in(cls: type) -> bool:
    """Whether a class `cls` is kimapipe's own."""
    return cls.__module__.startswith("kimapipe.")


def register(classes: list[Any], cls: Any, quantities: Any) -> None:
    """Add the class `cls` with its `quantities` to some `classes`, unless it takes a name in use.

    A user's class may take the name of an earlier one, as when a notebook's cell is run again.
    """
    if isinstance(quantities, Quantity) or not all(isinstance(x, Quantity) for x in quantities):
        raise TypeError(f"the quantities of {cls.__name__} must be a tuple: (Quantity(...),)")
    names = {quantity.name for quantity in quantities}
    if is_built_in(cls):
        _NAMES_IN_USE.update(filter(None, [cls.name]))
        _QUANTITIES_IN_USE.update(names)
    elif cls.name in _NAMES_IN_USE:
        raise ValueError(f"{cls.__name__} has the built-in name {cls.name!r}; choose another")
    elif taken := sorted(names & _QUANTITIES_IN_USE):
        raise ValueError(f"{cls.__name__} has a quantity {taken[0]!r}, as kimapipe has; rename it")
    classes.append(cls)
