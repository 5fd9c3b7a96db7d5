cdef class ColumnProducts:
    cdef double[:, :, ::1] design
    cdef const double[:, :, ::1] columns, pairs
    cdef const int[:, ::1] column_places
    cdef const int[::1] pair_places
    cdef int rows, first_varying, varying

    cdef void add(self, const double* weight, double* products) noexcept nogil
