"""What the report holds."""

import math

from pydantic import Field

from kimapipe.settings import Settings

PAGES_PER_JOB = 5  # starting a job costs as much as a page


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
        """Among how many jobs the pages are shared."""
        return math.ceil(self.max_pages / PAGES_PER_JOB)
