"""The last few weighted samples of a posterior, to which the next proposal is fitted."""

from collections import deque

import numpy as np

from kimapipe.data import Floats, Ints
from kimapipe.sample import tuning
from kimapipe.sample._weights import clipped, resample


class RecentSamples:
    """The last few weighted samples of a posterior, each counting by its effective size.

    They are large, and so are never joined.
    """

    heaviest: Floats  # the last sample's points of most weight, where its proposal was too thin

    def __init__(self, rng: np.random.Generator) -> None:
        """Start with no samples; `rng` is used for all resampling."""
        self._rng = rng
        self._samples: deque[tuple[Floats, Floats]] = deque(maxlen=tuning.SAMPLES_KEPT)
        self._walks: deque[tuple[Floats, Floats]] = deque(maxlen=tuning.SAMPLES_KEPT)

    def __len__(self) -> int:
        """The number of samples held."""
        return len(self._samples)

    @property
    def effective_size(self) -> float:
        """The effective size of all the samples together."""
        return float(sum(weights.sum() for _, weights in self._samples))

    def add(self, points: Floats, weights: Floats, worth: float = 1) -> None:
        """Add a sample, and drop the oldest if too many are then held.

        Args:
            points: Points of the unit cube, shape (points, dims).
            weights: Their weights, on any scale, shape (points,).
            worth: The factor on its effective size, below 1 if the points are correlated.
        """
        count = min((points.shape[1] + 1) // 2, len(weights))
        self.heaviest = points[np.argpartition(-weights, count - 1)[:count]]
        self._samples.append((points, worth * clipped(weights)))

    def add_walks(self, visited: Floats, weights: Floats) -> None:
        """Give back to the last sample some of the weight that its heaviest draws lost by clipping.

        Args:
            visited: The points around each of those draws, shape (draws, points, dims).
            weights: Those draws' shares of the sample's weight, shape (draws,).
        """
        share, evened = min(weights.sum(), tuning.MOST_WALKED_SHARE), np.sqrt(weights)
        each = np.repeat(evened / evened.sum() / visited.shape[1], visited.shape[1])
        total = self._samples[-1][1].sum() * share / (1 - share)
        self._walks.append((np.concatenate(visited), total * each))

    def draw(self, count: int) -> tuple[Floats, Ints]:
        """Resample all the samples together.

        Args:
            count: The number of equally weighted draws.

        Returns:
            The distinct points, shape (distinct, dims), and how often each came, shape (distinct,).
        """
        samples = [*self._samples, *self._walks]
        weights = np.concatenate([weights for _, weights in samples])
        repeats = np.bincount(resample(weights, count, self._rng))
        (chosen,) = repeats.nonzero()
        rows = []
        for points, _ in samples:
            inside = chosen < len(points)
            rows.append(points[chosen[inside]])
            chosen = chosen[~inside] - len(points)
        return np.concatenate(rows), repeats[repeats > 0]
