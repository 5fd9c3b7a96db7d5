"""An orbit's columns in along-scan positions, compiled."""

import numpy as np

from kimapipe.model._orbits cimport Orbit, OrbitColumns, OrbitView
from kimapipe.simd.kernels cimport Kernels, best_kernels

cdef const Kernels* kernels = best_kernels()


cdef class AlongScanView(OrbitView):
    """The view of an orbit along each scan."""

    cdef const double[::1] cos_psi, sin_psi

    def __init__(self, psi):
        """`psi` has the scan angles in radians, shape (rows,)."""
        self.cos_psi, self.sin_psi = np.cos(psi), np.sin(psi)

    cdef int fill(self, OrbitColumns work, const Orbit* orbit) except -1 nogil:
        cdef int i, row = self.start, rows = self.rows
        cdef double* e = &work.value[orbit.eccentricity, 0]
        cdef double* out[4]
        for i in range(4):
            out[i] = work.column(orbit.sky_columns[i], row)
        if orbit.node < 0:
            kernels.thiele_innes_columns(
                rows, &work.cos_e[row, 0], &work.sin_e[row, 0], e, &work.root[0],
                &self.cos_psi[0], &self.sin_psi[0], out[0], out[1], out[2], out[3],
            )
        else:
            kernels.polar_columns(
                rows, &work.cos_e[row, 0], &work.sin_e[row, 0], e, &work.root[0],
                &self.cos_psi[0], &self.sin_psi[0], &work.cos_node[0], &work.sin_node[0],
                &work.value[orbit.cos_i, 0], out[0], out[1],
            )
        return 0
