"""The columns of the design that depend on an orbit's elements. Each dataset's view fills its rows.

A block is one number for each of LANES points, shape (LANES,).
"""

import numpy as np

from kimapipe.model.signal import CIRCULAR_SPEED_MS
from kimapipe.simd._blocks import blocks

from libc.math cimport INFINITY, M_PI, cos, sin, sqrt
from libc.string cimport memcmp, memcpy

from kimapipe.simd.kernels cimport LANES, ROW_CHUNK, Kernels, best_kernels

cdef const Kernels* kernels = best_kernels()

cdef double SPEED = CIRCULAR_SPEED_MS

cdef enum:
    ORBIT_PARAMETERS = 7  # on which an orbit's columns depend


def solve_kepler(const double[::1] turns, const double[::1] eccentricity):
    """cos E and sin E, shape (2, rows, LANES).

    Args:
        turns: Mean anomalies over 2 pi, shape (rows,).
        eccentricity: Shape (LANES,).
    """
    if eccentricity.shape[0] != LANES:
        raise ValueError(f"give {LANES} eccentricities")
    cdef const double[::1] padded = np.append(turns, np.zeros(ROW_CHUNK))
    cdef int rows = padded.shape[0] // ROW_CHUNK * ROW_CHUNK
    result = blocks(2, rows)
    cdef double[:, :, ::1] out = result
    cdef double[::1] one = np.ones(LANES), zero = np.zeros(LANES)
    kernels.kepler(
        rows, &padded[0], &one[0], &zero[0], &eccentricity[0], &out[0, 0, 0], &out[1, 0, 0]
    )
    return result[:, :turns.shape[0]]


cdef class OrbitView:
    """How one dataset sees an orbit. Each links to the `following`, so no list needs the GIL."""

    cdef int fill(self, OrbitColumns work, const Orbit* orbit) except -1 nogil:
        """Write the dataset's rows of an `orbit`'s columns, from what `work` has taken up.

        The columns are those of `orbit_columns.orbit_columns`, for LANES points.
        """
        with gil:
            raise NotImplementedError

    cdef int fill_all(self, OrbitColumns work, const Orbit* orbit) except -1 nogil:
        """Call `fill` of this view and of all that follow, with the `work` and the `orbit`."""
        self.fill(work, orbit)
        if self.following is not None:
            self.following.fill_all(work, orbit)
        return 0


