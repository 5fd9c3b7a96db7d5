cdef double relative_weights(
    Py_ssize_t count, const double* ln_weight, double top, double* weight
) noexcept nogil
cdef double kish_size(Py_ssize_t count, const double* weight) noexcept nogil
