"""The settings that choose the sampler and say when it stops."""

from typing import Literal

from pydantic import Field

from kimapipe.settings import Settings

Engine = Literal["native", "dnest4"]


class SamplerSettings(Settings):
    """The precision and the budgets at which a fit stops."""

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
