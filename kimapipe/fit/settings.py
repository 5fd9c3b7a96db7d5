"""Everything but the data that decides the outcome of a fit."""

import hashlib
from enum import IntEnum

import numpy as np
from pydantic import Field

from kimapipe.data import Target
from kimapipe.evidence.settings import Engine, SamplerSettings
from kimapipe.limits.grid import LimitGrid
from kimapipe.model.parameters import Preset, PriorChoice
from kimapipe.model.specification import Specification
from kimapipe.settings import Settings
from kimapipe.variants.overrides import PriorOverrides
from kimapipe.variants.variant import Variant


class Stream(IntEnum):
    """The uses of a fit's random numbers, which are independent."""

    FIT = 0
    STAR_MASS = 1
    VETTING = 2
    COMPLETENESS = 3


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
    plugin_digest: str = ""  # of the files that define any parts of the variant that are a user's
    # Of a follow-up whose only use is to detect an orbit. It is skipped once it falls well short.
    needed_ln_z: float | None = None

    @property
    def priors(self) -> dict[str, str]:
        """The overrides in force: the target's over the variant's over the survey's."""
        return {**self.survey_priors, **self.variant.priors, **self.target_priors}

    @property
    def choice(self) -> PriorChoice:
        """The preset with the overrides in force."""
        return PriorChoice(self.preset, self.priors)

    def resolve(self, target: Target) -> Specification:
        """The model of a `target`; see `Variant.resolve`."""
        return self.variant.resolve(target, self.choice)

    def seeds(self, target_id: str, stream: Stream) -> np.random.SeedSequence:
        """The source of one `stream` of random numbers for the target `target_id`."""
        identity = hashlib.sha256(repr((self.seed, target_id, self.name)).encode())
        return np.random.SeedSequence(int.from_bytes(identity.digest()), spawn_key=[stream])
