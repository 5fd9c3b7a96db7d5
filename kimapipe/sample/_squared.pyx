"""A likelihood in coordinates whose squares are some axes of the unit cube."""

import numpy as np

from kimapipe.simd._blocks import blocks

from libc.string cimport memcpy

from kimapipe.simd._problem cimport Problem
from kimapipe.simd.kernels cimport LANES, Kernels, best_kernels

cdef const Kernels* kernels = best_kernels()


cdef class Squared(Problem):
    """It includes the Jacobian, and so has the same integral."""

    cdef Problem problem
    cdef int[::1] axes
    cdef double[:, ::1] unit

    def __init__(self, Problem problem, axes):
        """That of a `problem`, with the `axes` of these indices squared."""
        super().__init__(problem.dims)
        self.problem, self.axes, self.unit = problem, np.array(axes, np.intc), blocks(problem.dims)

    cdef int evaluate(self, const double* roots, double* ln_likelihood) except -1 nogil:
        """Write a block of `ln_likelihood` for the points `roots`, shape (dims, LANES); read."""
        cdef double jacobian[LANES]
        cdef int i, lane
        self.calls += LANES
        memcpy(&self.unit[0, 0], roots, self.dims * LANES * sizeof(double))
        for lane in range(LANES):
            jacobian[lane] = 1
            for i in range(self.axes.shape[0]):
                jacobian[lane] *= 2 * self.unit[self.axes[i], lane]
                self.unit[self.axes[i], lane] *= self.unit[self.axes[i], lane]
            jacobian[lane] = max(jacobian[lane], 1e-300)
        self.problem.evaluate(&self.unit[0, 0], ln_likelihood)
        kernels.log(1, jacobian, jacobian)
        for lane in range(LANES):
            ln_likelihood[lane] += jacobian[lane]
        return 0