cdef class NumpyView(OrbitView):
    """The view of any dataset, through its signal in NumPy."""

    cdef object function

    def __init__(self, function):
        """`function` is `orbit_columns.orbit_columns`, with the dataset already given."""
        self.function = function

    cdef int fill(self, OrbitColumns work, const Orbit* orbit) except -1 nogil:
        cdef int i, index
        with gil:
            value, indices = np.asarray(work.value), [orbit.sky_columns[i] for i in range(4)]
            timing = value[[orbit.period, orbit.eccentricity, orbit.mean_anomaly]]
            plane = value[[orbit.node, orbit.cos_i]] if orbit.node >= 0 else None
            if orbit.parallax >= 0:
                indices += [orbit.velocity_columns[i] for i in range(2)]
            columns = self.function(timing, plane, np.asarray(work.mas_per_au))
            for index, column in zip(indices, columns):
                np.asarray(<double[:self.rows, :LANES]> work.column(index, self.start))[:] = (
                    column.T
                )
        return 0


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
        cdef OrbitView view
        for dataset in layout.datasets:
            view, rows = dataset.orbit_view(), layout.rows_of(dataset)
            view.start, view.rows = rows.start, rows.stop - rows.start
            view.following, self.views = self.views, view
        self.orbits, self.value, self.design = layout.orbits, value, design
        self.integrated, self.padded = layout.integrated, design.shape[1]
        self.sees_sky = layout.sees_sky
        self.time = np.append(layout.time, np.zeros(ROW_CHUNK))
        self.cos_e, self.sin_e = blocks(2, self.padded)
        self.frequency, self.phase, self.root, self.cos_node, self.sin_node = blocks(5)
        self.mas_per_au = np.ones(LANES)
        self.filled_at = np.full((len(layout.orbits), ORBIT_PARAMETERS, LANES), np.nan)

    cdef int fill(self, double* ln_constant) except -1 nogil:
        """Fill all columns. The block `ln_constant` gets minus infinity at impossible points."""
        cdef const Orbit* orbit
        cdef int n, lane
        for n in range(self.orbits.shape[0]):
            orbit = &self.orbits[n]
            for lane in range(LANES if orbit.parallax >= 0 else 0):
                if self.value[orbit.parallax, lane] <= 0:  # motion in depth needs a distance
                    ln_constant[lane] = -INFINITY
            if self.has_moved(orbit, &self.filled_at[n, 0, 0]):
                self.take_up(orbit)
                self.views.fill_all(self, orbit)
                if orbit.is_sized_by_speed:
                    self.scale_to_speed(orbit)
        return 0

    cdef bint has_moved(self, const Orbit* orbit, double* last) noexcept nogil:
        """Whether the parameters of an `orbit` (read) differ from the `last`, which they replace.

        Those have shape (ORBIT_PARAMETERS, LANES). A scan of a jitter or of another orbit holds
        them, and so needs no Kepler solve.
        """
        cdef int slots[ORBIT_PARAMETERS]
        cdef size_t size = LANES * sizeof(double)
        cdef bint differs = False
        cdef int i
        slots[:] = [
            orbit.period, orbit.eccentricity, orbit.mean_anomaly, orbit.cos_i, orbit.node,
            orbit.parallax, orbit.photocentre_ratio,
        ]
        for i in range(ORBIT_PARAMETERS):
            if slots[i] >= 0 and memcmp(last + i * LANES, &self.value[slots[i], 0], size):
                memcpy(last + i * LANES, &self.value[slots[i], 0], size)
                differs = True
        return differs

    cdef void scale_to_speed(self, const Orbit* orbit) noexcept nogil:
        """Turn the two columns of the `orbit` (read) in hand from mas of a0 to m/s of K."""
        cdef double mas_per_speed[LANES]
        cdef double* column
        cdef int i, row, lane
        for lane in range(LANES):
            mas_per_speed[lane] = self.mas_per_au[lane] * self.root[lane] / (
                SPEED * self.frequency[lane] * sqrt(1 - self.value[orbit.cos_i, lane] ** 2)
            )
        for i in range(2):
            column = self.column(orbit.sky_columns[i], 0)
            for row in range(self.time.shape[0] - ROW_CHUNK):
                for lane in range(LANES):
                    column[row * LANES + lane] *= mas_per_speed[lane]

    cdef double* column(self, int index, int row) noexcept nogil:
        """The blocks of the layout's column `index`, from `row` on."""
        return &self.design[index + (index >= self.integrated), row, 0]

    cdef void take_up(self, const Orbit* orbit) noexcept nogil:
        """Work out what all views need of an `orbit` (read)."""
        cdef double* e = &self.value[orbit.eccentricity, 0]
        cdef int lane
        for lane in range(LANES):
            self.frequency[lane] = 1 / self.value[orbit.period, lane]
            self.phase[lane] = self.value[orbit.mean_anomaly, lane] * (0.5 / M_PI)
            self.root[lane] = sqrt(1 - e[lane] * e[lane])
        for lane in range(LANES if orbit.node >= 0 else 0):
            self.cos_node[lane] = cos(self.value[orbit.node, lane])
            self.sin_node[lane] = sin(self.value[orbit.node, lane])
        for lane in range(LANES if orbit.parallax >= 0 else 0):
            self.mas_per_au[lane] = self.value[orbit.parallax, lane]
            if orbit.photocentre_ratio >= 0:
                self.mas_per_au[lane] *= self.value[orbit.photocentre_ratio, lane]
        for lane in range(0 if self.sees_sky else LANES):  # as in `keplerian.mas_per_au`
            self.mas_per_au[lane] = SPEED * self.frequency[lane] / self.root[lane]
        kernels.kepler(
            self.padded, &self.time[0], &self.frequency[0], &self.phase[0], e, &self.cos_e[0, 0],
            &self.sin_e[0, 0],
        )
