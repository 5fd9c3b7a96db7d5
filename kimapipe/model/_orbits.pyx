"""The columns of the design that depend on an orbit's elements, as each dataset sees them.

A block is one number for each of LANES points, shape (LANES,).
"""

import numpy as np

from kimapipe.data import DAYS_PER_YEAR
from kimapipe.simd._blocks import blocks

from libc.math cimport INFINITY, M_PI, cos, sin, sqrt
from libc.string cimport memset

from kimapipe.simd.kernels cimport LANES, ROW_CHUNK, Kernels, best_kernels

cdef const Kernels* kernels = best_kernels()

cdef double AU_PER_DAY_IN_MS = 149597870700.0 / 86400
cdef double YEAR = DAYS_PER_YEAR

cdef enum:
    ALONG_SCAN = 0  # as in `View` of datasets.py
    LINE_OF_SIGHT = 1
    ENDS = 4  # of the windows, for each axis of the sky
    WINDOW_ROWS = 6


def solve_kepler(const double[::1] turns, const double[::1] eccentricity, bint exact=True):
    """cos E and sin E, shape (2, rows, LANES).

    Args:
        turns: Mean anomalies over 2 pi, shape (rows,).
        eccentricity: Shape (LANES,).
        exact: Whether in double precision.
    """
    if eccentricity.shape[0] != LANES:
        raise ValueError(f"give {LANES} eccentricities")
    cdef const double[::1] padded = np.append(turns, np.zeros(ROW_CHUNK))
    cdef int rows = padded.shape[0] // ROW_CHUNK * ROW_CHUNK
    result = blocks(2, rows)
    cdef double[:, :, ::1] out = result
    cdef double[::1] one = np.ones(LANES), zero = np.zeros(LANES)
    kernels.kepler(
        rows, exact, &padded[0], &one[0], &zero[0], &eccentricity[0], &out[0, 0, 0], &out[1, 0, 0]
    )
    return result[:, :turns.shape[0]]


