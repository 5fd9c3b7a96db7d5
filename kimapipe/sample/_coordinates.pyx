"""A likelihood in other coordinates; coordinates.py says which, and why."""

import numpy as np

from kimapipe.simd._blocks import blocks

from libc.math cimport INFINITY, M_PI
from libc.string cimport memcpy

from kimapipe.simd._blocks cimport numbers
from kimapipe.simd._problem cimport Problem
from kimapipe.simd.kernels cimport LANES, Kernels, best_kernels

cdef const Kernels* kernels = best_kernels()


cdef class Remapped(Problem):
    """It includes the Jacobian, and so has the same integral."""

    cdef Problem problem
    cdef const int[::1] roots, discs
    cdef double[:, ::1] unit

    def __init__(self, Problem problem, roots, discs):
        """That of a `problem`, whose axes are changed.

        Args:
            problem: The likelihood on the original cube.
            roots: The axes that are replaced by their square roots.
            discs: Pairs of an axis and a periodic one. They are the squared radius and the angle
                of the disc that touches the sides of the two new axes.
        """
        super().__init__(problem.dims)
        self.problem, self.unit = problem, blocks(problem.dims)
        self.roots, self.discs = np.array(roots, np.intc), np.array(discs, np.intc).ravel()

    cdef void restore(self, double* block, double* ln_jacobian) noexcept nogil:
        """Take a `block` of points, shape (dims, LANES), to the original cube, in place.

        `ln_jacobian`, shape (LANES,), is written; it is minus infinity outside a disc.
        """
        cdef double jacobian[LANES]
        cdef double* first
        cdef double* second
        cdef double angle[LANES]
        cdef double radius2
        cdef int i, lane
        for lane in range(LANES):
            jacobian[lane] = 1
        for i in range(self.roots.shape[0]):
            first = block + self.roots[i] * LANES
            for lane in range(LANES):
                jacobian[lane] *= 2 * first[lane]
                first[lane] *= first[lane]
        for i in range(self.discs.shape[0] // 2):
            first, second = block + self.discs[2 * i] * LANES, block + self.discs[2 * i + 1] * LANES
            for lane in range(LANES):
                first[lane], second[lane] = 2 * first[lane] - 1, 2 * second[lane] - 1
            kernels.arctan2(1, second, first, angle)
            for lane in range(LANES):
                radius2 = first[lane] * first[lane] + second[lane] * second[lane]
                jacobian[lane] *= 4 / M_PI if radius2 < 1 else 0
                first[lane] = radius2 if radius2 < 1 else 0.5
                second[lane] = 0.5 + angle[lane] * (0.5 / M_PI)
        kernels.log(1, jacobian, ln_jacobian)
        for lane in range(LANES):
            if not ln_jacobian[lane] > -INFINITY:  # the kernel gives NaN for 0
                ln_jacobian[lane] = -INFINITY

    cdef int evaluate(self, const double* points, double* ln_likelihood) except -1 nogil:
        """Write a block of `ln_likelihood` for the `points`, shape (dims, LANES); read."""
        cdef double ln_jacobian[LANES]
        cdef int lane
        self.calls += LANES
        memcpy(&self.unit[0, 0], points, self.dims * LANES * sizeof(double))
        self.restore(&self.unit[0, 0], ln_jacobian)
        self.problem.evaluate(&self.unit[0, 0], ln_likelihood)
        for lane in range(LANES):
            ln_likelihood[lane] += ln_jacobian[lane]
        return 0

    def original(self, const double[:, ::1] points):
        """The `points`, shape (points, dims), in the original cube; and their log Jacobians."""
        cdef int count = points.shape[0], block, start, lane, i
        unit, ln_jacobian = np.empty((count + LANES, self.dims)), np.empty(count + LANES)
        cdef double* rows = numbers(unit)
        for block in range((count + LANES - 1) // LANES):
            start = block * LANES
            for lane in range(LANES):
                for i in range(self.dims):
                    self.unit[i, lane] = points[min(start + lane, count - 1), i]
            self.restore(&self.unit[0, 0], numbers(ln_jacobian) + start)
            for lane in range(LANES):
                for i in range(self.dims):
                    rows[(start + lane) * self.dims + i] = self.unit[i, lane]
        return unit[:count], ln_jacobian[:count]
