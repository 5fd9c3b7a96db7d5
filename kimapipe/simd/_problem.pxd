cdef class Problem:
    cdef readonly int dims
    cdef public long long calls

    cdef int evaluate(self, const double* unit, double* ln_likelihood) except -1 nogil
