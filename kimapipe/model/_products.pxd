cdef class ColumnProducts:
    cdef double[:, :, ::1] design
    cdef const double[:, :, ::1] columns, pairs
    cdef const int[:, ::1] column_places
    cdef const int[::1] pair_places, varying
    cdef int start, rows
    cdef ColumnProducts following
    # With `nodes`, the pairs are summed over those variances in place of the rows.
    cdef int nodes, jitter
    cdef const double[::1] node_variance
    cdef double[:, ::1] value

    cdef void add(self, const double* weight, double* products) noexcept nogil
