cdef class NonlinearSignal:
    cdef int start, rows
    cdef NonlinearSignal following

    cdef int subtract(self, const double* value, double* data) except -1 nogil
    cdef int subtract_all(self, const double* value, double* data) except -1 nogil
