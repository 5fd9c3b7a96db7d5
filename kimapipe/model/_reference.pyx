"""The weight that takes the width of a reference prior out of the integral; see terms.py."""

import numpy as np

from libc.math cimport M_PI, log

from kimapipe.simd.kernels cimport LANES, Kernels, best_kernels

cdef const Kernels* kernels = best_kernels()


def ln_scale_ratio(
    const double[:, :] coefficients, const double[:] scale, const double[::1] table, double start,
    double step
):
    """The log ratio of reference priors, ln N(beta | s) / p(beta), shape (samples,).

    Args:
        coefficients: beta, shape (size, samples).
        scale: s, in the same unit, shape (samples,).
        table: ln p(beta) at even steps of ln |beta|, shape (nodes,). It is constant beyond them.
        start: The first of those ln |beta|.
        step: From one to the next.
    """
    cdef int size = coefficients.shape[0], count = coefficients.shape[1], n, i, node
    cdef int rows = (count + LANES - 1) // LANES
    cdef double place, last = table.shape[0] - 2, ln_norm = 0.5 * log(2 * M_PI)
    work = np.ones((3, rows * LANES + 1))
    cdef double[:, ::1] columns = work
    cdef double* result = &columns[0, 0]
    cdef double* radius2 = &columns[1, 0]
    cdef double* width = &columns[2, 0]
    for n in range(count):
        radius2[n], width[n] = 0, scale[n]
        for i in range(size):
            radius2[n] += coefficients[i, n] * coefficients[i, n]
        result[n] = -radius2[n] / (2 * width[n] * width[n])
    kernels.log(rows, radius2, radius2)
    kernels.log(rows, width, width)
    for n in range(count):
        place = (radius2[n] / 2 - start) / step
        place = min(place, last) if place > 0 else 0  # which NaN is not
        node = <int> place
        result[n] -= size * (width[n] + ln_norm)
        result[n] -= table[node] + (place - node) * (table[node + 1] - table[node])
    return work[0, :count]
