# The records of layout.py. Fields named after a parameter hold its index, or -1 for none.
cdef packed struct Orbit:
    int period, eccentricity, mean_anomaly, cos_i, node, parallax, photocentre_ratio
    int sky_columns[4]
    int velocity_columns[2]

cdef packed struct Segment:
    int start, stop, view


cdef class OrbitColumns:
    cdef Orbit[::1] orbits
    cdef Segment[::1] segments
    cdef int integrated, padded
    cdef const double[::1] time, cos_psi, sin_psi, window_ends
    cdef const double[:, :, :, ::1] window_weights
    cdef double[:, :, ::1] design
    cdef double[:, ::1] value, cos_e, sin_e, window_cos, window_sin
    # Of the orbit in hand: 1 / period, mean anomaly in turns, sqrt(1 - e²), and the node's cosine
    # and sine.
    cdef double[::1] frequency, phase, root, cos_node, sin_node

    cdef void fill(self, double* ln_constant, bint exact) noexcept nogil
    cdef double* column(self, int index, int row) noexcept nogil
    cdef void take_up(self, const Orbit* orbit, bint exact) noexcept nogil
    cdef void along_scan(self, const Orbit* orbit, const Segment* segment) noexcept nogil
    cdef void line_of_sight(
        self, const Orbit* orbit, const Segment* segment, double* ln_constant
    ) noexcept nogil
    cdef void windows(self, const Orbit* orbit, const Segment* segment) noexcept nogil
