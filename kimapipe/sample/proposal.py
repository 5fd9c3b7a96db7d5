"""Fit an importance proposal to a weighted sample of the posterior."""

import numpy as np

from kimapipe.data import Floats
from kimapipe.sample import tuning
from kimapipe.sample._mixture import Mixture, Space
from kimapipe.sample._shaping import improve, with_births
from kimapipe.sample._weights import effective_size
from kimapipe.sample.modes import enclose, whole_prior
from kimapipe.sample.recent import RecentSamples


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
        start = Mixture(space, [prior.mean], [prior.covariance], [1.0], tuning.PRIOR_SHARE)
    at_random = recent.draw(max(space.dims - len(recent.heaviest), 1))[0]
    births = np.concatenate([recent.heaviest, at_random])[: tuning.MOST_BIRTHS]
    kept = (-start.weights).argsort(kind="stable")[: tuning.MOST_COMPONENTS - len(births)]
    mixture = Mixture(
        space, start.means[kept], start.covariances[kept], start.weights[kept], tuning.PRIOR_SHARE
    )
    components = len(mixture) + len(births)
    count = max(tuning.POINTS_PER_COMPONENT * max(components, space.dims), tuning.FEWEST_POINTS)
    points, repeats = recent.draw(count)
    weights = repeats / count
    ess = min(effective_size(np.minimum(weights, 1 / np.sqrt(count))), recent.effective_size)

    improve(mixture, points, weights, ess, tuning.STEPS_BEFORE_BIRTHS)
    mixture = with_births(mixture, births)
    improve(mixture, points, weights, ess, tuning.EM_STEPS - tuning.STEPS_BEFORE_BIRTHS)
    evened = mixture.weights + tuning.EVEN_SHARE / len(mixture)
    # Too wide costs a few draws; too narrow silently loses the posterior's tails.
    widening = 1 + min(tuning.MOST_WIDENING, tuning.WIDENING / space.dims)
    return Mixture(space, mixture.means, widening * mixture.covariances, evened, tuning.PRIOR_SHARE)


def fit_closely(space: Space, points: Floats, weights: Floats) -> Mixture:
    """A small mixture without guards, for use beside a proposal that has them.

    Args:
        space: The unit cube.
        points: A sample of a posterior, shape (points, dims).
        weights: They sum to 1, shape (points,).
    """
    ess, (mean, covariance, _) = effective_size(weights), enclose(space, points)
    count = min(space.dims, tuning.CLOSE_BIRTHS)
    births = points[np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count)]
    mixture = with_births(Mixture(space, [mean], [covariance], [1.0], tuning.PRIOR_SHARE), births)
    improve(mixture, points, weights, ess, tuning.EM_STEPS)
    covariances = tuning.CLOSE_WIDENING * mixture.covariances
    return Mixture(space, mixture.means, covariances, mixture.weights, 0.0)
