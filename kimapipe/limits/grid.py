"""The period bins on which limits are given."""

import math
from functools import lru_cache
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from kimapipe.data import Floats
from kimapipe.settings import Settings

MOST_BINS = 200  # of the limits, so that a byte can number them


@lru_cache(maxsize=16)
def _edges(low: float, high: float, bins: int) -> Floats:
    """The edges of some `bins` that are even in the logarithm, from `low` to `high`."""
    return np.geomspace(low, high, bins + 1)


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
        """The edges of the period bins, in days, shape (bins + 1,)."""
        return _edges(self.period_min, self.period_max, self.period_bins).copy()

    def reaching(self, shortest: float, longest: float) -> Self:
        """The grid, with further bins down to the `shortest` period and up to the `longest` (days).

        An end that the user has moved stays where it is.
        """
        usual, step = LimitGrid(), (self.period_max / self.period_min) ** (1 / self.period_bins)
        below = math.floor(math.log(self.period_min / shortest, step) + 1e-9)
        above = math.ceil(math.log(longest / self.period_max, step) - 1e-9)
        below = max(below, 0) * (self.period_min == usual.period_min)
        above = max(above, 0) * (self.period_max == usual.period_max)
        return self.model_copy(
            update={
                "period_min": self.period_min / step**below,
                "period_max": round(self.period_max * step**above) if above else self.period_max,
                "period_bins": min(self.period_bins + below + above, MOST_BINS),
            }
        )
