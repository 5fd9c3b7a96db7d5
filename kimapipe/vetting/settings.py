"""What an orbit must show to be secure."""

from pydantic import Field

from kimapipe.settings import Settings


class VettingSettings(Settings):
    """The tests of each detected orbit. Changing them vets again, and refits nothing."""

    enabled: bool = True
    """Vet every detection. Without it no orbit is secure."""
    rivals: float = Field(3, gt=0)
    """The Bayes factor by which the orbit must beat each rival model."""
    visits_dropped: int = Field(2, ge=1, le=10)
    """How many of the visits that favour the orbit most it must do without ..."""
    without_visits: float = Field(1, gt=0)
    """... and the Bayes factor that it must then keep."""
    residuals: float = Field(2, gt=0)
    """The most noise shared within visits that it may leave, in errors of a transit."""
    crowding: float = Field(0.1, ge=0, le=1)
    """The largest share of the transits that may show a sign of a second source."""
