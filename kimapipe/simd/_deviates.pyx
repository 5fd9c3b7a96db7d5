"""Random numbers for the compiled loops, from the bits of a NumPy generator.

The normal ones are made by a vector kernel, several times faster than NumPy's own.
"""

import math

import numpy as np

cimport cython
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport uint64_t
from numpy.random cimport bitgen_t

from kimapipe.simd._blocks cimport numbers
from kimapipe.simd.kernels cimport LANES, Kernels, best_kernels

cdef const Kernels* kernels = best_kernels()


@cython.final
cdef class Deviates:
    """A source of uniform and normal random numbers, one at a time; see _deviates.pxd."""

    def __init__(self, rng):
        """Take random bits from the generator `rng`, which each number advances."""
        self.generator = rng.bit_generator
        self.state = <bitgen_t*> PyCapsule_GetPointer(self.generator.capsule, "BitGenerator")

    cdef void make_normals(self, double* deviates) noexcept nogil:
        """Write standard normal `deviates`, shape (POOL,)."""
        cdef uint64_t words[WORDS]
        cdef int i
        for i in range(WORDS):
            words[i] = self.state.next_uint64(self.state.state)
        kernels.normals(WORDS // LANES, words, deviates)


def standard_normals(rng, shape):
    """An array of standard normal deviates with this `shape`, from the generator `rng`."""
    cdef Deviates random = Deviates(rng)
    cdef Py_ssize_t size = math.prod(shape), pool
    result = np.empty(size + POOL)
    for pool in range((size + POOL - 1) // POOL):
        random.make_normals(numbers(result) + pool * POOL)
    return result[:size].reshape(shape)
