from libc.math cimport rint

from kimapipe.simd._deviates cimport Deviates
from kimapipe.simd._problem cimport Problem

cdef enum:
    # Points are handled in groups, with one column of GROUP_ROWS blocks for each dimension.
    # The methods are documented in _mixture.pyx.
    GROUP_ROWS = 4
    GROUP = 32  # GROUP_ROWS * LANES
    MOST_DIMS = 128  # the size of an array on the stack


cdef int cholesky(int dims, const double* matrix, double* factor) noexcept nogil


cdef class Space:
    cdef readonly int dims
    cdef readonly object periodic, relabellings, parts, jitters
    cdef int[::1] wraps
    cdef int[:, ::1] orders
    cdef double[:, ::1] block
    cdef readonly int dof
    cdef double ln_unit_height  # of a Student-t whose scale matrix is the identity

    cdef inline double apart(self, int axis, double difference) noexcept nogil:
        """A `difference` on one `axis`, the short way round if that is periodic."""
        return difference - rint(difference) if self.wraps[axis] else difference

    cdef int evaluate(
        self, Problem problem, const double* group, double* ln_likelihood
    ) except -1 nogil
    cdef bint draw_student(
        self, Deviates random, const double* mean, const double* factor, double* point,
        double* distance2
    ) noexcept nogil
    cdef double student_height(self, const double* factor) noexcept nogil


cdef class Mixture:
    cdef readonly Space space
    cdef readonly object means, covariances, weights, factors
    cdef readonly double prior_share
    cdef int size
    cdef object storage
    # The numbers of `means`, `covariances`, `weights` and the Cholesky `factors`.
    cdef double* centres
    cdef double* shapes
    cdef double* shares
    cdef double* lower
    # The factors' inverses, each peak's density, the running sum of the chances, and work space.
    cdef double* whiteners
    cdef double* heights
    cdef double* cumulative
    cdef double* work

    cdef int allocate(self, Space space, int size, double prior_share) except -1
    cdef Mixture with_room(self, int more)
    cdef int factorise(self) except -1
    cdef void component(
        self, int copy, int rows, const double* points, double* offsets, double* density,
        double* pull
    ) noexcept nogil
    cdef bint draw(self, Deviates random, double* point) noexcept nogil
    cdef void density(self, const double* group, double* total) noexcept nogil
