"""What every component of a model provides."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self, get_args

import numpy as np

from kimapipe.data import Floats, Target, Values
from kimapipe.errors import FitError
from kimapipe.model.guesses import Guesses, Probe, guesses_in_priors
from kimapipe.model.kind import DataKind
from kimapipe.model.layout import Layout
from kimapipe.model.parameters import Parameter, PriorChoice, Quantity
from kimapipe.model.priors import Prior
from kimapipe.model.register import COMPONENTS, register
from kimapipe.model.signal import Orbit
from kimapipe.model.terms import Priors
from kimapipe.settings import suggestion

# From the least specific claim to the most. `single` claims no signal.
Family = Literal["single", "acceleration", "scan_angle", "keplerian"]

# Parameters by name: numbers, or arrays of shape (samples, 1).
Point = Mapping[str, Any]

PRIOR_TRIALS = 4096  # for a component without guesses; they find a peak of 1e-3 of the prior


@dataclass(frozen=True)
class Component:
    """One term of a model. Subclass it to add a signal.

    Its fields, which enter a fit's fingerprint, hold its settings. A linear component gives
    `columns`. A nonlinear one sets `is_linear` to False and gives `signal`.
    Everything else has a default.
    """

    name: ClassVar[str] = ""  # by which a variant's `components` asks for it, if it can
    family: ClassVar[Family] = "single"
    quantities: ClassVar[tuple[Quantity, ...]] = ()  # all that its parameters can be
    acts_on: ClassVar[str] = "transits"  # the name of a kind of data
    switches: ClassVar[Mapping[str, tuple[str, ...]]] = {}  # keys among the priors that take a word
    is_linear: ClassVar[bool] = True
    # The title and abscissa of its panel in the figure of a fit; no title, no panel.
    title: ClassVar[str] = ""
    plotted_against: ClassVar[Literal["time", "scan_angle"]] = "time"

    def __init_subclass__(cls) -> None:
        if cls.family not in get_args(Family):
            hint = suggestion(str(cls.family), get_args(Family))
            raise ValueError(f"{cls.__name__} has the unknown family {cls.family!r}; {hint}")
        register(COMPONENTS, cls, cls.quantities)

    @classmethod
    def applies_to(cls, kind: type[DataKind]) -> bool:
        """Whether the component adds to a `kind` of data."""
        return kind.name == cls.acts_on

    @property
    def own_quantities(self) -> tuple[Quantity, ...]:
        """The quantities that the component has with its present settings."""
        return self.quantities

    def for_target(self, target: Target, datasets: Sequence[Any]) -> Self | None:
        """The component as it applies to a `target` and the `datasets` that it acts on, or None."""
        return self

    def takes(self, key: str) -> bool:
        """Whether a user's prior whose name is `key` concerns it."""
        return key.partition(".")[0] in {*self.switches, *(q.name for q in self.own_quantities)}

    def priors(self, choice: PriorChoice, datasets: Sequence[Any]) -> dict[Parameter, Prior]:
        """The priors of the parameters, under a `choice`, on the `datasets` that it acts on."""
        return choice.priors(*self.own_quantities)

    def rows_needed(self, datasets: Sequence[Any]) -> int:
        """How many parameters the astrometry must determine, given all the `datasets`."""
        return len(self.own_quantities)

    def columns(self, dataset: Any) -> dict[str, Floats]:
        """The signal in a `dataset` per unit of each linear parameter, each of shape (rows,)."""
        return {}

    def signal(self, point: Point, dataset: Any) -> Floats:
        """The signal in a `dataset` at a `point`, shape (rows,) or (samples, rows)."""
        columns = self.columns(dataset).items()
        return sum(
            (point[name] * x for name, x in columns if name in point), np.zeros(len(dataset))
        )

    def as_orbit(self, point: Point) -> Orbit | None:
        """The component's elements at a `point`, if it is an orbit that is taken for granted."""
        return None

    def needs(self, datasets: Sequence[Any]) -> tuple[str, ...]:
        """The parameters of other components that its signal in the `datasets` depends on."""
        return ()

    def lay_out(self, layout: Layout, datasets: Sequence[Any]) -> None:
        """Describe the component to the kernel's `layout`, for the `datasets` that it acts on."""
        if not self.is_linear:
            own = [quantity.name for quantity in self.own_quantities]
            for dataset in datasets:
                layout.add_numpy_signal(dataset, self.signal, own, self.needs(datasets))
            return
        columns = {dataset: self.columns(dataset) for dataset in datasets}
        self._check_columns([name for own in columns.values() for name in own], layout.priors)
        for dataset, own_columns in columns.items():
            layout.add_columns(dataset, own_columns)

    def _check_columns(self, names: list[str], priors: Priors) -> None:
        """Raise FitError unless the columns' `names` match the quantities or the `priors`."""
        own, title = [each.name for each in self.own_quantities], type(self).__name__
        stems = {name: name.partition(".")[0] for name in names}  # without any instrument
        for name, stem in stems.items():
            if stem not in own and name not in priors:
                hint = suggestion(name, own) if own else "add it to `quantities`"
                raise FitError(f"{title} has a column {name!r} but no such quantity; {hint}")
        for name in own:
            if name not in stems.values():
                raise FitError(
                    f"{title} has no column for its quantity {name!r}; give one in `columns`, or "
                    "set is_linear = False and give `signal`"
                )

    def guesses(self, probe: Probe) -> Iterable[Guesses]:
        """Where a nonlinear component may lie, given a `probe` of the model without its signal.

        The default is draws from the prior.
        """
        if names := probe.sampled:
            levels = {name: probe.rng.random(PRIOR_TRIALS) for name in names}
            yield guesses_in_priors(probe, levels, [PRIOR_TRIALS ** (-1 / len(names))] * len(names))

    def neighbours(self, probe: Probe) -> Iterable[Guesses]:
        """Other modes that are easily mistaken for the best so far, at which the `probe` stands."""
        return ()

    def derived(self, values: Values, datasets: Sequence[Any]) -> dict[Parameter, Floats]:
        """What follows from a sample's `values`, shape (samples,), fitted to the `datasets`."""
        return {}

    def flags(self, draws: Values, datasets: Sequence[Any]) -> set[str]:
        """Warnings on equally weighted posterior `draws`, shape (samples,), of the `datasets`."""
        return set()


def optional_components() -> dict[str, type[Component]]:
    """The components that a variant can ask for, by name."""
    return {each.name: each for each in COMPONENTS if each.name}
