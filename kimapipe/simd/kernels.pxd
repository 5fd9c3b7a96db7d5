from libc.stdint cimport uint64_t


cdef extern from "kimapipe/simd/kernels.h" nogil:
    enum:
        LANES
        ROW_CHUNK
        TABLE_GROUP

    ctypedef const double* In
    ctypedef double* Out

    ctypedef struct Kernels:
        const char* name
        void (*exp)(int, In, Out) noexcept nogil
        void (*log)(int, In, Out) noexcept nogil
        void (*kepler)(int, In, In, In, In, Out, Out) noexcept nogil
        void (*thiele_innes_columns)(int, In, In, In, In, In, In, Out, Out, Out, Out) noexcept nogil
        void (*polar_columns)(int, In, In, In, In, In, In, In, In, In, Out, Out) noexcept nogil
        void (*velocity_columns)(int, In, In, In, In, In, Out, Out) noexcept nogil
        void (*blend)(int, In, In, In, Out) noexcept nogil
        void (*precisions)(int, In, In, Out, Out) noexcept nogil
        void (*visit_weights)(int, const int*, In, In, Out, Out) noexcept nogil
        void (*visit_sums)(int, const int*, In, In, Out) noexcept nogil
        void (*chi_square)(int, In, In, Out) noexcept nogil
        void (*student_weights)(int, In, In, In, In, Out, Out) noexcept nogil
        void (*subtract)(int, int, int, In, In, In, Out) noexcept nogil
        void (*gram)(int, int, int, const int*, In, In, Out) noexcept nogil
        void (*table_products)(int, int, In, In, In, const int*, Out) noexcept nogil
        void (*factorise)(int, Out, Out, Out) noexcept nogil
        void (*back_substitute)(int, In, Out) noexcept nogil
        void (*offsets)(int, int, In, const int*, const int*, In, Out) noexcept nogil
        void (*student_density)(int, int, In, In, double, int, Out, Out) noexcept nogil
        void (*size_trials)(int, int, int, In, In, In, In, In, Out, Out) noexcept nogil
        void (*normals)(int, const uint64_t*, Out) noexcept nogil

    const Kernels* best_kernels()
