"""A model as users ask for it, and the built-in ones."""

from typing import Any, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from kimapipe.data import Target
from kimapipe.datasets.anomaly.dataset import ProperMotions
from kimapipe.model.components.base import Component, Family, optional_components
from kimapipe.model.components.baseline import BASELINE_KEY, Acceleration, Barycentre, Baseline
from kimapipe.model.components.corrections import Colour, Perspective
from kimapipe.model.components.harmonics import Harmonics
from kimapipe.model.components.keplerian import Keplerian, KnownObject
from kimapipe.model.components.velocities import Trend, ZeroPoints
from kimapipe.model.datasets import AlongScan, Dataset, NoiseLaw, RadialVelocities
from kimapipe.settings import Settings, suggestion
from kimapipe.variants.overrides import KnownObjectPriors, PriorOverrides

# The settings of a variant that choose its data and their noise. The others choose a signal.
_DATA_AND_NOISE = ("per_ccd", "likelihood", "visit_noise", "rv", "rv_likelihood", "pma")

# The sampler sums over the n! labellings of n Keplerians.
MOST_KEPLERIANS = 6


class Variant(Settings):
    """A model of one target. The parts combine freely."""

    baseline: Literal[5, 7, 9] = 5
    """Parameters of the baseline: 7 adds an acceleration, 9 also a jerk."""
    harmonics: int = Field(0, ge=0, le=3)
    """How many of the scan-angle harmonics 3, 5 and 7 to fit."""
    components: tuple[str, ...] = ()
    """Further components, by name: `pair` or `neighbour`."""
    keplerians: int = Field(0, ge=0, le=MOST_KEPLERIANS)
    """Number of Keplerians that share the orbital priors."""
    free_number: bool = False
    """Let the number of Keplerians range from 0 to `keplerians`, with a uniform prior."""
    known_objects: tuple[KnownObjectPriors, ...] = ()
    """Further Keplerians, each given as the priors of its seven elements."""
    parametrisation: Literal["geometric", "thiele_innes"] = "geometric"
    """Put the priors on a0, omega, node and cos_i, or on A, B, F, G (biases Bayes factors)."""
    likelihood: NoiseLaw = "gaussian"
    """Noise of the astrometry."""
    visit_noise: bool = False
    """Add a second jitter, which the transits of a visit share."""
    per_ccd: bool = False
    """Fit single CCDs instead of binned transits."""
    rv: bool = False
    """Fit the target's radial velocities too."""
    rv_trend: int = Field(0, ge=0, le=3)
    """Degree of the polynomial trend in the radial velocities."""
    rv_likelihood: NoiseLaw = "gaussian"
    """Noise of the radial velocities."""
    pma: bool = False
    """Fit the Hipparcos-Gaia proper-motion anomaly with the velocities, in place of the epochs."""
    luminous: bool = False
    """Let each companion shine, which frees the size of the velocities from that of the orbit."""
    priors: PriorOverrides = Field(default_factory=dict)
    """Priors of this variant, over those of the survey."""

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
                raise ValueError(f"no component is called {name!r}; {suggestion(name, known)}")
        return sorted(set(names))

    @model_validator(mode="after")
    def _parts_fit_together(self) -> Self:
        """Refuse settings that contradict one another."""
        if self.free_number and not self.keplerians:
            raise ValueError("free_number needs keplerians, the largest number, to be at least 1")
        if self.rv and self.parametrisation == "thiele_innes":
            raise ValueError("radial velocities need parametrisation: geometric")
        if not self.rv and (self.rv_trend or self.rv_likelihood != "gaussian"):
            raise ValueError("rv_trend and rv_likelihood need rv: true")
        if self.luminous and not (self.rv and self.keplerians + len(self.known_objects)):
            raise ValueError("luminous needs an orbit and rv: true; only velocities show the light")
        if self.pma and (asked := self._asked_of_epochs()):
            raise ValueError(
                f"pma cannot be combined with epoch astrometry, which {asked} asks for: the "
                "catalogue's Gaia proper motion was made from the same transits, so they would "
                "count twice; fit the two in separate variants"
            )
        return self

    def _asked_of_epochs(self) -> str:
        """The first of its settings that calls for epoch astrometry, if any does."""
        known = optional_components()
        settings = {
            "a variant without rv: true": not self.rv,
            "harmonics": self.harmonics,
            "per_ccd": self.per_ccd,
            "visit_noise": self.visit_noise,
            "likelihood": self.likelihood != "gaussian",
            **{name: known[name].acts_on is AlongScan for name in self.components},
        }
        return next((name for name in settings if settings[name]), "")

    def make_components(self) -> list[Component]:
        """Its components, whatever the target: the linear ones, then the others, orbits last."""
        parts: list[Component] = (
            [Barycentre()] if self.pma else [Baseline(), Perspective(), Colour()]
        )
        parts += [Acceleration((self.baseline - 3) // 2)] if self.baseline > 5 else []
        parts += [ZeroPoints()] if self.rv else []
        parts += [Trend(self.rv_trend)] if self.rv_trend else []
        parts += [Harmonics(self.harmonics)] if self.harmonics else []
        parts += [optional_components()[name]() for name in self.components]
        for number, given in enumerate(self.known_objects, 1):
            parts.append(KnownObject(number, luminous=self.luminous, given=tuple(given.items())))
        for index in range(self.keplerians):
            number = len(self.known_objects) + index + 1
            parts.append(Keplerian(number, self.parametrisation == "thiele_innes", self.luminous))
        return sorted(parts, key=lambda part: not part.is_linear)

    def make_datasets(self, target: Target) -> list[Dataset]:
        """What it fits of a `target`. Raises NotApplicableError if the target lacks any of it."""
        sky: Dataset
        if self.pma:
            sky = ProperMotions.of(target)
        else:
            sky = AlongScan.of(target, self.per_ccd, self.likelihood, self.visit_noise)
        return [sky, RadialVelocities.of(target, self.rv_likelihood)] if self.rv else [sky]

    @property
    def family(self) -> Family:
        """The kind of signal claimed, by the variant's most specific component."""
        return max((part.family for part in self.make_components()), key=get_args(Family).index)

    @property
    def dataset(self) -> str:
        """The name of what is fitted."""
        return ("pma" if self.pma else "ccds" if self.per_ccd else "transits") + (
            "+rv" if self.rv else ""
        )

    def has_parameter(self, key: str) -> bool:
        """Whether the `key` of a user's prior names a parameter of this variant."""
        noise = {
            BASELINE_KEY: not self.pma,
            "jitter": not self.pma,
            "visit_jitter": self.visit_noise,
            "nu": self.likelihood == "student_t",
            "rv_jitter": self.rv,
            "rv_nu": self.rv,
        }
        of_noise = noise.get(key.partition(".")[0], False)
        return of_noise or any(part.takes(key) for part in self.make_components())

    @property
    def null(self) -> "Variant":
        """The single star with the same data, the same noise and the same priors on both."""
        known = optional_components()
        settings = {key: getattr(self, key) for key in _DATA_AND_NOISE}
        kept = tuple(name for name in self.components if known[name].family == "single")
        bare = BUILT_IN["single"].model_copy(update=settings | {"components": kept})
        return bare.with_priors(self.priors)

    @property
    def dark(self) -> "Variant":
        """The same variant with companions that give no light."""
        return self.model_copy(update={"luminous": False}).with_priors(self.priors)

    def with_null(self, null: "Variant") -> "Variant":
        """The same signal on the data, noise and priors of another single star, `null`."""
        own, settings = self.null, {key: getattr(null, key) for key in _DATA_AND_NOISE}
        settings["components"] = tuple(
            sorted({*self.components} - {*own.components} | {*null.components})
        )
        of_signal = {key: text for key, text in self.priors.items() if key not in own.priors}
        return self.model_copy(update=settings).with_priors(of_signal | null.priors)

    def with_priors(self, priors: dict[str, str]) -> "Variant":
        """The same variant with those of the `priors`, by key, that concern it."""
        kept = {key: text for key, text in priors.items() if self.has_parameter(key)}
        return self.model_copy(update={"priors": kept})

    def with_keplerians(self, count: int) -> "Variant":
        """The same variant with a fixed `count` of Keplerians beside its known objects."""
        fixed = self.model_copy(update={"keplerians": count, "free_number": False})
        return fixed.dark if self.luminous and not (count or self.known_objects) else fixed


BUILT_IN = {
    "single": Variant(),
    "kep1": Variant(keplerians=1),
    "scan1": Variant(harmonics=1),
    "scan2": Variant(harmonics=2),
    "scan3": Variant(harmonics=3),
    "pair": Variant(components=("pair",)),
    "neighbour": Variant(components=("neighbour",)),
    "accel7": Variant(baseline=7),
    "accel9": Variant(baseline=9),
    "kep2": Variant(keplerians=2),
    "kepfree": Variant(keplerians=2, free_number=True),
    "single_rv": Variant(rv=True),
    "kep1_rv": Variant(keplerians=1, rv=True),
    "kepfree_rv": Variant(keplerians=2, free_number=True, rv=True),
    "kep1_rv_luminous": Variant(keplerians=1, rv=True, luminous=True),
    "single_pma": Variant(rv=True, pma=True),
    "kep1_pma": Variant(keplerians=1, rv=True, pma=True),
    "kepfree_pma": Variant(keplerians=2, free_number=True, rv=True, pma=True),
}
DEFAULT_VARIANTS = ("single", "kep1", "scan1", "scan2", "scan3")
# In the order in which they speak for a target.
DATASETS = ("transits", "transits+rv", "ccds", "ccds+rv", "pma+rv")


def usual_variants(with_epochs: bool, with_anomaly: bool) -> tuple[str, ...]:
    """Those that are fitted unless others are named, to data `with_epochs` or `with_anomaly`."""
    of_epochs = DEFAULT_VARIANTS if with_epochs or not with_anomaly else ()
    return of_epochs + (("single_pma", "kep1_pma") if with_anomaly else ())
