"""Everything but the data that decides the outcome of a fit."""

import hashlib
import math
from enum import IntEnum
from functools import lru_cache
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from kimapipe.data import Floats, Target
from kimapipe.model.anomaly import LONGEST_PERIOD
from kimapipe.model.overrides import PriorOverrides
from kimapipe.model.parameters import Preset, PriorChoice
from kimapipe.model.specification import Specification
from kimapipe.model.variant import Variant
from kimapipe.settings import Settings

Engine = Literal["native", "dnest4"]

MOST_BINS = 200  # of the limits, so that a byte can number them


class Stream(IntEnum):
    """The uses of a fit's random numbers, which are independent."""

    FIT = 0
    STAR_MASS = 1
    VETTING = 2


@lru_cache(maxsize=16)
def _edges(low: float, high: float, bins: int) -> Floats:
    """Those of some `bins` that are even in the logarithm, from `low` to `high`."""
    return np.geomspace(low, high, bins + 1)


class SamplerSettings(Settings):
    """When a fit stops."""

    precision: float = Field(0.05, gt=0, le=1)
    """Error of ln Z at which a fit may stop."""
    min_ess: int = Field(2000, ge=50)
    """Effective number of posterior samples at which a fit may stop."""
    max_calls: int = Field(3_000_000, ge=1000)
    """Likelihood calls per number of Keplerians, search included; then a fit is `not_converged`."""
    max_seconds: float = Field(600, gt=0)
    """CPU seconds after which a fit is abandoned and recorded as failed."""
    dnest4_steps: int = Field(4000, ge=100)
    """Length of a run of the `dnest4` engine, in saved particles."""


class LimitGrid(Settings):
    """How compatibility limits are taken from a posterior."""

    percentile: float = Field(99, gt=0, lt=100)
    """Percentile of a0 and of mass in each period bin."""
    period_min: float = Field(10, gt=0)
    """Lower edge of the period grid, in days."""
    period_max: float = Field(10000, gt=0)
    """Upper edge of the period grid, in days."""
    period_bins: int = Field(12, ge=1, le=MOST_BINS)
    """Number of bins, equal in log period."""
    min_bin_ess: int = Field(100, ge=1)
    """A bin with fewer effective samples gets no limit."""

    @model_validator(mode="after")
    def _grid_has_width(self) -> Self:
        """Refuse a grid without bins."""
        if self.period_min >= self.period_max:
            raise ValueError("period_min must be below period_max")
        return self

    @property
    def edges(self) -> Floats:
        """Those of the bins, in days, shape (bins + 1,)."""
        return _edges(self.period_min, self.period_max, self.period_bins).copy()

    def for_anomaly(self) -> Self:
        """The grid, with further bins as far as the anomaly reaches unless its end was changed."""
        if self.period_max != LimitGrid.model_fields["period_max"].default:
            return self
        step = (self.period_max / self.period_min) ** (1 / self.period_bins)
        more = math.ceil(math.log(LONGEST_PERIOD / self.period_max, step) - 1e-9)
        bins = min(self.period_bins + more, MOST_BINS)
        return self.model_copy(
            update={"period_max": round(self.period_max * step**more), "period_bins": bins}
        )


class FitSettings(Settings):
    """One fit, fully specified."""

    name: str
    variant: Variant
    preset: Preset = "survey"
    survey_priors: PriorOverrides = Field(default_factory=dict)
    target_priors: PriorOverrides = Field(default_factory=dict)
    seed: int = 0
    engine: Engine = "native"
    sampler: SamplerSettings = SamplerSettings()
    limits: LimitGrid = LimitGrid()

    @property
    def priors(self) -> dict[str, str]:
        """The overrides in force: the target's over the variant's over the survey's."""
        return {**self.survey_priors, **self.variant.priors, **self.target_priors}

    @property
    def choice(self) -> PriorChoice:
        """The preset with those overrides."""
        return PriorChoice(self.preset, self.priors)

    def resolve(self, target: Target) -> Specification:
        """The model of a `target`; see `Specification.resolve`."""
        return Specification.resolve(target, self.variant, self.choice)

    def seeds(self, target_id: str, stream: Stream) -> np.random.SeedSequence:
        """The source of one `stream` of random numbers for the target `target_id`."""
        identity = hashlib.sha256(repr((self.seed, target_id, self.name)).encode())
        return np.random.SeedSequence(int.from_bytes(identity.digest()), spawn_key=[stream])
