cimport cython
from numpy.random cimport bitgen_t

cdef enum:
    WORDS = 64  # random ones that the kernel takes at once: ROW_CHUNK * LANES
    POOL = 128  # the normal deviates that they give


@cython.final
cdef class Deviates:
    cdef object generator  # keeps `state` alive
    cdef bitgen_t* state
    cdef double pool[POOL]
    cdef int left

    cdef void make_normals(self, double* deviates) noexcept nogil

    cdef inline double uniform(self) noexcept nogil:
        """A uniform random number on (0, 1), both ends excluded."""
        cdef long long bits = self.state.next_uint64(self.state.state) >> 12
        return (bits + 0.5) / 4503599627370496.0  # 2^52

    cdef inline double normal(self) noexcept nogil:
        """A standard normal number."""
        if not self.left:
            self.make_normals(self.pool)
            self.left = POOL
        self.left -= 1
        return self.pool[self.left]
