"""The settings of what is made from a finished survey: population results, figures and report."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field

from kimapipe.data import Floats
from kimapipe.settings import Settings

PAGES_PER_JOB = 10  # starting a job costs as much as two pages


def _has_width(bounds: tuple[float, float]) -> tuple[float, float]:
    if not 0 < bounds[0] < bounds[1]:
        raise ValueError("give a positive lower bound, then a larger upper bound")
    return bounds


Bounds = Annotated[tuple[float, float], AfterValidator(_has_width)]


class Region(Settings):
    """A rectangle in period and companion mass."""

    period: Bounds
    """Lower and upper bound, in days."""
    mass_mjup: Bounds
    """Lower and upper bound, in Jupiter masses."""


_DEFAULT_REGIONS = {
    "warm_giants": Region(period=(10, 400), mass_mjup=(1, 13)),
    "cold_giants": Region(period=(400, 2000), mass_mjup=(1, 13)),
    "brown_dwarfs": Region(period=(10, 2000), mass_mjup=(13, 80)),
}


class PopulationSettings(Settings):
    """The results for the survey as a whole. Changing this refits nothing."""

    mass_mjup: Bounds = (0.1, 1000)
    """The lightest and heaviest companion in the limits and completeness, in Jupiter masses."""
    mass_steps: int = Field(25, ge=2, le=200)
    """Number of masses in `population_limits` and `completeness`, even in log mass."""
    regions: dict[str, Region] = Field(_DEFAULT_REGIONS)
    """The regions that get an occurrence rate, by name. They replace the default ones."""
    min_sensitivity: float = Field(0.05, ge=0, le=1)
    """The share of a region in which a target must be able to notice a companion, to be counted."""

    @property
    def masses(self) -> Floats:
        """The masses of `population_limits` and `completeness` (Jupiter), shape (mass_steps,)."""
        return np.geomspace(*self.mass_mjup, self.mass_steps)


class PlotSettings(Settings):
    """How figures are saved. Changing this refits nothing."""

    formats: tuple[Literal["png", "pdf", "svg"], ...] = Field(("png",), min_length=1)
    """File formats. The report shows PNG files and links to the others."""
    dpi: int = Field(120, ge=50, le=1200)
    """Resolution of PNG files, in dots per inch."""


class ReportSettings(Settings):
    """The HTML report that a run ends with. Changing this refits nothing."""

    enabled: bool = True
    """Write the report and its figures."""
    max_pages: int = Field(10, ge=0, le=10_000)
    """The most candidates that get a page of figures."""
    max_rows: int = Field(2000, ge=1, le=100_000)
    """The most rows in each of the report's tables; the Parquet tables have them all."""

    @property
    def page_jobs(self) -> int:
        """How many jobs draw pages, beside the report's own, which draws the last share."""
        return max(0, math.ceil(self.max_pages / PAGES_PER_JOB) - 1)
