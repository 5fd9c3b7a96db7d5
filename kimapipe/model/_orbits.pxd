# The records of layout.py. Fields named after a parameter hold its index, or -1 for none.
cdef packed struct Orbit:
    int period, eccentricity, mean_anomaly, cos_i, node, parallax, photocentre_ratio
    int is_sized_by_speed  # its coefficients are K cos(omega) and K sin(omega), in m/s
    int sky_columns[4]
    int velocity_columns[2]


cdef class OrbitColumns


cdef class OrbitView:
    cdef public int start, rows  # where its dataset lies among the likelihood's rows
    cdef OrbitView following

    cdef int fill(self, OrbitColumns work, const Orbit* orbit) except -1 nogil
    cdef int fill_all(self, OrbitColumns work, const Orbit* orbit) except -1 nogil


cdef class OrbitColumns:
    cdef Orbit[::1] orbits
    cdef OrbitView views  # the first of them
    cdef int integrated, padded
    cdef bint sees_sky  # if not, an orbit's coefficients are in m/s
    cdef const double[::1] time
    cdef double[:, :, ::1] design
    cdef double[:, ::1] value, cos_e, sin_e
    # For the orbit in hand: 1 / period, mean anomaly in turns, sqrt(1 - e²), the node's cosine and
    # sine, and the mas of a0 for each au of the star's own orbit.
    cdef double[::1] frequency, phase, root, cos_node, sin_node, mas_per_au
    cdef double[:, :, ::1] filled_at  # the parameters that each orbit's columns stand for

    cdef int fill(self, double* ln_constant) except -1 nogil
    cdef bint has_moved(self, const Orbit* orbit, double* last) noexcept nogil
    cdef void scale_to_speed(self, const Orbit* orbit) noexcept nogil
    cdef double* column(self, int index, int row) noexcept nogil
    cdef void take_up(self, const Orbit* orbit) noexcept nogil
