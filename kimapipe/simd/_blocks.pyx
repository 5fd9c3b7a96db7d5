"""Work space for the kernels."""

import numpy as np

cimport numpy as cnp

from kimapipe.simd cimport kernels

cnp.import_array()
LANES = kernels.LANES

cdef enum:
    CACHE_LINE = 64  # bytes


def blocks(*shape):
    """Zeros of shape (*shape, LANES), aligned so that no block straddles two cache lines."""
    cdef Py_ssize_t size = kernels.LANES, length
    for length in shape:
        size *= length
    raw = np.zeros(size + kernels.LANES)
    cdef size_t past_line = <size_t> numbers(raw) % CACHE_LINE
    cdef Py_ssize_t start = (CACHE_LINE - past_line) % CACHE_LINE
    return np.ndarray((*shape, kernels.LANES), float, raw, start)


def in_blocks(table):
    """A `table` of shape (points, ...) as (blocks, ..., LANES), padded with its last row."""
    if spare := -len(table) % LANES:
        table = np.concatenate([table, np.repeat(table[len(table) - 1:], spare, axis=0)])
    blocked = table.reshape(len(table) // LANES, LANES, *table.shape[1:])
    return np.ascontiguousarray(np.moveaxis(blocked, 1, -1))