cdef class OrbitColumns:
    """Fills the columns of a layout's orbits."""

    def __init__(self, layout, value, design):
        """Share a likelihood's work space.

        Args:
            layout: A finished `Layout`.
            value: The parameters, shape (slots, LANES); read.
            design: Shape (columns + 1, padded rows, LANES), with the data after the integrated
                columns; the orbits' columns are written.
        """
        self.orbits, self.segments = layout.orbits, layout.segments
        self.value, self.design = value, design
        self.integrated, self.padded = layout.integrated, design.shape[1]
        self.time = np.append(layout.time, np.zeros(ROW_CHUNK))
        self.cos_psi, self.sin_psi = np.cos(layout.psi), np.sin(layout.psi)
        self.window_ends = np.append(layout.window_ends * YEAR, np.zeros(ROW_CHUNK))
        self.window_weights = np.ascontiguousarray(layout.window_weights)
        self.cos_e, self.sin_e = blocks(2, self.padded)
        self.window_cos, self.window_sin = blocks(2, 2 * ENDS + ROW_CHUNK)
        self.frequency, self.phase, self.root, self.cos_node, self.sin_node = blocks(5)

    cdef void fill(self, double* ln_constant, bint exact) noexcept nogil:
        """Fill them all, in double precision if `exact`.

        The block `ln_constant` is set to minus infinity for impossible points.
        """
        cdef const Orbit* orbit
        cdef int n, i
        for n in range(self.orbits.shape[0]):
            orbit = &self.orbits[n]
            self.take_up(orbit, exact)
            for i in range(self.segments.shape[0]):
                if self.segments[i].view == ALONG_SCAN:
                    self.along_scan(orbit, &self.segments[i])
                elif self.segments[i].view == LINE_OF_SIGHT:
                    self.line_of_sight(orbit, &self.segments[i], ln_constant)
                else:
                    self.windows(orbit, &self.segments[i])

    cdef inline double* column(self, int index, int row) noexcept nogil:
        """The blocks of the layout's column `index`, from `row` on."""
        return &self.design[index + (index >= self.integrated), row, 0]

    cdef void take_up(self, const Orbit* orbit, bint exact) noexcept nogil:
        """Work out what all views need of an `orbit` (read), with its anomaly in every row."""
        cdef double* e = &self.value[orbit.eccentricity, 0]
        cdef int lane
        for lane in range(LANES):
            self.frequency[lane] = 1 / self.value[orbit.period, lane]
            self.phase[lane] = self.value[orbit.mean_anomaly, lane] * (0.5 / M_PI)
            self.root[lane] = sqrt(1 - e[lane] * e[lane])
        for lane in range(LANES if orbit.node >= 0 else 0):
            self.cos_node[lane] = cos(self.value[orbit.node, lane])
            self.sin_node[lane] = sin(self.value[orbit.node, lane])
        kernels.kepler(
            self.padded, exact, &self.time[0], &self.frequency[0], &self.phase[0], e,
            &self.cos_e[0, 0], &self.sin_e[0, 0],
        )

    cdef void along_scan(self, const Orbit* orbit, const Segment* segment) noexcept nogil:
        """Fill an `orbit`'s columns in a `segment` of positions."""
        cdef int i, row = segment.start, rows = segment.stop - segment.start
        cdef double* e = &self.value[orbit.eccentricity, 0]
        cdef double* out[4]
        for i in range(4):
            out[i] = self.column(orbit.sky_columns[i], row)
        if orbit.node < 0:
            kernels.thiele_innes_columns(
                rows, &self.cos_e[row, 0], &self.sin_e[row, 0], e, &self.root[0],
                &self.cos_psi[row], &self.sin_psi[row], out[0], out[1], out[2], out[3],
            )
        else:
            kernels.polar_columns(
                rows, &self.cos_e[row, 0], &self.sin_e[row, 0], e, &self.root[0],
                &self.cos_psi[row], &self.sin_psi[row], &self.cos_node[0], &self.sin_node[0],
                &self.value[orbit.cos_i, 0], out[0], out[1],
            )

    cdef void line_of_sight(
        self, const Orbit* orbit, const Segment* segment, double* ln_constant
    ) noexcept nogil:
        """The same for velocities, which need a positive parallax; `ln_constant` is `fill`'s."""
        cdef double speed[LANES]
        cdef int lane, row = segment.start
        for lane in range(LANES):
            speed[lane] = 2 * M_PI * AU_PER_DAY_IN_MS / self.value[orbit.period, lane]
            speed[lane] /= self.value[orbit.parallax, lane]
            if orbit.cos_i >= 0:
                speed[lane] *= sqrt(1 - self.value[orbit.cos_i, lane] ** 2)
            if orbit.photocentre_ratio >= 0:
                speed[lane] /= self.value[orbit.photocentre_ratio, lane]
            if self.value[orbit.parallax, lane] <= 0:
                ln_constant[lane] = -INFINITY
        kernels.velocity_columns(
            segment.stop - row, &self.cos_e[row, 0], &self.sin_e[row, 0],
            &self.value[orbit.eccentricity, 0], &self.root[0], speed,
            self.column(orbit.velocity_columns[0], row),
            self.column(orbit.velocity_columns[1], row),
        )

    cdef void windows(self, const Orbit* orbit, const Segment* segment) noexcept nogil:
        """The same for the proper motions of anomaly.py, by the integrals in signal.py."""
        # What X and Y add to each row, through the east and through the north.
        cdef double x[2][WINDOW_ROWS][LANES]
        cdef double y[2][WINDOW_ROWS][LANES]
        cdef double integral[4][LANES]  # the first and second of X, then of Y
        cdef double* e = &self.value[orbit.eccentricity, 0]
        cdef double* out[4]
        cdef double c, s, e2, years, first, second, cos_n, sin_n, cos_i
        cdef int axis, end, row, lane, i
        kernels.kepler(
            (2 * ENDS + ROW_CHUNK - 1) // ROW_CHUNK * ROW_CHUNK, True, &self.window_ends[0],
            &self.frequency[0], &self.phase[0], e, &self.window_cos[0, 0], &self.window_sin[0, 0],
        )
        memset(x, 0, sizeof(x))
        memset(y, 0, sizeof(y))
        for i in range(2 * ENDS):
            axis, end = i // ENDS, i % ENDS
            for lane in range(LANES):
                c, s, e2 = self.window_cos[i, lane], self.window_sin[i, lane], e[lane] * e[lane]
                years = self.value[orbit.period, lane] / (2 * M_PI * YEAR)
                integral[0][lane] = years * s * (1 - e2 / 2 - e[lane] * c / 2)
                integral[1][lane] = -years * years * c * (
                    1 - e2 / 2 - e[lane] * (3 - e2) * c / 4 + e2 * c * c / 6
                )
                integral[2][lane] = -years * self.root[lane] * (c + e[lane] * (3 - 2 * c * c) / 4)
                integral[3][lane] = -years * years * self.root[lane] * s * (
                    1 - e2 / 4 - 3 * e[lane] * c / 4 - e2 * s * s / 6
                )
            for row in range(WINDOW_ROWS):
                first = self.window_weights[axis, 0, end, row]
                second = self.window_weights[axis, 1, end, row]
                for lane in range(LANES):
                    x[axis][row][lane] += first * integral[0][lane] + second * integral[1][lane]
                    y[axis][row][lane] += first * integral[2][lane] + second * integral[3][lane]
        for row in range(WINDOW_ROWS):
            for i in range(4):
                out[i] = self.column(orbit.sky_columns[i], segment.start + row)
            for lane in range(LANES):
                if orbit.node < 0:  # A, B, F and G
                    out[0][lane], out[1][lane] = x[1][row][lane], x[0][row][lane]
                    out[2][lane], out[3][lane] = y[1][row][lane], y[0][row][lane]
                    continue
                cos_n, sin_n = self.cos_node[lane], self.sin_node[lane]
                cos_i = self.value[orbit.cos_i, lane]
                out[0][lane] = sin_n * x[0][row][lane] + cos_n * x[1][row][lane] + cos_i * (
                    cos_n * y[0][row][lane] - sin_n * y[1][row][lane]
                )
                out[1][lane] = -sin_n * y[0][row][lane] - cos_n * y[1][row][lane] + cos_i * (
                    cos_n * x[0][row][lane] - sin_n * x[1][row][lane]
                )
