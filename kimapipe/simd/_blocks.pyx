"""Work space for the kernels."""

import numpy as np

from kimapipe.simd cimport kernels

LANES = kernels.LANES


def blocks(*shape):
    """Zeros of shape (*shape, LANES), aligned so that no block straddles two cache lines."""
    cdef Py_ssize_t size = kernels.LANES, length
    for length in shape:
        size *= length
    raw = np.zeros(size + kernels.LANES)
    cdef double[::1] memory = raw
    cdef Py_ssize_t start = (64 - <size_t> &memory[0] % 64) % 64 // 8
    return raw[start:start + size].reshape(*shape, kernels.LANES)
