"""The classes from which users make components and kinds of data of their own."""

import kimapipe.variants.variant  # noqa: F401, so that the built-in names are taken first
from kimapipe.model.components.base import Component
from kimapipe.model.dataset import Dataset
from kimapipe.model.guesses import Guesses
from kimapipe.model.parameters import Quantity

__all__ = ["Component", "Dataset", "Guesses", "Quantity"]
