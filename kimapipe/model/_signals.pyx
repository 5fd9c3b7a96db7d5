"""Signals that are nonlinear in all their parameters, as the kernel takes them out of the data."""

import numpy as np

from kimapipe.simd._blocks import blocks

from libc.math cimport cos, sin

from kimapipe.simd.kernels cimport LANES, ROW_CHUNK, Kernels, best_kernels

cdef const Kernels* kernels = best_kernels()


cdef class NonlinearSignal:
    """A signal in some rows. Each links to the `following` one, so that no list needs the GIL."""

    def __init__(self, rows):
        """`rows` is the slice of the likelihood's rows that hold the signal."""
        self.start, self.rows = rows.start, rows.stop - rows.start

    cdef int subtract(self, const double* value, double* data) except -1 nogil:
        """Take the signal out of its own rows, for LANES points.

        Args:
            value: The parameters, shape (slots, LANES); read.
            data: Its own rows, in their unit, shape (rows, LANES); read and written.
        """
        with gil:
            raise NotImplementedError

    cdef int subtract_all(self, const double* value, double* data) except -1 nogil:
        """Take this signal and all that follow out of `data`, which holds all rows."""
        self.subtract(value, data + self.start * LANES)
        if self.following is not None:
            self.following.subtract_all(value, data)
        return 0


cdef class NumpySignal(NonlinearSignal):
    """Any component's `signal`, at some ten microseconds a point."""

    cdef object function, dataset
    cdef dict slots

    def __init__(self, function, dataset, dict slots, rows):
        """Take what `Layout.add_numpy_signal` does; `slots` has each parameter's, by name."""
        super().__init__(rows)
        self.function, self.dataset, self.slots = function, dataset, slots

    cdef int subtract(self, const double* value, double* data) except -1 nogil:
        cdef int slot
        with gil:
            point = {}
            for name, slot in self.slots.items():
                point[name] = np.array(<double[:LANES, :1]> <double*> (value + slot * LANES))
            rows = np.asarray(<double[:self.rows, :LANES]> data).T
            rows -= self.function(point, self.dataset)
        return 0


cdef class BlendSignal(NonlinearSignal):
    """The shift by a second source whose along-scan separation is linear in some parameters."""

    cdef const int[::1] slots
    cdef int flux_ratio, resolution
    cdef bint polar
    cdef int padded
    cdef double[:, :, ::1] columns
    cdef double[:, ::1] offset, separation, coefficient

    def __init__(self, rows, offset, columns, slots, int flux_ratio, int resolution, bint polar):
        """The separation is `offset` plus the sum of `columns` times their parameters.

        Args:
            rows: The slice of the likelihood's rows that hold the signal.
            offset: mas, shape (rows,).
            columns: Shape (len(slots), rows).
            slots: Of the parameters.
            flux_ratio: The slot of the source's flux over the star's.
            resolution: The slot of the width of Gaia's images, in mas.
            polar: The first two parameters are a distance and a position angle (rad), which stand
                for the offsets towards the east and the north.
        """
        super().__init__(rows)
        self.slots = np.array(slots, np.intc)
        self.flux_ratio, self.resolution, self.polar = flux_ratio, resolution, polar
        self.padded = (self.rows + ROW_CHUNK - 1) // ROW_CHUNK * ROW_CHUNK
        spread = blocks(len(slots) + 1, self.padded)
        spread[:, :self.rows] = np.vstack([offset, -np.asarray(columns)])[:, :, None]
        self.offset, self.columns = spread[0], spread[1:]
        self.separation, self.coefficient = blocks(self.padded), blocks(len(slots))

    cdef int subtract(self, const double* value, double* data) except -1 nogil:
        cdef int i, lane
        cdef double distance, angle
        for lane in range(LANES):
            for i in range(self.slots.shape[0]):
                self.coefficient[i, lane] = value[self.slots[i] * LANES + lane]
            if self.polar:
                distance, angle = self.coefficient[0, lane], self.coefficient[1, lane]
                self.coefficient[0, lane] = distance * sin(angle)
                self.coefficient[1, lane] = distance * cos(angle)
        kernels.subtract(
            self.padded, self.padded, self.slots.shape[0], &self.columns[0, 0, 0],
            &self.coefficient[0, 0], &self.offset[0, 0], &self.separation[0, 0],
        )
        kernels.blend(
            self.rows, &self.separation[0, 0], value + self.flux_ratio * LANES,
            value + self.resolution * LANES, data,
        )
        return 0
