"""Fit an importance proposal to a weighted sample of the posterior."""

import numpy as np

from kimapipe.data import Floats
from kimapipe.sample._adapt import weighted_moments
from kimapipe.sample._mixture import Mixture, Space
from kimapipe.sample.modes import PRIOR_VARIANCE, enclose, offsets, whole_prior
from kimapipe.sample.recent import RecentSamples
from kimapipe.sample.weights import effective_size

# Each of these wastes draws if the fit is good, and bounds the weights if it is not.
PRIOR_SHARE = 0.04  # of the draws, from the whole cube
EVEN_SHARE = 0.15  # spread over all components, so that a mode which the sample missed is revisited
STRETCH = 10  # of the variance, in the stretched copies of the main component ...
STRETCHED_WEIGHT = 0.25  # ... and their total weight
ENVELOPE_WEIGHT = 0.08  # of the one component that spans all others
WIDENING = 6  # over dims, is added to each covariance, since width costs more in more dimensions
MOST_WIDENING = 1.1  # the cap on that fraction, in few dimensions

# Each of these buys a closer fit with time.
EM_STEPS = 4
POINTS_PER_COMPONENT = 150
FEWEST_POINTS = 4 * POINTS_PER_COMPONENT
MOST_COMPONENTS = 48
MOST_BIRTHS = MOST_COMPONENTS // 4  # new components in one fit, which displace the lightest
CLOSE_BIRTHS, CLOSE_WIDENING = 4, 1.35  # of `fit_closely`, which has few points to go by

STEPS_BEFORE_BIRTHS = 1  # of EM_STEPS: these give the births fit parents, the rest fit the births
BIRTH_SCALE = 0.5  # of the parent's covariance; smaller fits finer detail, but explains few points
OLD_SHAPE_POINTS = 3  # per dimension, for which the old shape counts: steadier, but slower to adapt
OLD_MEAN_POINTS = 0.1  # the same for the mean and the weight, so that an idle component survives


def _em_step(mixture: Mixture, points: Floats, weights: Floats, ess: float) -> Mixture:
    """One step of expectation-maximisation.

    Args:
        mixture: The mixture to improve.
        points: A sample of the posterior, shape (points, dims).
        weights: Their weights, which sum to 1, shape (points,).
        ess: The effective size of the sample.

    Returns:
        A new mixture with as many components.
    """
    shares, moments = weighted_moments(mixture, points, weights)
    # The old shape counts as a few points, which steadies components that explain only a few.
    inertia = OLD_SHAPE_POINTS * (mixture.space.dims + 1) / ess
    pull = moments[:, 0, 0] + OLD_MEAN_POINTS / ess
    shift = moments[:, 0, 1:] / pull[:, None]
    scatter = moments[:, 1:, 1:] - pull[:, None, None] * shift[:, :, None] * shift[:, None, :]
    covariances = (scatter + inertia * mixture.covariances) / (shares + inertia)[:, None, None]
    return Mixture(
        mixture.space,
        mixture.means + shift,
        covariances,
        shares + OLD_MEAN_POINTS / ess,
        PRIOR_SHARE,
    )


def _with_births(mixture: Mixture, births: Floats) -> Mixture:
    """Add a component at each point: a smaller copy of the one that explains the point best.

    Args:
        mixture: The existing components.
        births: The centres of the new ones, shape (births, dims).
    """
    space = mixture.space
    apart = offsets(space, births[:, None, space.relabellings], mixture.means[:, None])
    distance2 = (
        (apart.swapaxes(0, 1) @ np.linalg.inv(mixture.covariances)[:, None]).swapaxes(0, 1) * apart
    ).sum(axis=-1)
    ln_height = np.log(mixture.weights) - 0.5 * np.linalg.slogdet(mixture.covariances)[1]
    score = ln_height[:, None] - (space.dof + space.dims) / 2 * np.log1p(distance2 / space.dof)
    parent, order = np.divmod(score.reshape(len(births), -1).argmax(axis=1), score.shape[2])
    return Mixture(
        space,
        np.vstack([mixture.means, np.take_along_axis(births, space.relabellings[order], axis=1)]),
        np.vstack([mixture.covariances, BIRTH_SCALE * mixture.covariances[parent]]),
        np.append(mixture.weights, np.full(len(births), 1 / (len(mixture) + len(births)))),
        PRIOR_SHARE,
    )


