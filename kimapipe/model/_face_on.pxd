cdef double favour_face_on(double* factors, int m, int first, const double* abfg) noexcept nogil
