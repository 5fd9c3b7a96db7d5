from numpy.random cimport bitgen_t

from kimapipe.simd._problem cimport Problem

cdef enum:
    # Points are handled in groups, with one column of GROUP_ROWS blocks for each dimension.
    # The methods are documented in _mixture.pyx.
    GROUP_ROWS = 4
    GROUP = 32  # GROUP_ROWS * LANES


cdef bitgen_t* bit_generator(object rng) except NULL
cdef double uniform(bitgen_t* random) noexcept nogil
cdef double normal(bitgen_t* random) noexcept nogil
cdef int cholesky(int dims, const double* matrix, double* factor) noexcept nogil


cdef class Space:
    cdef readonly int dims
    cdef readonly object periodic, relabellings
    cdef int[::1] wraps
    cdef int[:, ::1] orders
    cdef double[:, ::1] block
    cdef readonly int dof

    cdef int evaluate(
        self, Problem problem, const double* group, double* ln_likelihood
    ) except -1 nogil
    cdef bint draw_student(
        self, bitgen_t* random, const double* mean, const double* factor, double* point,
        double* distance2
    ) noexcept nogil
    cdef double student_height(self, const double* factor) noexcept nogil


cdef class Mixture:
    cdef readonly Space space
    cdef readonly object means, covariances, weights
    cdef readonly double prior_share
    cdef int size
    cdef double[:, ::1] centres
    cdef double[:, :, ::1] factors, whiteners, work
    cdef double[::1] heights, cumulative

    cdef bint draw(self, bitgen_t* random, double* point) noexcept nogil
    cdef void density(self, const double* group, double* total) noexcept nogil
