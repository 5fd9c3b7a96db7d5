"""The parts that a model variant is made of, and the built-in variants."""

from typing import Literal, Self

from pydantic import Field, model_validator

from kimapipe.model.presets import (
    ELEMENTS,
    HARMONICS,
    RV_TREND,
    THIELE_INNES,
    KnownObjectPriors,
    PriorOverrides,
    quantity_of,
)
from kimapipe.settings import Settings

Family = Literal["single", "acceleration", "scan_angle", "keplerian"]
Likelihood = Literal["gaussian", "student_t"]

# The sampler sums over the n! labellings of n Keplerians.
MOST_KEPLERIANS = 6


class Variant(Settings):
    """A model of one target. The parts combine freely."""

    baseline: Literal[5, 7, 9] = 5
    """Parameters of the baseline: 7 adds an acceleration, 9 also a jerk."""
    harmonics: int = Field(0, ge=0, le=3)
    """How many of the scan-angle harmonics 3, 5 and 7 to fit."""
    keplerians: int = Field(0, ge=0, le=MOST_KEPLERIANS)
    """Number of Keplerians that share the orbital priors."""
    free_number: bool = False
    """Let the number of Keplerians range from 0 to `keplerians`, with a uniform prior."""
    known_objects: tuple[KnownObjectPriors, ...] = ()
    """Further Keplerians, each given as the priors of its seven elements."""
    parametrisation: Literal["geometric", "thiele_innes"] = "geometric"
    """Put the priors on a0, omega, node and cos_i, or on A, B, F, G (biases Bayes factors)."""
    likelihood: Likelihood = "gaussian"
    """Noise of the astrometry."""
    per_ccd: bool = False
    """Fit single CCDs instead of binned transits."""
    rv: bool = False
    """Fit the target's radial velocities too."""
    rv_trend: int = Field(0, ge=0, le=3)
    """Degree of the polynomial trend in the radial velocities."""
    rv_likelihood: Likelihood = "gaussian"
    """Noise of the radial velocities."""
    priors: PriorOverrides = Field(default_factory=dict)
    """Priors of this variant, over those of the survey."""

    @model_validator(mode="after")
    def _parts_fit_together(self) -> Self:
        if self.free_number and not self.keplerians:
            raise ValueError("free_number needs keplerians, the largest number, to be at least 1")
        if self.rv and self.parametrisation == "thiele_innes":
            raise ValueError("radial velocities need parametrisation: geometric")
        if not self.rv and (self.rv_trend or self.rv_likelihood != "gaussian"):
            raise ValueError("rv_trend and rv_likelihood need rv: true")
        return self

    @property
    def family(self) -> Family:
        """The kind of signal claimed, by the variant's most specific part."""
        if self.keplerians or self.known_objects:
            return "keplerian"
        if self.harmonics:
            return "scan_angle"
        return "acceleration" if self.baseline > 5 or self.rv_trend else "single"

    @property
    def dataset(self) -> str:
        """What is fitted. Only evidences of the same dataset compare."""
        return ("ccds" if self.per_ccd else "transits") + ("+rv" if self.rv else "")

    def has_parameter(self, key: str) -> bool:
        """Whether the key of a prior names a parameter of this variant."""
        name = quantity_of(key)
        if key.startswith("known"):
            return int(key.removeprefix("known").partition(".")[0]) <= len(self.known_objects)
        if name in ELEMENTS or name in THIELE_INNES:
            wanted = "thiele_innes" if name in THIELE_INNES else "geometric"
            return self.keplerians > 0 and (name in ELEMENTS[:3] or self.parametrisation == wanted)
        if name in RV_TREND:
            return RV_TREND.index(name) < self.rv_trend
        needs = {
            "accel": self.baseline >= 7,
            "jerk": self.baseline == 9,
            "nu": self.likelihood == "student_t",
            "rv": self.rv,
            **{f"scan{k}": index < self.harmonics for index, k in enumerate(HARMONICS)},
        }
        return needs.get(name.partition("_")[0], True)

    def with_keplerians(self, count: int) -> "Variant":
        """The same variant with a fixed number of Keplerians."""
        return self.model_copy(update={"keplerians": count, "free_number": False})


BUILT_IN = {
    "single": Variant(),
    "kep1": Variant(keplerians=1),
    "scan1": Variant(harmonics=1),
    "scan2": Variant(harmonics=2),
    "scan3": Variant(harmonics=3),
    "accel7": Variant(baseline=7),
    "accel9": Variant(baseline=9),
    "kep2": Variant(keplerians=2),
    "kepfree": Variant(keplerians=2, free_number=True),
    "single_rv": Variant(rv=True),
    "kep1_rv": Variant(keplerians=1, rv=True),
    "kepfree_rv": Variant(keplerians=2, free_number=True, rv=True),
}
DEFAULT_VARIANTS = ("single", "kep1", "scan1", "scan2", "scan3")
