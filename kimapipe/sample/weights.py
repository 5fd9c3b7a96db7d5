"""Arithmetic on weighted samples."""

import math

import numpy as np

from kimapipe.data import Floats, Ints

# Weights below this, relative to the largest, are zero: their squares would be slow subnormals.
LN_SMALLEST = -300
# The heaviest CLIPPED_POINTS + CLIPPED_PER_ROOT * sqrt(points) weights are made equal. More steady
# the fit, and hide more of where the proposal was too thin.
CLIPPED_POINTS = 10
CLIPPED_PER_ROOT = 0.2


def normalise(ln_weights: Floats) -> tuple[Floats, float]:
    """Turn log-weights into weights without overflow.

    Args:
        ln_weights: Of any shape.

    Returns:
        Weights of that shape that sum to 1, or zeros if all were zero, and the log of their former
        sum.
    """
    top = ln_weights.max()
    if top == -np.inf:
        return np.zeros_like(ln_weights), -np.inf
    relative = ln_weights - top
    weights = np.exp(np.maximum(relative, LN_SMALLEST))
    weights[relative < LN_SMALLEST] = 0
    total = weights.sum()
    return weights / total, float(top + np.log(total))


def effective_size(weights: Floats) -> float:
    """Kish's effective sample size of `weights`, shape (points,), on any scale; 0 if all are 0."""
    squares = weights @ weights
    return float(weights.sum() ** 2 / squares) if squares else 0.0


def clipped(weights: Floats) -> Floats:
    """`weights`, shape (points,), with the heaviest made equal, summing to their effective size."""
    count = int(np.count_nonzero(weights))
    if not count:
        return weights
    rank = min(count, CLIPPED_POINTS + int(CLIPPED_PER_ROOT * math.sqrt(count)))
    weights = np.minimum(weights, np.partition(weights, -rank)[-rank])
    return weights * (effective_size(weights) / weights.sum())


def resample(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Draw an equally weighted sample by systematic resampling.

    Args:
        weights: On any scale, shape (points,).
        count: The number of draws.
        rng: The source of random numbers.

    Returns:
        Indices into `weights`, ascending, shape (count,).
    """
    cumulative = np.cumsum(weights)
    reached = (cumulative * (count / (cumulative[-1] or 1)) + rng.random()).astype(np.intp)
    # Draw j is the first point to reach beyond j; a search for each would be slower.
    return np.cumsum(np.bincount(reached[:-1], minlength=count)[:count])
