"""Arithmetic on weighted samples."""

import numpy as np

from kimapipe.sample import tuning

cimport numpy as cnp
from libc.math cimport INFINITY, NAN, isnan, log, sqrt

from kimapipe.simd._blocks cimport contiguous, numbers
from kimapipe.simd.kernels cimport LANES, Kernels, best_kernels

cnp.import_array()
cdef const Kernels* kernels = best_kernels()

# Weights below this, relative to the largest, are zero: their squares would be slow subnormals.
cdef double LN_SMALLEST = -300


cdef double relative_weights(
    Py_ssize_t count, const double* ln_weight, double top, double* weight
) noexcept nogil:
    """Turn log-weights into weights relative to the largest, and return their sum.

    Args:
        count: The number of weights.
        ln_weight: Read, shape (count,).
        top: The largest log-weight, which is finite.
        weight: Written, shape (count,). It has room for whole blocks of LANES.
    """
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(count):
        weight[i] = ln_weight[i] - top
    kernels.exp((count + LANES - 1) // LANES, weight, weight)
    for i in range(count):
        weight[i] = 0 if ln_weight[i] - top < LN_SMALLEST else weight[i]
    for i in range(count):
        total += weight[i]
    return total


cdef double kish_size(Py_ssize_t count, const double* weight) noexcept nogil:
    """Kish's effective sample size of `count` weights, which are read; 0 if all are 0."""
    cdef double total = 0, squares = 0
    cdef Py_ssize_t i
    for i in range(count):
        total += weight[i]
        squares += weight[i] * weight[i]
    return total * total / squares if squares else 0


def normalise(ln_weights):
    """Turn log-weights into weights without overflow.

    Args:
        ln_weights: Of any shape.

    Returns:
        Weights of that shape that sum to 1, or zeros if all were zero, and the log of their former
        sum. One NaN makes all NaN.
    """
    ln_weights = contiguous(ln_weights)
    cdef Py_ssize_t count = ln_weights.size
    cdef double top = ln_weights.max(), total
    if top == -INFINITY:
        return np.zeros_like(ln_weights), top
    if isnan(top):
        return np.full_like(ln_weights, NAN), top
    padded = np.zeros(count + LANES)
    total = relative_weights(count, numbers(ln_weights), top, numbers(padded))
    padded *= 1 / total
    return padded[:count].reshape(ln_weights.shape), top + log(total)


def effective_size(weights):
    """Kish's effective sample size of `weights`, shape (points,), on any scale; 0 if all are 0."""
    weights = contiguous(weights)
    return kish_size(len(weights), numbers(weights))


def clipped(weights, int heaviest=0):
    """`weights`, shape (points,), with the heaviest made equal, summing to their effective size.

    `heaviest` is their number, which by default grows with the sample.
    """
    cdef Py_ssize_t count = np.count_nonzero(weights)
    if not count:
        return weights
    usual = tuning.CLIPPED_POINTS + int(tuning.CLIPPED_PER_ROOT * sqrt(count))
    rank = min(count, heaviest or usual)
    weights = np.minimum(weights, np.partition(weights, -rank)[-rank])
    return weights * (effective_size(weights) / weights.sum())


def resample(weights, Py_ssize_t count, rng):
    """Draw an equally weighted sample by systematic resampling.

    Args:
        weights: On any scale, shape (points,).
        count: The number of draws.
        rng: The source of random numbers.

    Returns:
        Indices into `weights`, ascending, shape (count,).
    """
    weights, result = contiguous(weights), np.zeros(count + 1, np.intp)
    cdef const double* weight = numbers(weights)
    cdef Py_ssize_t* index = <Py_ssize_t*> cnp.PyArray_DATA(<cnp.ndarray> result)
    cdef Py_ssize_t i
    cdef double scale = count / (weights.sum() or 1), reached = rng.random()
    # Draw j is the first point to reach beyond j; a search for each would be slower.
    for i in range(len(weights) - 1):
        reached += scale * weight[i]
        index[<Py_ssize_t> reached if 0 <= reached < count else count] += 1
    for i in range(1, count):
        index[i] += index[i - 1]
    return result[:count]
