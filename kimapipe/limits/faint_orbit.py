"""A proposal for an orbit that the data hardly show, which is the one that limits are taken from.

Its posterior is nearly the prior up to a largest size, and nearly independent of the rest of the
model. Student-t components cover such a box badly.
"""

import numpy as np

from kimapipe.data import Floats
from kimapipe.limits import tuning
from kimapipe.limits.grid import LimitGrid
from kimapipe.limits.orbit_density import AXES, OrbitDensity
from kimapipe.model.model import NO_WIDTH, Model
from kimapipe.model.parameters import of_orbit
from kimapipe.sample._mixture import Mixture, Space
from kimapipe.sample.importance import Chosen
from kimapipe.sample.product import Product, fit_product, has_factors
from kimapipe.sample.proposal import fit_closely
from kimapipe.sample.recent import RecentSamples


class FaintOrbit:
    """The maker of proposals for a model's last blind orbit, while that is faint."""

    def __init__(self, model: Model, grid: LimitGrid) -> None:
        """Prepare proposals for the limits of a `model` on a `grid`."""
        self._model, self._grid = model, grid
        self._names = [of_orbit(name, len(model.spec.orbits)) for name in AXES]
        own = model.axes_of(model.spec.blind_orbits[-1])
        self._others = len(model.axes) - len(own)  # the axes before its own
        orders = model.relabellings
        self._orders = list({tuple(order[self._others :]): order for order in orders}.values())
        self._of_others = [x[: self._others] for x in orders if x[self._others :] == own]
        self._shape: OrbitDensity | None = None

    def _without_faintest(self, points: Floats) -> tuple[Floats, Floats]:
        """The `points`, shape (points, axes), with their faintest orbit last and of no size.

        That is the one which a point loses least by doing without. Also returns their ln L.
        """
        model = self._model
        relabelled = np.ascontiguousarray(points[:, self._orders])
        relabelled[:, :, model.axes.index(self._names[-1])] = NO_WIDTH
        flat = relabelled.reshape(-1, len(model.axes))
        without = model.likelihood.ln_likelihood(flat).reshape(len(points), -1)
        return relabelled[np.arange(len(points)), without.argmax(axis=1)], without.max(axis=1)

    def proposal(self, recent: RecentSamples) -> "FaintProposal | None":
        """A proposal fitted to the `recent` samples of the posterior.

        It is None if the orbit is not faint, or if its priors leave it without the `AXES`.
        """
        if not set(self._names) <= set(self._model.axes) or not self._others:
            return None
        model, (drawn, repeats) = self._model, recent.draw(tuning.FITTED_POINTS)
        points, without = self._without_faintest(drawn)
        gain = model.likelihood.ln_likelihood(drawn) - without
        if not np.median(np.repeat(gain, repeats)) < tuning.FAINT_GAIN:
            return None
        if self._shape is None:
            base = points[without.argmax()]
            self._shape = OrbitDensity(model, self._names, self._others, base, self._grid)
        parts = model.parts(model.spec.nonlinear[:-1])
        space = Space(model.periodic[: self._others], self._of_others, parts)
        others: Product | Mixture
        if has_factors(space):
            others = fit_product(model.likelihood, space, points, repeats / repeats.sum())
        else:
            others = fit_closely(space, points[:, : self._others], repeats / repeats.sum())
        return FaintProposal(others, self._shape, self._orders)


class FaintProposal:
    """The product of a density of the faint orbit and one of the rest of the model."""

    def __init__(
        self, others: Product | Mixture, orbit: OrbitDensity, orders: list[list[int]]
    ) -> None:
        """Join the two densities. Each of the `orders` of the axes makes another orbit the last."""
        self._others, self._orbit, self._orders = others, orbit, orders
        self._shares = orbit.usual_shares  # of the next draws, by range of period
        self._tries = np.zeros_like(self._shares)  # so far

    def aim(self, growth: Floats, limits: Floats) -> float:
        """Aim the next draws at the bins that need them, and return the growth of the whole.

        Args:
            growth: What each bin's limit needs, shape (bins,).
            limits: Each one's so far, in mas, or NaN; shape (bins,).
        """
        known = np.append(np.nan, limits)[self._orbit.bin_of]
        self._orbit.limits = np.where(known > 0, known, self._orbit.limits)
        growth = np.clip(np.append(0, growth)[self._orbit.bin_of], 1, tuning.LARGEST_GROWTH)
        missing = self._tries * (tuning.AIM_MARGIN * growth - 1) * (growth > 1)
        self._shares = usual = self._orbit.usual_shares
        if missing.any():
            self._shares = (
                tuning.AIMED_SHARE * missing / missing.sum() + (1 - tuning.AIMED_SHARE) * usual
            )
        return 1 + missing.sum() / self._tries.sum()

    def sample(self, rng: np.random.Generator, count: int) -> Chosen:
        """Make at least `count` draws by `rng`, and return the ones that are kept."""
        others, density, tries = self._others.sample(rng, count)
        self._tries += tries * self._shares
        kept = self._orbit.sample(rng, others, np.log(density), self._shares)
        return Chosen(*kept, len(others), tries)

    def expected_at(self, points: Floats) -> Floats:
        """The expected draws per volume so far at `points`, shape (points, dims)."""
        first, total = self._others.space.dims, np.zeros(len(points))
        for order in self._orders:
            others, own = points[:, order[:first]], points[:, order[first:]]
            total += self._others.density_at(others) * self._orbit.expected_at(own, self._tries)
        return total / len(self._orders)
