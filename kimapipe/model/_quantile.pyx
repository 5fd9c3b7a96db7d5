"""The priors' quantile functions, which map the unit cube to parameters."""

import numpy as np

from libc.math cimport M_PI, erfc, exp, log, pow, sqrt

from kimapipe.simd._blocks cimport numbers
from kimapipe.simd.kernels cimport LANES, Kernels, best_kernels

cdef const Kernels* kernels = best_kernels()


cdef double normal_quantile(double u) noexcept nogil:
    """The standard normal deviate below which the probability is `u`.

    Two Halley steps from a rational start (Abramowitz & Stegun 26.2.22) that errs by 3e-3.
    """
    cdef double tail = max(min(u, 1 - u), 1e-300), t = sqrt(-2 * log(tail)), step
    cdef double z = (2.30753 + 0.27061 * t) / (1 + t * (0.99229 + 0.04481 * t)) - t
    cdef int _
    for _ in range(2):
        step = (0.5 * erfc(-z / sqrt(2)) - tail) * exp(0.5 * z * z) * sqrt(2 * M_PI)
        z -= step / (1 + 0.5 * z * step)
    return z if u < 0.5 else -z


cdef void quantile(int family, const double* c, const double* u, double* x) noexcept nogil:
    """One block of a prior's quantile function.

    Args:
        family: The prior's `code` in priors.py.
        c: Its `constants`, at most 4; read.
        u: Probabilities, shape (LANES,); read.
        x: The values, in the parameter's unit, shape (LANES,); written. It may be `u`.
    """
    cdef int lane
    if family == 0:
        for lane in range(LANES):
            x[lane] = c[0]
    elif family == 1:
        for lane in range(LANES):
            x[lane] = c[0] + c[1] * u[lane]
    elif family == 2:
        for lane in range(LANES):
            x[lane] = c[1] * u[lane]
        kernels.exp(1, x, x)
        for lane in range(LANES):
            x[lane] = c[0] * x[lane] - c[2]
    elif family == 3:
        for lane in range(LANES):
            x[lane] = c[0] + c[1] * normal_quantile(
                c[2] + c[3] * (u[lane] if c[1] > 0 else 1 - u[lane])
            )
    else:
        for lane in range(LANES):
            x[lane] = pow(1 - pow(1 - u[lane], c[1]), c[0])


def quantiles(int family, tuple constants, u):
    """The quantiles at probabilities `u`, shape (points,), of a `family` with its `constants`."""
    cdef int block, i, count = len(u)
    cdef double c[4]
    for i in range(len(constants)):
        c[i] = constants[i]
    padded = np.zeros(count + LANES)
    padded[:count] = u
    cdef double* x = numbers(padded)
    for block in range((count + LANES - 1) // LANES):
        quantile(family, c, x + block * LANES, x + block * LANES)
    return padded[:count]
