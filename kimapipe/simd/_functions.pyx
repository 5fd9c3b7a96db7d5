"""Functions of long arrays. NumPy vectorises its own only on processors with AVX-512."""

import numpy as np

cimport numpy as cnp
from libc cimport math

from kimapipe.simd._blocks cimport contiguous, numbers
from kimapipe.simd.kernels cimport LANES, Kernels, best_kernels

cnp.import_array()
cdef const Kernels* kernels = best_kernels()


def log(values):
    """The natural logarithm of `values` of any shape, as NumPy's but without warnings."""
    given = contiguous(values)
    result = np.empty_like(given)
    cdef Py_ssize_t size = cnp.PyArray_SIZE(given), whole = size - size % LANES, i
    cdef double* x = numbers(given)
    cdef double* y = numbers(result)
    kernels.log(size // LANES, x, y)
    for i in range(size):
        if i >= whole or math.isnan(y[i]):  # the kernel takes only normal positive numbers
            y[i] = math.log(x[i])
    return result


def arctan2(up, across):
    """The angle (rad) of each point, from finite coordinates `up` and `across` of one shape."""
    up, across = contiguous(up), contiguous(across)
    if up.shape != across.shape:
        raise ValueError("the coordinates differ in shape")
    result = np.empty_like(up)
    cdef Py_ssize_t size = result.size, i
    kernels.arctan2(size // LANES, numbers(up), numbers(across), numbers(result))
    for i in range(size - size % LANES, size):
        numbers(result)[i] = math.atan2(numbers(up)[i], numbers(across)[i])
    return result
