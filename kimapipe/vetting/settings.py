"""What an orbit must show to be secure."""

from typing import Annotated

from pydantic import Field, field_validator

from kimapipe.settings import Settings, suggestion
from kimapipe.vetting.result import all_tests, describe


class VettingSettings(Settings):
    """The tests of each detected orbit. Changing them vets again, and refits nothing."""

    enabled: bool = True
    """Vet every detection. Without it no orbit is secure."""
    rivals: float = Field(3, gt=0)
    """The posterior odds by which the orbit must beat each rival model."""
    odds: dict[str, Annotated[float, Field(gt=0)]] = Field(default_factory=dict)
    """By test, the prior odds of its rival against an orbit, in place of the built-in ones."""
    unfinished: float = Field(0.3, gt=0)
    """The least prior odds of any rival against an orbit that is longer than the data."""
    visits_dropped: int = Field(2, ge=1, le=10)
    """How many of the visits that favour the orbit most it must do without ..."""
    without_visits: float = Field(1, gt=0)
    """... and the posterior odds that it must then keep."""
    residuals: float = Field(2, gt=0)
    """The most noise shared within visits that it may leave, in errors of a transit."""
    crowding: float = Field(0.1, ge=0, le=1)
    """The largest share of the transits that may show a sign of a second source."""

    @field_validator("odds")
    @classmethod
    def _of_known_tests(cls, odds: dict[str, float]) -> dict[str, float]:
        """Refuse `odds` of a test that does not exist, or that has no rival."""
        known = [name for name, test in all_tests().items() if test.odds]
        for name in odds:
            if name not in known:
                raise ValueError(f"no test called {name!r} has odds; {suggestion(name, known)}")
        return odds

    def prior_odds(self, test: str) -> float:
        """The odds of the rival of a `test` against an orbit, before the data are seen."""
        return self.odds.get(test) or describe(test).odds or 1.0
