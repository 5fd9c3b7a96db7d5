"""An importance sample that grows within a bounded memory."""

import math
from collections.abc import Callable

import numpy as np

from kimapipe.data import Floats, Values
from kimapipe.sample._mixture import Mixture
from kimapipe.sample.nested import NestedRun
from kimapipe.sample.proposal import guarded
from kimapipe.sample.weights import effective_size, normalise

# Points of the unit cube, shape (points, dims) -> the approximate log-likelihood, the log of an
# unbiased estimate of the true likelihood, and values to keep, each of shape (points,).
Complete = Callable[[Floats], tuple[Floats, Floats, Values]]

DRAWS_AT_ONCE = 4096  # more spread Python's overhead; fewer keep the work arrays in cache
STORED_NUMBERS = 7_000_000  # beyond which a sample is thinned ...
ROWS_PER_EFFECTIVE = 40  # ... unless that would cost more than a few percent of its effective size
GROWTH_MARGIN = 1.15  # on the draws that seem to be missing: a few wasted against one more batch
LARGEST_SHORTFALL = 1e3  # that is believed; a larger one rests on a handful of heavy draws

# Two values of ln Z agree within the slack plus this many errors. Tighter limits catch a smaller
# missed mode, and repeat more sound fits, since the nested run's error is itself rough.
AGREEMENT_SLACK = 0.2
AGREEMENT_SIGMAS = 3.5


class Sample:
    """Independent draws from one proposal. The weights and evidences exist once it has grown.

    Attributes:
        points: The stored draws, shape (points, dims).
        values: What `Complete` gave for them, each of shape (points,).
        weights: Under the true likelihood, summing to 1, shape (points,).
        approximate_weights: The same under the approximate likelihood.
        ln_z: The log-evidence of the true likelihood, with standard error `ln_z_err`.
        ln_z_approximate: That of the approximate likelihood.
        ess: The effective size of `weights`.
        drawn: The draws that were evaluated, whether or not they are still stored.
        tries: Those and the draws that fell outside the cube.
    """

    def __init__(self, proposal: Mixture, complete: Complete, rng: np.random.Generator) -> None:
        """Start with no draws.

        Args:
            proposal: The mixture to draw from, once `guarded` has widened it.
            complete: Gives both likelihoods, and the values to keep, at points of the cube.
            rng: The source of random numbers.
        """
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
        """Add `count` draws, rounded up to whole groups, and update the weights and evidences."""
        old = len(self.points)
        points, ln_density, tries = self._guarded.sample(self._rng, count)
        self.points = np.concatenate([self.points, points])
        points = self.points[old:]  # the same draws, letting go of their first copy
        self.tries += tries
        self.drawn += len(points)
        for start in range(0, len(points), DRAWS_AT_ONCE):
            rows = slice(start, start + DRAWS_AT_ONCE)
            ln_approximate, ln_estimate, values = self._complete(points[rows])
            ln_draw = ln_density[rows]
            ln_weights = {"approximate": ln_approximate - ln_draw, "true": ln_estimate - ln_draw}
            self._store(self._ln_weights, ln_weights, old + start)
            self._store(self.values, values, old + start)
        self._weigh()

    def thin(self, wanted: Floats) -> None:
        """Make room, keeping all the draws that count for much and some others.

        A survivor's weight is divided by its chance, so every weighted sum keeps its expectation,
        and the effective size and the error show what was lost.

        Args:
            wanted: Weights to respect beside the sample's own, summing to 1, shape (points,).
        """
        rows = len(self.points)
        share = np.maximum(wanted, self.weights) + self.approximate_weights + 1 / rows
        chance = np.minimum(1, share * ((rows + self.room) / 2 / share.sum()))
        kept = np.flatnonzero(self._rng.random(rows) < chance)
        self.points = self.points[kept]
        for name in self.values:
            self.values[name] = self.values[name][kept]
        for name in self._ln_weights:
            self._ln_weights[name] = self._ln_weights[name][kept] - np.log(chance[kept])
        self._weigh()

    def _store(self, columns: Values, chunk: Values, start: int) -> None:
        """Write new rows into columns, lengthened to match `points`.

        Columns are lengthened one at a time, so that the sample is never in memory twice.

        Args:
            columns: The stored columns by name, which are changed in place.
            chunk: The new rows by name, each of shape (rows,).
            start: The index of the first new row.
        """
        for name, rows in chunk.items():
            column = columns.get(name, rows[:0])
            if len(column) < len(self.points):
                columns[name] = np.empty(len(self.points))
                columns[name][:start] = column
            columns[name][start : start + len(rows)] = rows

    def _weigh(self) -> None:
        """Update the weights, the evidences, the effective size and the error."""
        self.approximate_weights, ln_approximate_sum = normalise(self._ln_weights["approximate"])
        self.weights, ln_sum = normalise(self._ln_weights["true"])
        self.ln_z = ln_sum - math.log(self.tries)
        self.ln_z_approximate = ln_approximate_sum - math.log(self.tries)
        self.ess = effective_size(self.weights)
        self.ln_z_err = math.sqrt(max(1 / self.ess - 1 / self.tries, 0)) if self.ess else math.inf

    def missing(self, shortfall: float) -> int:
        """The draws to add if the sample is too small by the factor `shortfall`."""
        growth = GROWTH_MARGIN * min(shortfall, LARGEST_SHORTFALL)
        return int(self.drawn * (growth - 1)) if shortfall > 1 else 0

    def agrees_with(self, run: NestedRun) -> bool:
        """Whether a nested run reached the peak and found this sample's approximate evidence.

        Two methods that fail in different ways rarely agree unless both are right. Nested sampling
        never sees the true likelihood, so this does not check the step from one to the other.

        Args:
            run: A run on the approximate likelihood, with its ln Z not shifted.
        """
        error = math.hypot(run.ln_z_err, self.ln_z_err)
        gap = abs(run.ln_z - self.ln_z_approximate)
        return run.complete and gap < AGREEMENT_SLACK + AGREEMENT_SIGMAS * error
