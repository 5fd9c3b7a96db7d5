"""Fit an importance proposal to a weighted sample of the posterior."""

import numpy as np

from kimapipe.data import Floats
from kimapipe.sample._adapt import weighted_moments
from kimapipe.sample._mixture import Mixture
from kimapipe.sample.modes import PRIOR_VARIANCE, offsets, whole_prior
from kimapipe.sample.recent import RecentSamples
from kimapipe.sample.weights import effective_size

PRIOR_SHARE = 0.04
BLANKET = 0.08
EVEN_SHARE = 0.15  # spread over all components, so that a mode which the sample missed is revisited
EM_STEPS = 6
MEMORY = 3  # points per dimension for which a component's old shape counts
STRETCH = 10  # of the variance, in the guarding components ...
GUARD = 0.25  # ... and their total weight
POINTS_PER_COMPONENT = 150
MOST_COMPONENTS = 48


def _em_step(mixture: Mixture, points: Floats, weights: Floats, ess: float) -> Mixture:
    shares, moments = weighted_moments(mixture, points, weights)
    # The old shape counts as a few points, which steadies components that explain only a few.
    memory = MEMORY * (mixture.space.dims + 1) / ess
    pull = moments[:, 0, 0] + 0.1 / ess
    shift = moments[:, 0, 1:] / pull[:, None]
    scatter = moments[:, 1:, 1:] - pull[:, None, None] * shift[:, :, None] * shift[:, None, :]
    covariances = (scatter + memory * mixture.covariances) / (shares + memory)[:, None, None]
    return Mixture(
        mixture.space, mixture.means + shift, covariances, shares + 0.1 / ess, PRIOR_SHARE
    )


def _with_births(mixture: Mixture, births: Floats) -> Mixture:
    """Add a component at each point: a smaller copy of the one that explains the point best."""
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
        np.vstack([mixture.covariances, 0.5 * mixture.covariances[parent]]),
        np.append(mixture.weights, np.full(len(births), 1 / (len(mixture) + len(births)))),
        PRIOR_SHARE,
    )


def guarded(mixture: Mixture) -> Mixture:
    """Add copies of the main component, each stretched along one axis, and a blanket.

    A fit misses low shoulders, such as a jitter's towards zero. These reach much further into
    them than one copy that is wider along all axes. The blanket spans all components without any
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
        np.concatenate([mixture.weights, np.full(dims, GUARD / dims), [BLANKET]]),
        mixture.prior_share,
    )


def fit_proposal(start: Mixture, recent: RecentSamples) -> Mixture:
    """Improve `start` by expectation-maximisation, with a few more components.

    They are born at the last sample's heaviest points, and at random.
    """
    space = start.space
    if not len(start):
        prior = whole_prior(space)
        start = Mixture(space, [prior.mean], [prior.covariance], [1.0], PRIOR_SHARE)
    at_random = np.repeat(*recent.draw(max(space.dims - len(recent.heaviest), 1)), axis=0)
    births = np.vstack([recent.heaviest, at_random])[: MOST_COMPONENTS // 4]
    if len(start) + len(births) > MOST_COMPONENTS:
        kept = np.argsort(-start.weights, kind="stable")[: MOST_COMPONENTS - len(births)]
        start = Mixture(
            space, start.means[kept], start.covariances[kept], start.weights[kept], PRIOR_SHARE
        )
    components = len(start) + len(births)
    count = POINTS_PER_COMPONENT * max(components, space.dims, 4)
    points, repeats = recent.draw(count)
    weights = repeats / count
    ess = effective_size(np.minimum(weights, 1 / np.sqrt(count)))

    mixture = _em_step(_em_step(start, points, weights, ess), points, weights, ess)
    mixture = _with_births(mixture, births)
    for _ in range(EM_STEPS - 2):
        mixture = _em_step(mixture, points, weights, ess)
    evened = mixture.weights + EVEN_SHARE / len(mixture)
    # Too wide costs a few draws; too narrow silently loses the posterior's tails.
    widening = 1 + min(1.1, 6 / space.dims)
    return Mixture(space, mixture.means, widening * mixture.covariances, evened, PRIOR_SHARE)
