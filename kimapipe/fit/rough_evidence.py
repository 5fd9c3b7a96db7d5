"""Rough Bayes factors of faint signals, in a few thousand likelihood calls.

Each is an importance-sampling integral of the search model, whose linear terms are integrated out,
over a fixed set of evenly spread points. Every axis is stretched towards where a faint signal would
be. A loud signal is not integrated well, but its Bayes factor still comes out large.
"""

import math

import numpy as np

from kimapipe.fit.periodogram import MARGIN, trial_periods
from kimapipe.model.layout import Integrate
from kimapipe.model.model import Model
from kimapipe.model.specification import Specification
from kimapipe.sample.stretch import Stretch, even_points
from kimapipe.sample.weights import normalise

# More of each of these make a Bayes factor less rough, and cost a likelihood call apiece.
JITTER_STEPS = 192  # even the largest jitter's posterior is then wider than a step
ORBIT_POINTS, LINEAR_POINTS = 1024, 128
# The powers of the likelihood that the points follow. Lower ones reach further from the peak: to
# the smaller jitter that a signal leaves, and to periods at which only an eccentric orbit fits.
JITTER_POWER, PERIOD_POWER = 0.25, 0.6
# The width of a signal's coefficients, in errors of a transit: the range for one that is just
# significant, and the shares of the points below that range, within it and above it.
FAINT_WIDTHS = np.array([0.15, 2.5])
WIDTH_SHARES = np.array([0.2, 0.65, 0.15])

_PERIOD = "period_1"


class RoughEvidence:
    """Weighs signals against one single star."""

    def __init__(self, null: Specification) -> None:
        """Integrate the single star, `null`, whose noise may have no parameter but the jitter."""
        model, edges = Model(null, Integrate.ALL), np.linspace(0, 1, JITTER_STEPS + 1)
        (self._jitter,), middles = model.axes, (edges[1:] + edges[:-1]) / 2
        ln_likelihood = model.likelihood.ln_likelihood(middles[:, None])
        self._ln_z = normalise(ln_likelihood)[1] - math.log(JITTER_STEPS)
        self._of_jitter = Stretch.following(edges, ln_likelihood, JITTER_POWER)
        self._best = middles[ln_likelihood.argmax()]
        values = model.complete(np.array([[self._best]]), None).values
        best = {name: column[0] for name, column in values.items()}
        errors, visit = null.errors(best), null.scans.visit
        # In standard errors, of the transit or the visit that the single star fits worst.
        z = null.residuals(best) / errors
        of_visits = np.bincount(visit, z) / np.sqrt(np.bincount(visit))
        self.largest_residual = float(np.abs(np.append(z, of_visits)).max())
        self._widths = FAINT_WIDTHS * np.mean(errors**-2) ** -0.5

    def ln_bayes_factor(self, spec: Specification) -> float:
        """That of `spec`: the null with linear signals, and at most one Keplerian."""
        model = Model(spec, Integrate.ALL)
        count = ORBIT_POINTS if spec.orbits else LINEAR_POINTS
        unit, ln_weights = even_points(count, len(model.axes)).copy(), np.zeros(count)
        for axis, name in enumerate(model.axes):
            if stretch := self._stretch(model, name):
                unit[:, axis] = stretch.place(unit[:, axis])
                ln_weights -= np.log(stretch.density[stretch.cell_of(unit[:, axis])])
        ln_sum = normalise(model.likelihood.ln_likelihood(unit) + ln_weights)[1]
        return ln_sum - math.log(count) - self._ln_z

    def _stretch(self, model: Model, name: str) -> Stretch | None:
        """Where to put the points on a `model`'s axis `name`; None for evenly."""
        if name == self._jitter:
            return self._of_jitter
        if name == _PERIOD:
            return self._periodogram(model)
        if name in model.spec.parameters:
            return None
        return Stretch(np.array([0, *model.unit_of(name, self._widths), 1]), WIDTH_SHARES)

    def _periodogram(self, model: Model) -> Stretch:
        """Follows the likelihood of a faint and nearly circular orbit of a `model`."""
        prior = model.priors[_PERIOD]
        inner = prior.cdf(trial_periods(prior, model.spec.time_span))[1:-1]
        edges = np.unique([0, *inner, 1])
        unit = np.full((len(edges) - 1, len(model.axes)), MARGIN)
        for axis, name in enumerate(model.axes):
            if name == self._jitter:
                unit[:, axis] = self._best
            elif name == _PERIOD:
                unit[:, axis] = (edges[1:] + edges[:-1]) / 2
            elif name not in model.spec.parameters:
                unit[:, axis] = model.unit_of(name, self._widths).mean()
        return Stretch.following(edges, model.likelihood.ln_likelihood(unit), PERIOD_POWER)
