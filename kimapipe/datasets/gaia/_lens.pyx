"""The shift by a microlens, compiled; lens.py has the equation."""

import numpy as np

from libc.math cimport cos, sin

from kimapipe.model._signals cimport NonlinearSignal
from kimapipe.simd.kernels cimport LANES


cdef class LensSignal(NonlinearSignal):
    """The along-scan shift of a star's light by a passing mass."""

    cdef const double[:, ::1] columns
    cdef const int[::1] slots

    def __init__(self, rows, columns, slots):
        """Take the `slots` of the lens's quantities, in their order.

        Args:
            rows: The slice of the likelihood's rows that hold the signal.
            columns: The days from the reference epoch, the cosine and sine of the scan angle, and
                the parallax factors along and across the scan; shape (5, rows).
            slots: Shape (6,).
        """
        super().__init__(rows)
        self.columns, self.slots = columns, np.array(slots, np.intc)

    cdef int subtract(self, const double* value, double* data) except -1 nogil:
        cdef const double* time = value + self.slots[0] * LANES
        cdef const double* impact = value + self.slots[2] * LANES
        cdef const double* parallax = value + self.slots[4] * LANES
        cdef const double* size = value + self.slots[5] * LANES
        cdef double rate[LANES]
        cdef double north[LANES]
        cdef double east[LANES]
        cdef double days, cos_psi, sin_psi, factor, factor_across, passed, c, s, along, across
        cdef int row, lane
        for lane in range(LANES):
            rate[lane] = 1 / value[self.slots[1] * LANES + lane]
            north[lane] = cos(value[self.slots[3] * LANES + lane])
            east[lane] = sin(value[self.slots[3] * LANES + lane])
        for row in range(self.rows):
            days = self.columns[0, row]
            cos_psi, sin_psi = self.columns[1, row], self.columns[2, row]
            factor, factor_across = self.columns[3, row], self.columns[4, row]
            for lane in range(LANES):
                passed = (days - time[lane]) * rate[lane]
                # The cosine and sine of the angle from the scan to the motion.
                c = north[lane] * cos_psi + east[lane] * sin_psi
                s = east[lane] * cos_psi - north[lane] * sin_psi
                along = passed * c - impact[lane] * s + parallax[lane] * factor
                across = passed * s + impact[lane] * c + parallax[lane] * factor_across
                data[row * LANES + lane] -= size[lane] * along / (
                    along * along + across * across + 1 - impact[lane] * impact[lane]
                )
        return 0
