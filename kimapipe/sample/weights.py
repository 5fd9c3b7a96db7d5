"""Arithmetic on weighted samples."""

import numpy as np

from kimapipe.data import Floats, Ints

# Weights below this, relative to the largest, are zero: their squares would be slow subnormals.
LN_SMALLEST = -300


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
    return np.searchsorted(cumulative, (np.arange(count) + rng.random()) * (cumulative[-1] / count))
