"""An orbit's columns in averages over the missions' windows; signal.py has the integrals."""

import numpy as np

from kimapipe.data import DAYS_PER_YEAR
from kimapipe.simd._blocks import blocks

from libc.math cimport M_PI
from libc.string cimport memset

from kimapipe.model._orbits cimport Orbit, OrbitColumns, OrbitView
from kimapipe.simd.kernels cimport LANES, ROW_CHUNK, Kernels, best_kernels

cdef const Kernels* kernels = best_kernels()

cdef double YEAR = DAYS_PER_YEAR

cdef enum:
    ENDS = 4  # of the windows, for each axis of the sky
    MOST_ROWS = 6


cdef class WindowView(OrbitView):
    """The view of an orbit through the windows of Hipparcos and Gaia."""

    cdef const double[::1] window_ends
    cdef const double[:, :, :, ::1] window_weights
    cdef const double[:, ::1] of_offset
    cdef double[:, ::1] window_cos, window_sin

    def __init__(self, ends, weights, of_offset):
        """Take the `ends` and the row `weights` of some `WindowAverages`.

        `of_offset` has the rows of a constant offset towards the east and the north, (2, rows).
        """
        if of_offset.shape[1] > MOST_ROWS:
            raise ValueError(f"a view of windows has at most {MOST_ROWS} rows")
        self.of_offset = np.ascontiguousarray(of_offset)
        self.window_ends = np.append(ends * YEAR, np.zeros(ROW_CHUNK))
        self.window_weights = np.ascontiguousarray(weights)
        self.window_cos, self.window_sin = blocks(2, 2 * ENDS + ROW_CHUNK)

    cdef int fill(self, OrbitColumns work, const Orbit* orbit) except -1 nogil:
        # What X and Y add to each row, through the east and through the north.
        cdef double x[2][MOST_ROWS][LANES]
        cdef double y[2][MOST_ROWS][LANES]
        cdef double integral[4][LANES]  # the first and second of X, then of Y
        cdef double* e = &work.value[orbit.eccentricity, 0]
        cdef double* out[4]
        cdef double c, s, e2, years, first, second, cos_n, sin_n, cos_i
        cdef int axis, end, row, lane, i
        kernels.kepler(
            (2 * ENDS + ROW_CHUNK - 1) // ROW_CHUNK * ROW_CHUNK, &self.window_ends[0],
            &work.frequency[0], &work.phase[0], e, &self.window_cos[0, 0], &self.window_sin[0, 0],
        )
        for axis in range(2):  # the integrals leave out the mean of X, which is -3e/2
            for row in range(self.rows):
                for lane in range(LANES):
                    x[axis][row][lane] = -1.5 * e[lane] * self.of_offset[axis, row]
        memset(y, 0, sizeof(y))
        for i in range(2 * ENDS):
            axis, end = i // ENDS, i % ENDS
            for lane in range(LANES):
                c, s, e2 = self.window_cos[i, lane], self.window_sin[i, lane], e[lane] * e[lane]
                years = work.value[orbit.period, lane] / (2 * M_PI * YEAR)
                integral[0][lane] = years * s * (1 - e2 / 2 - e[lane] * c / 2)
                integral[1][lane] = -years * years * c * (
                    1 - e2 / 2 - e[lane] * (3 - e2) * c / 4 + e2 * c * c / 6
                )
                integral[2][lane] = -years * work.root[lane] * (c + e[lane] * (3 - 2 * c * c) / 4)
                integral[3][lane] = -years * years * work.root[lane] * s * (
                    1 - e2 / 4 - 3 * e[lane] * c / 4 - e2 * s * s / 6
                )
            for row in range(self.rows):
                first = self.window_weights[axis, 0, end, row]
                second = self.window_weights[axis, 1, end, row]
                for lane in range(LANES):
                    x[axis][row][lane] += first * integral[0][lane] + second * integral[1][lane]
                    y[axis][row][lane] += first * integral[2][lane] + second * integral[3][lane]
        for row in range(self.rows):
            for i in range(4):
                out[i] = work.column(orbit.sky_columns[i], self.start + row)
            for lane in range(LANES):
                if orbit.node < 0:  # A, B, F and G
                    out[0][lane], out[1][lane] = x[1][row][lane], x[0][row][lane]
                    out[2][lane], out[3][lane] = y[1][row][lane], y[0][row][lane]
                    continue
                cos_n, sin_n = work.cos_node[lane], work.sin_node[lane]
                cos_i = work.value[orbit.cos_i, lane]
                out[0][lane] = sin_n * x[0][row][lane] + cos_n * x[1][row][lane] + cos_i * (
                    cos_n * y[0][row][lane] - sin_n * y[1][row][lane]
                )
                out[1][lane] = -sin_n * y[0][row][lane] - cos_n * y[1][row][lane] + cos_i * (
                    cos_n * x[0][row][lane] - sin_n * x[1][row][lane]
                )
        return 0
