"""A model as users ask for it."""

import inspect
from collections.abc import Collection
from dataclasses import replace
from itertools import chain
from typing import Any, Literal, Self, get_args

from pydantic import ConfigDict, Field, field_validator, model_validator

from kimapipe.data import Target
from kimapipe.datasets.anomaly.dataset import AnomalyParts
from kimapipe.datasets.gaia.dataset import GaiaParts
from kimapipe.datasets.hipparcos.dataset import HipparcosParts
from kimapipe.datasets.planets.kind import KnownPlanetParts
from kimapipe.datasets.velocities.dataset import VelocityParts
from kimapipe.model.components.acceleration import Acceleration
from kimapipe.model.components.base import Component, Family, optional_components
from kimapipe.model.components.keplerian import blind_orbit, known_orbit, orbit_priors
from kimapipe.model.dataset import Dataset, sees_line_of_sight, sees_sky
from kimapipe.model.kind import DataKind, data_kinds
from kimapipe.model.parameters import Preset, PriorChoice
from kimapipe.model.register import is_built_in
from kimapipe.model.specification import Specification
from kimapipe.settings import suggestion
from kimapipe.variants.overrides import KnownObjectPriors, PriorOverrides, may_go_unused

# The sampler sums over the n! labellings of n Keplerians.
MOST_KEPLERIANS = 6


