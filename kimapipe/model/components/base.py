"""What every component of a model provides."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from kimapipe.data import Floats, Target, Values
from kimapipe.model.datasets import AlongScan, Dataset
from kimapipe.model.layout import Layout
from kimapipe.model.parameters import Parameter, PriorChoice, Quantity
from kimapipe.model.priors import Prior
from kimapipe.model.terms import Priors

# From the least specific claim to the most. `single` claims no signal.
Family = Literal["single", "acceleration", "scan_angle", "keplerian"]

# Parameters by name: numbers, or arrays of shape (samples, 1).
Point = Mapping[str, Any]

KINDS: list[type["Component"]] = []


class Guesses(NamedTuple):
    """Where a component's posterior may lie: arrays of shape (guesses,), by parameter."""

    values: Values
    widths: Values  # how far off each value may be, in the parameter's unit


class Unexplained(NamedTuple):
    """What the other components leave of a dataset. Both have shape (rows,), in its unit."""

    residuals: Floats
    errors: Floats  # with the jitter


@dataclass(frozen=True)
class Component:
    """One term of a model. Its fields, which enter a fit's fingerprint, hold its settings.

    A linear component gives `columns`. A nonlinear one sets `is_linear` to False and gives
    `signal`. Everything else has a default.
    """

    name: ClassVar[str] = ""  # by which a variant's `components` asks for it, if it can
    family: ClassVar[Family] = "single"
    quantities: ClassVar[tuple[Quantity, ...]] = ()  # all that its parameters can be
    acts_on: ClassVar[type[Dataset]] = AlongScan
    is_linear: ClassVar[bool] = True
    # The title and abscissa of its panel in the figure of a fit; no title, no panel.
    title: ClassVar[str] = ""
    plotted_against: ClassVar[Literal["time", "scan_angle"]] = "time"

    def __init_subclass__(cls) -> None:
        KINDS.append(cls)

    @property
    def own_quantities(self) -> tuple[Quantity, ...]:
        """Those of `quantities` that it has with its present settings."""
        return self.quantities

    def for_target(self, target: Target, datasets: Sequence[Any]) -> Self | None:
        """The component as it applies to a `target` and the `datasets` that it acts on, or None."""
        return self

    def takes(self, key: str) -> bool:
        """Whether a user's prior whose name is `key` concerns it."""
        return key.partition(".")[0] in {each.name for each in self.own_quantities}

    def priors(self, choice: PriorChoice, datasets: Sequence[Any]) -> dict[Parameter, Prior]:
        """Its parameters and their priors, under a `choice`, on the `datasets` that it acts on."""
        return choice.priors(*self.own_quantities)

    def transits_needed(self, datasets: Sequence[Any]) -> int:
        """How many of its parameters the transits must determine, given all the `datasets`."""
        return len(self.own_quantities) if issubclass(AlongScan, self.acts_on) else 0

    def columns(self, dataset: Any) -> dict[str, Floats]:
        """Its signal in a `dataset` per unit of each linear parameter, each of shape (rows,)."""
        return {}

    def signal(self, point: Point, dataset: Any) -> Floats:
        """What it adds to a `dataset` at a `point`, shape (rows,) or (samples, rows)."""
        columns = self.columns(dataset).items()
        return sum(
            (point[name] * x for name, x in columns if name in point), np.zeros(len(dataset))
        )

    def needs(self, datasets: Sequence[Any]) -> tuple[str, ...]:
        """The parameters of other components that its signal in the `datasets` depends on."""
        return ()

    def lay_out(self, layout: Layout, datasets: Sequence[Any]) -> None:
        """Describe it to the kernel's `layout`, for the `datasets` that it acts on."""
        for dataset in datasets:
            if self.is_linear:
                layout.add_columns(dataset, self.columns(dataset))
            else:
                own = [quantity.name for quantity in self.own_quantities]
                layout.add_numpy_signal(dataset, self.signal, own, self.needs(datasets))

    def guesses(self, dataset: Any, unexplained: Unexplained, priors: Priors) -> Guesses | None:
        """Starting points from what is `unexplained` in its first `dataset`, the best first.

        `priors` has every parameter's, by name. With None the search draws from those.
        """
        return None

    def derived(self, values: Values, datasets: Sequence[Any]) -> dict[Parameter, Floats]:
        """What follows from a sample's `values`, shape (samples,), fitted to the `datasets`."""
        return {}

    def flags(self, draws: Values, datasets: Sequence[Any]) -> set[str]:
        """Warnings on equally weighted posterior `draws`, shape (samples,), of the `datasets`."""
        return set()


def optional_components() -> dict[str, type[Component]]:
    """The components that a variant can ask for, by name."""
    return {kind.name: kind for kind in KINDS if kind.name}
