"""Integrate a posterior that piles up at 0, as that of a signal's size does without a signal.

A Student-t covers such a half of a peak badly. In the square root of the coordinate it is a whole
peak, since the Jacobian vanishes at 0.
"""

import numpy as np

from kimapipe.data import Floats, Ints, Values
from kimapipe.sample._mixture import Mixture
from kimapipe.sample._squared import Squared
from kimapipe.sample.engine import Goal, Posterior, integrate
from kimapipe.sample.importance import Complete
from kimapipe.simd._problem import Problem

NEAR = 2.5  # widths of the guide, within which 0 cuts off enough of a peak to matter
BROAD = 0.2  # a width in the unit cube; a wider peak is nearly flat, and best left so


def _piled_up(guide: Mixture) -> Ints:
    """The axes on which the main component of a `guide` reaches 0, under any relabelling."""
    if not len(guide):
        return np.empty(0, np.int64)
    main, space = guide.weights.argmax(), guide.space
    width = np.sqrt(guide.covariances[main].diagonal())
    is_near = (guide.means[main] < NEAR * width) & (width < BROAD) & ~space.periodic
    return np.flatnonzero(is_near[space.relabellings].any(axis=0))


def _in_roots(guide: Mixture, axes: Ints) -> Mixture:
    """Roughly the same `guide`, in the square roots of these `axes`."""
    means, slopes = guide.means.copy(), np.ones_like(guide.means)
    widths = np.sqrt(np.einsum("kii->ki", guide.covariances))
    means[:, axes] = np.sqrt(np.maximum(means, widths / 2)[:, axes])
    slopes[:, axes] = 0.5 / means[:, axes]
    covariances = guide.covariances * slopes[:, :, None] * slopes[:, None, :]
    return Mixture(guide.space, means, covariances, guide.weights, guide.prior_share)


def integrate_in_roots(
    problem: Problem,
    guide: Mixture,
    complete: Complete,
    goal: Goal,
    rng: np.random.Generator,
    can_be_exact: bool = False,
) -> Posterior:
    """As `integrate` without a focus, but in the square root of each axis that piles up at 0."""
    if not len(axes := _piled_up(guide)):
        return integrate(problem, guide, complete, goal, rng, None, can_be_exact)
    squared = Squared(problem, axes)

    def unit_of(roots: Floats) -> Floats:
        unit = roots.copy()
        unit[:, axes] **= 2
        return unit

    def complete_roots(
        unit: Floats, *, chosen: Floats | None = None
    ) -> tuple[Floats, Floats, Values]:
        squared.calls += len(unit)
        approximate, true, values = complete(unit_of(unit), chosen=chosen)
        ln_jacobian = np.log(np.prod(2 * unit[:, axes], axis=1))
        return approximate + ln_jacobian, true + ln_jacobian, values

    found = integrate(
        squared, _in_roots(guide, axes), complete_roots, goal, rng, None, can_be_exact
    )
    return found._replace(points=unit_of(found.points))