class Variant(KnownPlanetParts, HipparcosParts, AnomalyParts, VelocityParts, GaiaParts):
    """A model of one target. The parts combine freely.

    A kind of data from a plug-in is added by its name, as `rv=True` adds the velocities.
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, bool] = Field(init=False)

    baseline: Literal[5, 7, 9] = 5
    """Parameters of the baseline: 7 adds an acceleration, 9 also a jerk."""
    components: tuple[str, ...] = ()
    """Further components, by name: `pair`, `neighbour`, `acceleration`, or a plug-in's."""
    keplerians: int = Field(0, ge=0, le=MOST_KEPLERIANS)
    """Number of Keplerians that share the orbital priors."""
    free_number: bool = False
    """Let the number of Keplerians range from 0 to `keplerians`, with a uniform prior."""
    known_objects: tuple[KnownObjectPriors, ...] = ()
    """Further Keplerians, each given as the priors of all its elements."""
    parametrisation: Literal["geometric", "thiele_innes"] = "geometric"
    """Put the priors on a0, omega, node and cos_i, or on A, B, F, G (biases Bayes factors)."""
    luminous: bool = False
    """Let each companion shine, which frees the size of the velocities from that of the orbit."""
    priors: PriorOverrides = Field(default_factory=dict)
    """Priors of this variant, over those of the survey."""

    @classmethod
    def known_keys(cls) -> Collection[str]:
        return {*cls.model_fields, *data_kinds()}

    @field_validator("components", mode="before")
    @classmethod
    def _known_components(cls, given: Any) -> Any:
        """The names `given`, one or a list, each once and in a fixed order."""
        names = [given] if isinstance(given, str) else given
        if not isinstance(names, list | tuple):
            raise ValueError("give a list of names")
        known = optional_components()
        for name in map(str, names):
            if name not in known:
                hint = f"{suggestion(name, known)}; one of your own needs its file in `plugins`"
                raise ValueError(f"no component is called {name!r}; {hint}")
        return sorted(set(names))

    @model_validator(mode="after")
    def _parts_fit_together(self) -> Self:
        """Refuse settings that contradict one another."""
        for name in [name for name, is_on in self.__pydantic_extra__.items() if not is_on]:
            del self.__pydantic_extra__[name]  # or equal models would not compare equal
        if self.free_number and not self.keplerians:
            raise ValueError("free_number needs keplerians, the largest number, to be at least 1")
        if not self.kinds:
            raise ValueError("with transits: false it has no data; add rv: true")
        if not self.sees_sky and self.luminous:
            raise ValueError("luminous needs astrometry; set transits: true")
        elements = [each.name for each in known_orbit(self.kinds).element_quantities]
        for key in set(chain(*self.known_objects)).difference(elements):
            raise ValueError(f"in these data a known object has {', '.join(elements)}, not {key}")
        if self.sees_line_of_sight and self.parametrisation == "thiele_innes":
            raise ValueError("radial velocities need parametrisation: geometric")
        if self.luminous and not (self.sees_line_of_sight and self.n_orbits):
            raise ValueError("luminous needs an orbit and rv: true; only velocities show the light")
        for kind in data_kinds().values():
            if kind not in self.kinds and (asked := self._asked_of(kind)):
                raise ValueError(self._why_without(kind, asked))
            if kind in self.kinds and inspect.isabstract(kind):
                raise ValueError(f"{kind.__name__} has no method orbit_signal; give it one")
        for part in self.make_components():
            if not any(map(part.applies_to, self.kinds)):
                hint = suggestion(str(part.acts_on), data_kinds())
                raise ValueError(f"{type(part).__name__} acts on {part.acts_on!r}; {hint}")
        return self

    def _asked_of(self, kind: type[DataKind]) -> str:
        """The first of the variant's settings that calls for a `kind` of data, if any does."""
        fields, known = type(self).model_fields, optional_components()
        keys = (*kind.signal_keys, *kind.noise_keys)
        asking = [key for key in keys if getattr(self, key) != fields[key].default]
        asking += [name for name in self.components if known[name].acts_on == kind.name]
        asking += [other.name for other in self.kinds if kind.name in other.needs]
        return asking[0] if asking else ""

    def _why_without(self, kind: type[DataKind], asked: str) -> str:
        """The message for a setting that has `asked` for a `kind` of data that is not fitted."""
        for other in self.kinds:
            if reason := other.replaces.get(kind.name):
                return (
                    f"{other.name} cannot be combined with {kind.title or kind.name}, which "
                    f"{asked} asks for: {reason}; fit the two in separate variants"
                )
        return f"{asked} needs {kind.name}: true"

    @property
    def kinds(self) -> list[type[DataKind]]:
        """The kinds of data that the variant fits, in their order."""
        asked = [kind for kind in data_kinds().values() if kind.is_fitted_by(self)]
        replaced = {name for kind in asked for name in kind.replaces}
        return [kind for kind in asked if kind.name not in replaced]

    @property
    def sees_line_of_sight(self) -> bool:
        """Whether any of the variant's data see motion along the line of sight."""
        return sees_line_of_sight(self.kinds)

    @property
    def sees_sky(self) -> bool:
        """Whether any of the variant's data see motion across the sky."""
        return sees_sky(self.kinds)

    def period_range(self, preset: Preset) -> tuple[float, float] | None:
        """The periods (days) that the variant's data reach under a `preset`, if not the usual."""
        prior = orbit_priors(self.kinds, preset).get("period")
        return prior.support if prior else None

    @property
    def is_extended(self) -> bool:
        """Whether any of the variant's components or kinds of data is a user's own."""
        return not all(map(is_built_in, [*self.kinds, *map(type, self.make_components())]))

    @property
    def n_orbits(self) -> int:
        """The number of Keplerians and known objects."""
        return self.keplerians + len(self.known_objects)

    def make_components(self) -> list[Component]:
        """The components, whatever the target: the linear ones, then the others, orbits last."""
        first, *further = (kind.make_components(self) for kind in self.kinds)
        parts = first + ([Acceleration((self.baseline - 3) // 2)] if self.baseline > 5 else [])
        parts += chain(*further)
        parts += [optional_components()[name]() for name in self.components]
        for number, given in enumerate(self.known_objects, 1):
            known = known_orbit(self.kinds)
            parts.append(known(number, luminous=self.luminous, given=tuple(given.items())))
        for index in range(self.keplerians):
            number = len(self.known_objects) + index + 1
            thiele_innes = self.parametrisation == "thiele_innes"
            parts.append(blind_orbit(self.kinds)(number, thiele_innes, self.luminous))
        return sorted(parts, key=lambda part: not part.is_linear)

    def datasets_of(self, target: Target) -> list[Dataset]:
        """The rows of a `target` that the variant fits, or else NotApplicableError."""
        found = (kind.of(target, self) for kind in self.kinds)
        return [each for each in found if each is not None]

    def resolve(self, target: Target, choice: PriorChoice) -> Specification:
        """The model of a `target` under this variant and a `choice` of priors.

        Raises NotApplicableError if the target lacks data or a prior that the variant needs, and
        FitError if its measurements are unusable.
        """
        spec = Specification.of(target, self.datasets_of(target), self.make_components(), choice)
        unused = (
            key
            for key in choice.overrides
            if may_go_unused(key)
            and not any(key in (p.label, p.quantity.name) for p in spec.parameters.values())
            and self.has_parameter(key)
        )
        return replace(spec, free_number=self.free_number, unused_priors=tuple(unused))

    @property
    def family(self) -> Family:
        """The kind of signal claimed, by the variant's most specific component."""
        return max((part.family for part in self.make_components()), key=get_args(Family).index)

    @property
    def dataset(self) -> str:
        """The name of what is fitted."""
        return "+".join(kind.label(self) for kind in self.kinds)

    @property
    def precedence(self) -> list[tuple[int, str, bool]]:
        """A key by which datasets sort by their kinds, the epochs first."""
        return [(kind.rank, kind.name, kind.label(self) != kind.name) for kind in self.kinds]

    @property
    def _data_and_noise(self) -> dict[str, Any]:
        """The settings that choose the data and their noise. The others choose a signal."""
        keys = (key for kind in data_kinds().values() for key in (kind.name, *kind.noise_keys))
        return {key: getattr(self, key) for key in keys if hasattr(self, key)}

    def has_parameter(self, key: str) -> bool:
        """Whether the `key` of a user's prior names a parameter of this variant."""
        noise = {each.name for kind in self.kinds for each in kind.noise_quantities(self)}
        return key.partition(".")[0] in noise or any(x.takes(key) for x in self.make_components())

    @property
    def null(self) -> "Variant":
        """The single star with the same data, the same noise and the same priors on both."""
        known = optional_components()
        kept = tuple(name for name in self.components if known[name].family == "single")
        bare = _SINGLE.model_copy(update=self._data_and_noise | {"components": kept})
        return bare.with_priors(self.priors)

    @property
    def for_vetting(self) -> "Variant":
        """This variant with the data and the noise under which its orbits are tested."""
        keys = {key: value for kind in self.kinds for key, value in kind.keys_for_vetting.items()}
        return self.model_copy(update=keys)

    @property
    def dark(self) -> "Variant":
        """This variant with companions that give no light."""
        return self.model_copy(update={"luminous": False}).with_priors(self.priors)

    def with_null(self, null: "Variant") -> "Variant":
        """This variant's signal on the data, noise and priors of another single star, `null`."""
        own, settings = self.null, null._data_and_noise
        settings["components"] = tuple(
            sorted({*self.components} - {*own.components} | {*null.components})
        )
        of_signal = {key: text for key, text in self.priors.items() if key not in own.priors}
        return self.model_copy(update=settings).with_priors(of_signal | null.priors)

    def with_priors(self, priors: dict[str, str]) -> "Variant":
        """This variant with those of the `priors`, by key, that concern it."""
        kept = {key: text for key, text in priors.items() if self.has_parameter(key)}
        return self.model_copy(update={"priors": kept})

    def with_keplerians(self, count: int) -> "Variant":
        """This variant with a fixed `count` of Keplerians beside its known objects."""
        fixed = self.model_copy(update={"keplerians": count, "free_number": False})
        return fixed.dark if self.luminous and not (count or self.known_objects) else fixed

    def with_component(self, name: str) -> "Variant":
        """This variant with the further component `name`."""
        return self.model_copy(update={"components": tuple(sorted((*self.components, name)))})


_SINGLE = Variant()
