"""An importance sample that grows within a bounded memory."""

import math
from collections.abc import Callable

import numpy as np

from kimapipe.data import Floats, Values
from kimapipe.sample._mixture import Mixture
from kimapipe.sample.nested import NestedRun
from kimapipe.sample.proposal import guarded
from kimapipe.sample.weights import effective_size, normalise

# Points of the unit cube -> the problem's log-likelihood, the log of an unbiased estimate of the
# true likelihood (of which the problem may be an approximation), and values to keep.
Complete = Callable[[Floats], tuple[Floats, Floats, Values]]

CHUNK = 4096  # draws completed at a time, so that the intermediate arrays stay in cache
STORED_NUMBERS = 7_000_000  # beyond which a sample is thinned ...
ROWS_PER_EFFECTIVE = 40  # ... unless that would cost more than a few percent of its effective size


class Sample:
    """Independent draws from one proposal."""

    def __init__(self, proposal: Mixture, complete: Complete, rng: np.random.Generator) -> None:
        self.proposal, self._complete, self._rng = proposal, complete, rng
        self._guarded = guarded(proposal)
        self.tries = self.drawn = 0
        self.points = np.empty((0, proposal.space.dims))
        self.values: Values = {}
        self._ln_weights: Values = {}

    @property
    def room(self) -> int:
        """How many more draws can be stored."""
        width = self.points.shape[1] + len(self.values) + 2 * len(self._ln_weights)
        return int(max(STORED_NUMBERS / width, ROWS_PER_EFFECTIVE * self.ess)) - len(self.points)

    def grow(self, count: int) -> None:
        old = len(self.points)
        points, ln_density, tries = self._guarded.sample(self._rng, count)
        self.points = np.concatenate([self.points, points])
        points = self.points[old:]  # the same draws, letting go of their first copy
        self.tries += tries
        self.drawn += len(points)
        for start in range(0, len(points), CHUNK):
            ln_surrogate, ln_estimate, values = self._complete(points[start : start + CHUNK])
            ln_draw = ln_density[start : start + CHUNK]
            ln_weights = {"surrogate": ln_surrogate - ln_draw, "true": ln_estimate - ln_draw}
            self._store(self._ln_weights, ln_weights, old + start)
            self._store(self.values, values, old + start)
        self._weigh()

    def thin(self, wanted: Floats) -> None:
        """Make room, keeping all the draws that count for much under `wanted` and some others.

        A survivor's weight is divided by its chance, so every weighted sum keeps its expectation,
        and the effective size and the error show what was lost.
        """
        rows = len(self.points)
        share = np.maximum(wanted, self.weights) + self.surrogate_weights + 1 / rows
        chance = np.minimum(1, share * ((rows + self.room) / 2 / share.sum()))
        kept = np.flatnonzero(self._rng.random(rows) < chance)
        self.points = self.points[kept]
        for name in self.values:
            self.values[name] = self.values[name][kept]
        for name in self._ln_weights:
            self._ln_weights[name] = self._ln_weights[name][kept] - np.log(chance[kept])
        self._weigh()

    def _store(self, columns: Values, chunk: Values, start: int) -> None:
        """Columns are lengthened one at a time, so that the sample is never in memory twice."""
        for name, rows in chunk.items():
            column = columns.get(name, rows[:0])
            if len(column) < len(self.points):
                columns[name] = np.empty(len(self.points))
                columns[name][:start] = column
            columns[name][start : start + len(rows)] = rows

    def _weigh(self) -> None:
        self.surrogate_weights, ln_surrogate_sum = normalise(self._ln_weights["surrogate"])
        self.weights, ln_sum = normalise(self._ln_weights["true"])
        self.ln_z = ln_sum - math.log(self.tries)
        self.ln_z_surrogate = ln_surrogate_sum - math.log(self.tries)
        self.ess = effective_size(self.weights)
        self.ln_z_err = math.sqrt(max(1 / self.ess - 1 / self.tries, 0)) if self.ess else math.inf

    def missing(self, shortfall: float) -> int:
        """The draws that make up a shortfall, with a margin so that one more batch suffices."""
        return int(self.drawn * (1.15 * min(shortfall, 1e3) - 1)) if shortfall > 1 else 0

    def agrees_with(self, run: NestedRun) -> bool:
        """Two methods that fail in different ways rarely agree unless both are right."""
        error = math.hypot(run.ln_z_err, self.ln_z_err)
        return run.complete and abs(run.ln_z - self.ln_z_surrogate) < 0.2 + 3.5 * error
