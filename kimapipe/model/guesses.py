"""How components and datasets tell the search where to look."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from kimapipe.data import Floats, Values
from kimapipe.model.terms import Priors

if TYPE_CHECKING:
    from kimapipe.model.dataset import Dataset, Unexplained
    from kimapipe.model.specification import Specification

PEAKS_KEPT = 8  # more miss fewer modes, and each costs an annealing


class Guesses(NamedTuple):
    """Places where a component's posterior may lie: arrays of shape (guesses,), by parameter.

    The search ranks them by their likelihood, and climbs from the best few that lie apart.
    """

    values: Values
    # How far off each value may be, in the parameter's unit. Without one, as far as the prior.
    widths: Values
    kept: int = PEAKS_KEPT  # the most of them to climb from


class Probe(Protocol):
    """A model as one of its components varies, while the rest stays at a known mode."""

    spec: Specification
    rng: np.random.Generator
    # Whether this is the true model, and not the search model with its freer linear terms.
    is_exact: bool
    gain: float  # in ln Z, that the component has been seen to add at this mode; else 0

    @property
    def priors(self) -> Priors:
        """Every prior by name, with those of the auxiliary parameters such as an orbit's size."""

    @property
    def sampled(self) -> list[str]:
        """The names of the component's own parameters that can be varied."""

    @property
    def point(self) -> Mapping[str, float]:
        """The parameters at the mode, by name."""

    def spread(self, name: str) -> float:
        """The mode's width in the sampled parameter `name`, as a share of its prior."""

    def unexplained(self, dataset: Dataset) -> Unexplained:
        """What the other components leave of a `dataset` at the mode."""

    def residuals(self, values: Values) -> Floats:
        """What the model leaves with some parameters at these `values`; shape (points, rows).

        They are in standard errors, and the linear terms are fitted anew.
        """

    def ln_likelihood(self, values: Values) -> Floats:
        """The log-likelihood with some parameters moved to these `values`, shape (points,)."""


def guesses_in_priors(probe: Probe, levels: Values, shares: Sequence[Floats | float]) -> Guesses:
    """Guesses at quantiles of a `probe`'s priors.

    `levels` has the probabilities, shape (guesses,), by parameter. `shares` has each parameter's
    width, as a share of its prior.
    """
    values = {name: probe.priors[name].quantile(level) for name, level in levels.items()}
    widths = {
        name: share / np.exp(probe.priors[name].ln_pdf(values[name]))
        for name, share in zip(levels, shares, strict=True)
    }
    return Guesses(values, widths)
