cdef void quantile(int family, const double* c, const double* u, double* x) noexcept nogil
