"""How figures are saved."""

from typing import Literal

from pydantic import Field

from kimapipe.settings import Settings


class PlotSettings(Settings):
    """How figures are saved. Changing this refits nothing."""

    formats: tuple[Literal["png", "pdf", "svg"], ...] = Field(("png",), min_length=1)
    """File formats. The report shows PNG files and links to the others."""
    dpi: int = Field(120, ge=50, le=1200)
    """Resolution of PNG files, in dots per inch."""
