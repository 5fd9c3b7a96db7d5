"""Turn rough guesses at where the posterior lies into a guide for the sampler."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from kimapipe.data import Floats
from kimapipe.sample import tuning
from kimapipe.sample._anneal import Section, anneal
from kimapipe.sample._mixture import Mixture, Space
from kimapipe.sample.scans import scan
from kimapipe.simd._problem import Problem

LEAST_VARIANCE = 1e-14  # keeps a cloud's covariance invertible, far below any posterior's
GROUP = 32  # as in _mixture.pxd


class Mode(NamedTuple):
    """A peak of the posterior, or a guess at one.

    Attributes:
        mean: Its centre, shape (dims,).
        covariance: The scale matrix of a Student-t that covers it, shape (dims, dims).
        ln_z: Its rough log-evidence; minus infinity for a guess.
    """

    mean: Floats
    covariance: Floats
    ln_z: float = -np.inf


def whole_prior(space: Space) -> Mode:
    """A guess that covers all of `space`."""
    return Mode(np.full(space.dims, 0.5), tuning.PRIOR_VARIANCE * np.eye(space.dims))


def offsets(space: Space, points: Floats, centre: Floats) -> Floats:
    """Differences from a centre, the short way round on periodic axes.

    Args:
        space: The unit cube.
        points: Shape (..., dims).
        centre: Shape (dims,), or any that broadcasts against `points`.

    Returns:
        The differences, in the broadcast shape.
    """
    difference = points - centre
    return difference - np.rint(difference) * space.periodic


def enclose(space: Space, points: Floats) -> Mode:
    """A guess with the mean and covariance of a cloud of points.

    Args:
        space: The unit cube.
        points: Equally weighted, shape (points, dims).
    """
    circular = np.angle(np.exp(2j * np.pi * points).sum(axis=0)) / (2 * np.pi)
    mean = np.where(space.periodic, circular, points.mean(axis=0))
    spread = offsets(space, points, mean)
    return Mode(mean, spread.T @ spread / len(points) + LEAST_VARIANCE * np.eye(space.dims))


def _schedule(space: Space) -> tuple[int, int]:
    """The points in each batch of an annealing in `space`, and the most batches."""
    batch = math.ceil(tuning.ANNEAL_BATCH_PER_DIM * space.dims / GROUP) * GROUP
    return batch, tuning.BASE_BATCHES + tuning.BATCHES_PER_DIM * space.dims


def most_calls_to_settle(space: Space) -> int:
    """The likelihood calls that an annealing in `space` can cost; turns seldom cost more."""
    return math.prod(_schedule(space))


def settle(
    problem: Problem,
    space: Space,
    guesses: Iterable[Mode],
    rng: np.random.Generator,
    floor: float = -math.inf,
) -> list[Mode]:
    """Anneal each guess onto a mode of its own.

    Args:
        problem: The likelihood.
        space: The unit cube.
        guesses: Where to start, and how widely to look.
        rng: The source of random numbers.
        floor: The ln Z below which a mode is of no use, and so need not be located well.

    Returns:
        One mode for each guess, in order; several may be the same.
    """
    if len(space.jitters) >= tuning.MANY_JITTERS:
        return [_settled_in_turns(problem, space, guess, rng, floor) for guess in guesses]
    return [Mode(*anneal(problem, space, rng, *x[:2], *_schedule(space), floor)) for x in guesses]


def _settled_in_turns(
    problem: Problem, space: Space, guess: Mode, rng: np.random.Generator, floor: float
) -> Mode:
    """The mode that a `guess` leads to, with the jitters and the other axes moved in turn.

    An annealing costs as the square of its axes, but a jitter needs only a scan. The arguments are
    those of `settle`.
    """
    jitters = space.jitters
    rest = [axis for axis in range(space.dims) if axis not in jitters]
    point, shape = space.wrapped(guess.mean), guess.covariance[np.ix_(rest, rest)]
    width = np.sqrt(guess.covariance[jitters, jitters])
    for _ in range(tuning.MOST_TURNS):
        if rest:
            section, within = Section(problem, point, rest), Space(space.periodic[rest])
            mean, shape, ln_z = anneal(
                section, within, rng, point[rest], shape, *_schedule(within), floor
            )
            point[rest] = within.wrapped(mean)
        (before,) = problem.ln_likelihood(point[None])
        after, ln_volume, width = _move_jitters(problem, point, jitters, width)
        if not after - before > tuning.LEAST_TURN_GAIN:
            break
    covariance = np.zeros_like(guess.covariance)
    covariance[np.ix_(rest, rest)], covariance[jitters, jitters] = shape, width**2
    if not np.isfinite(after - before):
        return Mode(point, covariance)
    # A large gain at the mean of an annealing may only show that the mean is a poor point.
    height = ln_z + min(after - before, tuning.LEAST_TURN_GAIN) if rest else after
    return Mode(point, covariance, height + ln_volume)


def _move_jitters(
    problem: Problem, point: Floats, axes: list[int], width: Floats
) -> tuple[float, float, Floats]:
    """Move a `point`, shape (dims,), to the mean of the likelihood along each of some `axes`.

    `width`, shape (axes,), is a guess at the peaks' widths. Returns ln L at the new point, the log
    of the integral over those axes less that, and the widths.
    """
    for _ in range(tuning.MOST_SCANS):
        scans = scan(problem, point[None], axes, (point[axes], width), tuning.SEARCH_CELLS)
        (ln_integrals,), (shares,) = scans.integrals()
        (ln_here,), before = problem.ln_likelihood(point[None]), (point[axes], width)
        point[axes] = mean = (shares * scans.middles).sum(axis=1)
        spread = (scans.middles - mean[:, None]) ** 2 + np.diff(scans.edges) ** 2 / 12
        width = np.sqrt((shares * spread).sum(axis=1))
        # The cells resolve a peak that is near their centre, and not much narrower than thought.
        if (np.hypot(mean - before[0], before[1]) < tuning.RESOLVED * width).all():
            break
    (ln_there,) = problem.ln_likelihood(point[None])
    return ln_there, ln_here + (ln_integrals - ln_here).sum() - ln_there, width


def distinct(space: Space, modes: Sequence[Mode]) -> list[Mode]:
    """The modes that matter, best first, without those that repeat a better one.

    Args:
        space: The unit cube.
        modes: Annealed modes, in any order.
    """
    best = max((mode.ln_z for mode in modes), default=-np.inf)
    ranked = sorted(
        (x for x in modes if x.ln_z > best - tuning.NEGLIGIBLE), key=lambda mode: -mode.ln_z
    )
    if len(ranked) < 2:
        return ranked
    means = np.array([mode.mean for mode in ranked])
    precisions = np.linalg.inv(np.array([mode.covariance for mode in ranked]))
    apart = offsets(space, means, means[:, None])
    one_way = ((apart @ precisions) * apart).sum(axis=2)
    kept: list[int] = []
    reach = max(tuning.SAME_MODE, tuning.SAME_MODE_PER_DIM * space.dims)
    for index, is_same in enumerate((one_way + one_way.T < reach).tolist()):
        if not any(is_same[better] for better in kept):
            kept.append(index)
    return [ranked[index] for index in kept[: tuning.MOST_MODES]]


def shoulders(problem: Problem, space: Space, mode: Mode) -> list[Mode]:
    """Components for the axes on which the likelihood stays high all the way from a peak to 0.

    A jitter below the error bars is poorly constrained, so that range can hold much of the
    evidence. For a faint star it is too long for the tails of the peak's own component.

    Args:
        problem: The likelihood.
        space: The unit cube.
        mode: The peak.
    """
    widths = np.sqrt(mode.covariance.diagonal())
    (axes,) = (~space.periodic & (mode.mean > tuning.SHORTEST_SHOULDER * widths)).nonzero()
    points = np.tile(space.wrapped(mode.mean), (len(axes) + 1, 1))
    points[np.arange(1, len(points)), axes] *= tuning.SHOULDER_CENTRE
    top, *heights = problem.ln_likelihood(points)
    found = []
    for axis, point, height in zip(axes, points[1:], heights, strict=True):
        if height > top - tuning.SHOULDER_DEPTH:
            covariance, width = mode.covariance.copy(), tuning.SHOULDER_WIDTH * mode.mean[axis]
            covariance[axis] = covariance[:, axis] = 0
            covariance[axis, axis] = width**2
            ln_share = min(height - top + math.log(width / widths[axis]), 0)
            found.append(Mode(point, covariance, mode.ln_z + ln_share))
    return found


def guide_from(space: Space, modes: Sequence[Mode]) -> Mixture:
    """A mixture that is wider and more even-handed than the modes' rough evidences suggest.

    Args:
        space: The unit cube.
        modes: Distinct modes. With none, the guide is the prior.
    """
    if not modes:
        return Mixture(space)
    ln_z = np.array([mode.ln_z for mode in modes])
    weights = np.exp(tuning.EVIDENCE_POWER * (ln_z - ln_z.max())) + tuning.LEAST_MODE_WEIGHT
    covariances = [tuning.GUIDE_WIDENING * mode.covariance for mode in modes]
    return Mixture(
        space, [mode.mean for mode in modes], covariances, weights, tuning.GUIDE_PRIOR_SHARE
    )
