"""What a sampler needs to know of a likelihood."""

import numpy as np

from kimapipe.simd.kernels cimport LANES


cdef class Problem:
    """A likelihood on the unit cube, under a uniform prior.

    A compiled subclass overrides `evaluate`; one in Python overrides `ln_likelihood`. Either
    counts its `calls`.
    """

    def __init__(self, int dims):
        """A likelihood of `dims` parameters."""
        self.dims = dims

    cdef int evaluate(self, const double* unit, double* ln_likelihood) except -1 nogil:
        """Evaluate the log-likelihood at LANES points.

        Args:
            unit: Read: points of the unit cube, shape (dims, LANES).
            ln_likelihood: Written, shape (LANES,).
        """
        cdef int lane
        with gil:
            values = self.ln_likelihood(np.array(<double[:self.dims, :LANES]> <double*> unit).T)
            for lane in range(LANES):
                ln_likelihood[lane] = values[lane]
        return 0

    def ln_likelihood(self, unit):
        """Evaluate the log-likelihood at any number of points.

        Args:
            unit: Points of the unit cube, shape (points, dims).

        Returns:
            The log-likelihood of each, shape (points,); minus infinity where it is not finite.
        """
        raise NotImplementedError
