cimport numpy as cnp


cdef inline double* numbers(object array) noexcept:
    """A pointer to a C-contiguous `array` of doubles. A typed view costs far more to make."""
    return <double*> cnp.PyArray_DATA(<cnp.ndarray> array)


cdef inline cnp.ndarray contiguous(object values):
    """The `values` as a C-contiguous array of doubles, which is a copy only if need be."""
    return cnp.PyArray_FROM_OTF(values, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_CARRAY_RO)
