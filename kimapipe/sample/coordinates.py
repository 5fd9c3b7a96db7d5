"""Coordinates in which a posterior that reaches 0 is one whole peak, as a Student-t needs.

The size of a signal that the data do not show piles up at 0. In its square root the Jacobian
vanishes there, and so rounds the peak off. A small eccentricity leaves its phase ever freer towards
0. As the squared radius and the angle of a disc, the two make a compact peak beside the centre.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from kimapipe.data import Floats, Values
from kimapipe.sample._coordinates import Remapped
from kimapipe.sample._mixture import Mixture, Space
from kimapipe.sample.engine import Focus, Goal, Posterior, integrate
from kimapipe.sample.importance import Complete
from kimapipe.sample.modes import NEAR
from kimapipe.simd._problem import Problem

NEAR_CENTRE = 5  # widths of the guide from 0, within which the angle widens enough to need a disc
BROAD = 0.2  # a width in the unit cube; a wider peak is nearly flat, and best left so
CLOUD = 128  # points by which a component of the guide is carried over, beside 2 for each axis

Pairs = Sequence[tuple[int, int]]  # of axes: a size, and a phase that means nothing at size 0


@cache
def _cloud(dims: int) -> Floats:
    """Points with exactly the mean and covariance of `dims` standard normals, (points, dims)."""
    half = np.linalg.qr(np.random.default_rng(0).standard_normal((CLOUD // 2 + dims, dims)))[0]
    return np.sqrt(len(half)) * np.concatenate([half, -half])


def _chosen_axes(guide: Mixture, polar: Pairs) -> tuple[list[int], Pairs]:
    """The roots, and the discs among the `polar` pairs, that suit a `guide`'s main component."""
    if not len(guide):
        return [], []
    main, space = guide.weights.argmax(), guide.space
    mean, width = guide.means[main], np.sqrt(guide.covariances[main].diagonal())
    is_central = (mean < NEAR_CENTRE * width)[space.relabellings].any(axis=0)
    discs = [(size, phase) for size, phase in polar if is_central[size] and space.periodic[phase]]
    is_near = ((mean < NEAR * width) & (width < BROAD))[space.relabellings].any(axis=0)
    is_near[[size for size, _ in discs]] = False
    return (is_near & ~space.periodic).nonzero()[0].tolist(), discs


def _carried_over(guide: Mixture, roots: list[int], discs: Pairs) -> Mixture:
    """Roughly the same `guide`, with these `roots` and `discs` as in `Remapped`."""
    cloud, periodic = _cloud(guide.space.dims), guide.space.periodic.copy()
    points = guide.means[:, :, None] + guide.factors @ cloud.T  # (components, dims, points)
    points[:, roots] = np.sqrt(np.abs(points[:, roots]))
    for size, phase in discs:
        radius, angle = np.sqrt(np.abs(points[:, size])) / 2, 2 * np.pi * points[:, phase]
        points[:, size] = 0.5 - radius * np.cos(angle)
        points[:, phase] = 0.5 - radius * np.sin(angle)
        periodic[phase] = False
    means = points.sum(axis=2) / len(cloud)
    points -= means[:, :, None]
    covariances = points @ points.swapaxes(1, 2) / len(cloud)
    space = Space(periodic, guide.space.relabellings)
    return Mixture(space, means, covariances, guide.weights, guide.prior_share)


def integrate_remapped(
    problem: Problem,
    guide: Mixture,
    complete: Complete,
    goal: Goal,
    rng: np.random.Generator,
    focus: Focus | None = None,
    can_be_exact: bool = False,
    polar: Pairs = (),
) -> Posterior:
    """As `integrate`, in the coordinates that suit the guide; `polar` pairs may become discs."""
    roots, discs = _chosen_axes(guide, polar)
    if not (roots or discs) or (focus and focus.may_supplement):
        return integrate(problem, guide, complete, goal, rng, focus, can_be_exact)
    remapped = Remapped(problem, roots, discs)

    def in_original(unit: Floats, *, chosen: Floats | None = None) -> tuple[Floats, Floats, Values]:
        remapped.calls += len(unit)
        original, ln_jacobian = remapped.original(unit)
        approximate, true, values = complete(original, chosen=chosen)
        return approximate + ln_jacobian, true + ln_jacobian, values

    guide = _carried_over(guide, roots, discs)
    found = integrate(remapped, guide, in_original, goal, rng, focus, can_be_exact)
    return found._replace(points=remapped.original(found.points)[0])
