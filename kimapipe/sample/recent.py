"""The last few weighted samples of a posterior, to which the next proposal is fitted."""

import math
from collections import deque

import numpy as np

from kimapipe.data import Floats, Ints
from kimapipe.sample.weights import effective_size, resample

SAMPLES_KEPT = 4
STORED_NUMBERS = 1_000_000  # beyond which a sample is replaced by ...
CONDENSED = 20_000  # ... this many draws from it, several times what a proposal is fitted to


def _clipped(weights: Floats) -> Floats:
    """Weights that sum to their effective size, with no one point allowed to dominate."""
    count = int(np.count_nonzero(weights))
    if not count:
        return weights
    rank = min(count, 10 + int(0.2 * math.sqrt(count)))
    weights = np.minimum(weights, np.partition(weights, -rank)[-rank])
    return weights * (effective_size(weights) / weights.sum())


class RecentSamples:
    """Each sample counts by its effective size. They are large, and so are never joined."""

    heaviest: Floats  # the last sample's points of most weight, where its proposal was too thin

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._samples: deque[tuple[Floats, Floats]] = deque(maxlen=SAMPLES_KEPT)

    def __len__(self) -> int:
        return len(self._samples)

    def add(self, points: Floats, weights: Floats, worth: float = 1) -> None:
        count = min((points.shape[1] + 1) // 2, len(weights))
        self.heaviest = points[np.argpartition(-weights, count - 1)[:count]]
        weights = worth * _clipped(weights)
        if points.size > STORED_NUMBERS:
            chosen, repeats = self._resampled(weights, CONDENSED)
            points, weights = points[chosen], repeats * (weights.sum() / CONDENSED)
        self._samples.append((points, weights))

    def draw(self, count: int) -> tuple[Floats, Ints]:
        """The distinct points among `count` equally weighted ones, and how often each came."""
        chosen, repeats = self._resampled(np.concatenate([w for _, w in self._samples]), count)
        rows = []
        for points, _ in self._samples:
            inside = chosen < len(points)
            rows.append(points[chosen[inside]])
            chosen = chosen[~inside] - len(points)
        return np.concatenate(rows), repeats

    def _resampled(self, weights: Floats, count: int) -> tuple[Ints, Ints]:
        return np.unique(resample(weights, count, self._rng), return_counts=True)
