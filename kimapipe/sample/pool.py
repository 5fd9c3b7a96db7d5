"""The last few weighted samples of a posterior, to which the next proposal is fitted."""

import math
from collections import deque

import numpy as np

from kimapipe.data import Floats, Ints
from kimapipe.sample.weights import effective_size, resample

SAMPLES_KEPT = 4


def _clipped(weights: Floats) -> Floats:
    """Weights that sum to their effective size, with no one point allowed to dominate."""
    count = int(np.count_nonzero(weights))
    if not count:
        return weights
    rank = min(count, 10 + int(0.2 * math.sqrt(count)))
    weights = np.minimum(weights, np.partition(weights, -rank)[-rank])
    return weights * (effective_size(weights) / weights.sum())


class Pool:
    """Each sample counts by its effective size. They are large, and so are never joined."""

    heaviest: Floats  # the last sample's points of most weight, where its proposal was too thin

    def __init__(self) -> None:
        self._samples: deque[tuple[Floats, Floats]] = deque(maxlen=SAMPLES_KEPT)

    def __len__(self) -> int:
        return len(self._samples)

    def add(self, points: Floats, weights: Floats, worth: float = 1) -> None:
        self._samples.append((points, worth * _clipped(weights)))
        count = min((points.shape[1] + 1) // 2, len(weights))
        self.heaviest = points[np.argpartition(-weights, count - 1)[:count]]

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """The distinct points among `count` equally weighted ones, and how often each came."""
        weights = np.concatenate([weights for _, weights in self._samples])
        chosen, repeats = np.unique(resample(weights, count, rng), return_counts=True)
        rows = []
        for points, _ in self._samples:
            inside = chosen < len(points)
            rows.append(points[chosen[inside]])
            chosen = chosen[~inside] - len(points)
        return np.concatenate(rows), repeats
