"""An orbit's columns in radial velocities, compiled."""

import numpy as np

from kimapipe.model.signal import CIRCULAR_SPEED_MS
from kimapipe.simd._blocks import blocks, in_blocks

from libc.math cimport sqrt

from kimapipe.model._orbits cimport Orbit, OrbitColumns, OrbitView
from kimapipe.simd.kernels cimport LANES, ROW_CHUNK, Kernels, best_kernels

cdef const Kernels* kernels = best_kernels()

cdef double SPEED = CIRCULAR_SPEED_MS


cdef class VelocityView(OrbitView):
    """The view of an orbit along the line of sight."""

    cdef int fill(self, OrbitColumns work, const Orbit* orbit) except -1 nogil:
        cdef double speed[LANES]
        cdef int lane, row = self.start
        for lane in range(LANES):
            speed[lane] = SPEED * work.frequency[lane] / work.mas_per_au[lane]
            if orbit.cos_i >= 0:
                speed[lane] *= sqrt(1 - work.value[orbit.cos_i, lane] ** 2)
        kernels.velocity_columns(
            self.rows, &work.cos_e[row, 0], &work.sin_e[row, 0], &work.value[orbit.eccentricity, 0],
            &work.root[0], speed, work.column(orbit.velocity_columns[0], row),
            work.column(orbit.velocity_columns[1], row),
        )
        return 0


def velocity_curves(trials, days):
    """The two curves of which an orbit's velocities are a sum, shape (2, trials, rows).

    They have a semi-amplitude of 1. `trials` has the frequency (1/d), the eccentricity and the
    phase (turns) at day 0, with shape (trials, 3). `days` has shape (rows,).
    """
    cdef const double[::1] time = np.append(days, np.zeros(ROW_CHUNK))
    cdef int block, rows = len(days), padded = time.shape[0] // ROW_CHUNK * ROW_CHUNK
    root = np.sqrt(1 - trials[:, 1] ** 2)
    cdef const double[:, :, ::1] given = in_blocks(np.column_stack([trials, root]))
    cdef double[:, :, ::1] anomaly = blocks(2, padded)
    result = np.empty((2, given.shape[0], rows, LANES))
    cdef double[:, :, :, ::1] out = result
    for block in range(given.shape[0]):
        kernels.kepler(
            padded, &time[0], &given[block, 0, 0], &given[block, 2, 0], &given[block, 1, 0],
            &anomaly[0, 0, 0], &anomaly[1, 0, 0],
        )
        kernels.velocity_columns(
            rows, &anomaly[0, 0, 0], &anomaly[1, 0, 0], &given[block, 1, 0], &given[block, 3, 0],
            &given[block, 3, 0], &out[0, block, 0, 0], &out[1, block, 0, 0],
        )
    return result.swapaxes(2, 3).reshape(2, -1, rows)[:, :len(trials)]
