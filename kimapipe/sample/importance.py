"""An importance sample that grows batch by batch."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from kimapipe.data import Floats, Values
from kimapipe.sample import tuning
from kimapipe.sample._mixture import Mixture
from kimapipe.sample._shaping import guarded
from kimapipe.sample._weights import effective_size, normalise
from kimapipe.sample.nested import NestedRun
from kimapipe.sample.product import Density

_NO_ROWS = np.empty(0)


class Complete(Protocol):
    """A function that draws the parameters which the approximate likelihood integrates out."""

    def __call__(
        self, unit: Floats, *, chosen: Floats | None = None
    ) -> tuple[Floats, Floats, Values]:
        """Draw the integrated parameters at points of the `unit` cube, shape (points, dims).

        `chosen` holds deviates as in `Chosen`. Returns the approximate log-likelihood, the log of
        an unbiased estimate of the true likelihood, and values to keep, each of shape (points,).
        """


class Chosen(NamedTuple):
    """The draws that a supplement has kept, of many that it tried."""

    points: Floats  # of the unit cube, shape (points, dims)
    normals: Floats  # the deviates that were chosen with them, shape (points, some coefficients)
    ln_factors: Floats  # on their weights, which undo the choosing; shape (points,)
    evaluated: int  # the points whose likelihood was computed
    tries: int  # those and the points that fell outside the cube


class Supplement(Protocol):
    """A second proposal, from a caller who knows the shape of much of the posterior.

    It may shift its draws between regions as the sample grows.
    """

    def sample(self, rng: np.random.Generator, count: int) -> Chosen:
        """Make at least `count` draws by `rng`, and return the ones that are kept."""

    def expected_at(self, points: Floats) -> Floats:
        """The expected draws per volume so far at `points`, shape (points, dims)."""


class Sample:
    """Independent draws from one proposal. The weights and evidences exist once it has grown.

    A weight is the likelihood over the number of draws that were expected there, from any source.

    Attributes:
        points: The draws, shape (points, dims).
        values: What `Complete` gave for them, each of shape (points,).
        weights: Under the true likelihood, summing to 1, shape (points,).
        approximate_weights: The same under the approximate likelihood.
        ln_z: The log-evidence of the true likelihood, with standard error `ln_z_err`.
        ln_z_approximate: That of the approximate likelihood.
        ess: The effective size of `weights`.
        drawn: The draws that were evaluated, including those that a supplement dropped.
        tries: Those and the draws that fell outside the cube.
    """

    def __init__(
        self,
        proposal: Mixture,
        complete: Complete,
        rng: np.random.Generator,
        supplement: Supplement | None = None,
        product: Density | None = None,
        mixture_share: float = tuning.MIXTURE_SHARES[0],
    ) -> None:
        """Start with no draws.

        Args:
            proposal: The mixture to draw from, once `guarded` has widened it.
            complete: Gives both likelihoods, and the values to keep, at points of the cube.
            rng: The source of random numbers.
            supplement: Gives most of the draws, if there is one.
            product: Gives most of the others, if there is one.
            mixture_share: Of the first draws, those that are not the supplement's.
        """
        self.supplement = supplement
        self.proposal, self._complete, self._rng = proposal, complete, rng
        self._sources: list[tuple[Density, float]] = [(guarded(proposal), 1)]  # with their shares
        if product:
            share = tuning.PRODUCT_SHARE
            self._sources = [(guarded(proposal), 1 - share), (product, share)]
        self.tries = self.drawn = 0
        self._source_tries = np.zeros(len(self._sources))
        self.points = np.empty((0, proposal.space.dims))
        self.values: Values = {}
        self._ln_likelihoods: Values = {}  # with the factors of any chosen draws
        self._densities = np.empty((len(self._sources), 0))  # of each source at the points
        self.mixture_share = mixture_share

    def grow(self, count: int) -> None:
        """Add `count` draws, rounded up to whole groups, and update the weights and evidences."""
        old, chosen = len(self.points), None
        if self.supplement:
            chosen = self.supplement.sample(self._rng, int((1 - self.mixture_share) * count) + 1)
            self.tries += chosen.tries
            self.drawn += chosen.evaluated
            count -= chosen.evaluated
            self._append(chosen.points)
        for index, (source, share) in enumerate(self._sources):
            points, density, tries = source.sample(self._rng, max(int(share * count), 1))
            self.tries += tries
            self._source_tries[index] += tries
            self.drawn += len(points)
            self._append(points, source, density)
        if chosen:
            self._complete_rows(old, old + len(chosen.points), chosen)
            old += len(chosen.points)
        self._complete_rows(old, len(self.points))
        self._weigh()

    def _append(
        self, points: Floats, source: Density | None = None, density: Floats = _NO_ROWS
    ) -> None:
        """Add some `points`, at which the `source` that drew them has a known `density`."""
        densities = [density if x is source else x.density_at(points) for x, _ in self._sources]
        self.points = np.concatenate([self.points, points])
        self._densities = np.hstack([self._densities, densities])

    def _complete_rows(self, first: int, stop: int, chosen: Chosen | None = None) -> None:
        """Complete the `points` from `first` up to `stop`, which may be the `chosen` ones."""
        for start in range(first, stop, tuning.DRAWS_AT_ONCE):
            points = self.points[start : min(start + tuning.DRAWS_AT_ONCE, stop)]
            if chosen:
                own = slice(start - first, start - first + tuning.DRAWS_AT_ONCE)
                approximate, true, values = self._complete(points, chosen=chosen.normals[own])
                approximate, true = (x + chosen.ln_factors[own] for x in (approximate, true))
            else:
                approximate, true, values = self._complete(points)
            self._store(self._ln_likelihoods, {"approximate": approximate, "true": true}, start)
            self._store(self.values, values, start)

    def _store(self, columns: Values, chunk: Values, start: int) -> None:
        """Write new rows into columns, lengthened to match `points`.

        Columns are lengthened one at a time, so that the sample is never in memory twice.

        Args:
            columns: The stored columns by name, which are changed in place.
            chunk: The new rows by name, each of shape (rows,).
            start: The index of the first new row.
        """
        size, stop = len(self.points), start + len(next(iter(chunk.values()), ()))
        for name, rows in chunk.items():
            column = columns.get(name, _NO_ROWS)
            if len(column) < size:
                columns[name] = np.empty(size)
                columns[name][:start] = column
            columns[name][start:stop] = rows

    def _weigh(self) -> None:
        """Update the weights, the evidences, the effective size and the error."""
        expected = own = self._source_tries @ self._densities
        if self.supplement:
            expected = own + self.supplement.expected_at(self.points)
        ln_expected = np.log(expected)
        approximate, true = (column - ln_expected for column in self._ln_likelihoods.values())
        self.approximate_weights, self.ln_z_approximate = normalise(approximate)
        self.weights, self.ln_z = normalise(true)
        self.ess = effective_size(self.weights)
        self.ln_z_err = math.sqrt(max(1 / self.ess - 1 / self.tries, 0)) if self.ess else math.inf
        if self.supplement:
            share = (self.ess * self.weights**2 + self.weights) @ (own / expected) / 2
            self.mixture_share = float(np.clip(share, *tuning.MIXTURE_SHARES))

    def missing(self, shortfall: float) -> int:
        """The draws to add if the sample is too small by the factor `shortfall`."""
        growth = tuning.GROWTH_MARGIN * min(shortfall, tuning.LARGEST_SHORTFALL)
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
        return run.complete and gap < tuning.AGREEMENT_SLACK + tuning.AGREEMENT_SIGMAS * error