def guarded(mixture: Mixture) -> Mixture:
    """`mixture` plus an envelope, and copies of its main component stretched along each axis.

    A fit misses low shoulders, such as a jitter's towards zero. The copies reach much further into
    them than one that is wider along all axes. The envelope spans all components without any
    correlation, for the corners that theirs cut off.
    """
    if not len(mixture):
        return mixture
    dims, main = mixture.space.dims, int(mixture.weights.argmax())
    covariance = mixture.covariances[main]
    # Column i over its variance is how the other axes move, on average, with axis i.
    variance = covariance.diagonal()
    gain = np.minimum(STRETCH, PRIOR_VARIANCE / variance) / variance
    stretched = covariance + np.einsum("i,ij,ik->ijk", gain, covariance, covariance)
    apart = offsets(mixture.space, mixture.means, mixture.means[main])
    shift = mixture.weights @ apart
    spread = mixture.weights @ ((apart - shift) ** 2 + np.einsum("kii->ki", mixture.covariances))
    centres = np.vstack([np.tile(mixture.means[main], (dims, 1)), mixture.means[main] + shift])
    return Mixture(
        mixture.space,
        np.vstack([mixture.means, centres]),
        np.concatenate([mixture.covariances, stretched, [np.diag(spread)]]),
        np.concatenate(
            [mixture.weights, np.full(dims, STRETCHED_WEIGHT / dims), [ENVELOPE_WEIGHT]]
        ),
        mixture.prior_share,
    )


def fit_proposal(start: Mixture, recent: RecentSamples) -> Mixture:
    """Improve a mixture by expectation-maximisation, with a few more components.

    They are born at the last sample's heaviest points, and at random.

    Args:
        start: The guide or the last proposal; it may have no components.
        recent: The samples of the posterior to fit.

    Returns:
        A mixture somewhat wider than those samples.
    """
    space = start.space
    if not len(start):
        prior = whole_prior(space)
        start = Mixture(space, [prior.mean], [prior.covariance], [1.0], PRIOR_SHARE)
    at_random = np.repeat(*recent.draw(max(space.dims - len(recent.heaviest), 1)), axis=0)
    births = np.vstack([recent.heaviest, at_random])[:MOST_BIRTHS]
    if len(start) + len(births) > MOST_COMPONENTS:
        kept = np.argsort(-start.weights, kind="stable")[: MOST_COMPONENTS - len(births)]
        start = Mixture(
            space, start.means[kept], start.covariances[kept], start.weights[kept], PRIOR_SHARE
        )
    components = len(start) + len(births)
    count = max(POINTS_PER_COMPONENT * max(components, space.dims), FEWEST_POINTS)
    points, repeats = recent.draw(count)
    weights = repeats / count
    ess = effective_size(np.minimum(weights, 1 / np.sqrt(count)))

    mixture = start
    for _ in range(STEPS_BEFORE_BIRTHS):
        mixture = _em_step(mixture, points, weights, ess)
    mixture = _with_births(mixture, births)
    for _ in range(EM_STEPS - STEPS_BEFORE_BIRTHS):
        mixture = _em_step(mixture, points, weights, ess)
    evened = mixture.weights + EVEN_SHARE / len(mixture)
    # Too wide costs a few draws; too narrow silently loses the posterior's tails.
    widening = 1 + min(MOST_WIDENING, WIDENING / space.dims)
    return Mixture(space, mixture.means, widening * mixture.covariances, evened, PRIOR_SHARE)


def fit_closely(space: Space, points: Floats, weights: Floats) -> Mixture:
    """A small mixture without guards, for use beside a proposal that has them.

    Args:
        space: The unit cube.
        points: A sample of a posterior, shape (points, dims).
        weights: They sum to 1, shape (points,).
    """
    points = np.ascontiguousarray(points)
    ess, (mean, covariance, _) = effective_size(weights), enclose(space, points)
    count = min(space.dims, CLOSE_BIRTHS)
    births = points[np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count)]
    mixture = _with_births(Mixture(space, [mean], [covariance], [1.0], PRIOR_SHARE), births)
    for _ in range(EM_STEPS):
        mixture = _em_step(mixture, points, weights, ess)
    covariances = CLOSE_WIDENING * mixture.covariances
    return Mixture(space, mixture.means, covariances, mixture.weights, 0.0)
