"""Rough Bayes factors of faint signals, in a few thousand likelihood calls.

Each is an importance-sampling integral of the search model, whose linear terms are integrated out,
over a fixed set of evenly spread points. Every axis is stretched towards where a faint signal would
be. A loud signal is not integrated well, but its Bayes factor still comes out large.
"""

import math
from collections.abc import Sequence

import numpy as np

from kimapipe.data import Floats
from kimapipe.evidence import tuning
from kimapipe.model.layout import IDLE, Integrate
from kimapipe.model.model import NO_WIDTH, Model
from kimapipe.model.periodogram import MARGIN, trial_periods
from kimapipe.model.specification import Specification
from kimapipe.sample._weights import normalise
from kimapipe.sample.stretch import Stretch, even_points

_PERIOD = "period_1"


class RoughEvidence:
    """Weighs signals against one single star."""

    def __init__(self, null: Specification, signals: Sequence[Specification]) -> None:
        """Integrate the single star, `null`, whose noise may have no parameter but the jitter.

        Each of the `signals` is the null with linear signals, and at most one Keplerian.
        """
        (self._jitter,) = (each.name for each in null.noise_priors)
        # A model costs as much to build as to integrate, so a larger one serves where it can.
        self._models: list[Model] = []
        self._served: dict[Specification, tuple[Model, list[int]]] = {}
        for spec in sorted([*signals, null], key=lambda spec: -len(spec.priors)):
            self._served[spec] = self._serving(spec)
        self._points: dict[tuple[Model, int], tuple[Floats, Floats]] = {}

        model, edges = self._served[null][0], np.linspace(0, 1, tuning.JITTER_STEPS + 1)
        unit = np.full((tuning.JITTER_STEPS, len(model.axes)), NO_WIDTH)
        middles = (edges[1:] + edges[:-1]) / 2
        unit[:, [name == self._jitter for name in model.axes]] = middles[:, None]
        ln_likelihood = model.likelihood.ln_likelihood(unit)
        self._ln_z = normalise(ln_likelihood)[1] - math.log(tuning.JITTER_STEPS)
        self._of_jitter = Stretch.following(edges, ln_likelihood, tuning.JITTER_POWER)
        best = [ln_likelihood.argmax()]
        self._best = middles[best]
        # In standard errors, of the transit or the visit that the single star fits worst.
        (z,), visit = model.likelihood.residuals(unit[best]), null.datasets[0].visit
        assert visit is not None
        of_visits = np.bincount(visit, z) / np.sqrt(np.bincount(visit))
        self.largest_residual = float(np.abs(np.append(z, of_visits)).max())
        errors = null.errors({self._jitter: null.priors[self._jitter].quantile(self._best)[0]})
        self._widths = np.array(tuning.FAINT_WIDTHS) * np.mean(errors**-2) ** -0.5

    def _serving(self, spec: Specification) -> tuple[Model, list[int]]:
        """A search model that holds `spec`, and the axes of the widths that `spec` lacks."""
        for model in self._models:
            if (lacking := model.widths_beyond(spec)) is not None:
                return model, lacking
        self._models.append(Model(spec, Integrate.ALL))
        return self._models[-1], []

    def ln_bayes_factor(self, spec: Specification, closely: bool = False) -> float:
        """The ln Bayes factor of `spec`, one of the signals; `closely` spends more on it."""
        model, lacking = self._served[spec]
        for_orbit = tuning.CLOSE_POINTS if closely else tuning.ORBIT_POINTS
        key = model, for_orbit if spec.orbits else tuning.LINEAR_POINTS
        if key not in self._points:
            self._points[key] = self._stretched_points(*key)
        unit, density = (each.copy() for each in self._points[key])
        unit[:, lacking], density[:, lacking] = NO_WIDTH, 1
        ln_weights = model.likelihood.ln_likelihood(unit) - np.log(density.prod(axis=1))
        return normalise(ln_weights)[1] - math.log(len(unit)) - self._ln_z

    def _stretched_points(self, model: Model, count: int) -> tuple[Floats, Floats]:
        """`count` points for a `model`, and their density on each axis; shape (points, axes)."""
        unit = even_points(count, len(model.axes)).copy()
        density = np.ones_like(unit)
        for axis, name in enumerate(model.axes):
            if stretch := self._stretch(model, name):
                unit[:, axis], cell = stretch.place(unit[:, axis])
                density[:, axis] = stretch.density[cell]
        return unit, density

    def _stretch(self, model: Model, name: str) -> Stretch | None:
        """Where to put the points on a `model`'s axis `name`; None for evenly."""
        if name == self._jitter:
            return self._of_jitter
        if name == _PERIOD:
            return self._periodogram(model)
        if name in model.spec.parameters or name == IDLE:
            return None
        return Stretch(
            np.array([0, *model.unit_of(name, self._widths), 1]), np.array(tuning.WIDTH_SHARES)
        )

    def _periodogram(self, model: Model) -> Stretch:
        """Points that follow the likelihood of a faint and nearly circular orbit of a `model`."""
        prior = model.priors[_PERIOD]
        inner = prior.cdf(trial_periods(prior, model.spec.time_span))[1:-1]
        edges = np.unique(np.concatenate([[0], inner, [1]]))
        unit = np.full((len(edges) - 1, len(model.axes)), MARGIN)
        for axis, name in enumerate(model.axes):
            if name == self._jitter:
                unit[:, axis] = self._best
            elif name == _PERIOD:
                unit[:, axis] = (edges[1:] + edges[:-1]) / 2
            elif name not in model.spec.parameters:
                unit[:, axis] = model.unit_of(name, self._widths).mean()
        power = model.likelihood.ln_likelihood(unit)
        return Stretch.following(edges, power, tuning.PERIOD_POWER)
