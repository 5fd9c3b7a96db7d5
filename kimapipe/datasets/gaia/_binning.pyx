"""The steps of cleaning that go through a source's measurements one by one.

`rows` are always `binning.MEASUREMENT`, and `transit` numbers their transits, in rising order.
"""

import numpy as np

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, isfinite
from libc.stdint cimport int16_t, int64_t
from libc.stdlib cimport qsort

cnp.import_array()


cdef struct Measurement:
    double time, w, sigma, psi, parallax_factor, radial_factor, colour_factor
    int64_t transit
    int16_t ccd, n_ccd
    unsigned char unused, flagged, multipeak, blended


# Places in `binning.CAUSES`, and the one after them.
cdef enum:
    SKY_MAPPER, MISSING, BAD_ERROR, NOT_USED, FLAGGED, GLITCH, OUTSIDE_MISSION
    DUPLICATE, OUTLIER, DOUBLE_DETECTION, KEPT

# Beyond these bounds on an error, its weight overflows or vanishes.
cdef double LEAST_ERROR = 1e-100, MOST_ERROR = 1e100
cdef int FEWEST_FOR_MEDIAN = 3  # of two CCDs, nothing tells which is the outlier


cdef const Measurement* measurements(cnp.ndarray rows) except NULL:
    """The first of some `rows`. A memoryview would take longer to make than to go through."""
    if cnp.PyArray_ITEMSIZE(rows) != sizeof(Measurement) or not cnp.PyArray_ISCARRAY_RO(rows):
        raise TypeError("the rows must be a contiguous array of MEASUREMENT")
    return <const Measurement*> cnp.PyArray_DATA(rows)


def is_in_order(cnp.ndarray rows):
    """Whether the times of the `rows` rise, and their transit ids never fall."""
    cdef const Measurement* row = measurements(rows)
    cdef Py_ssize_t i
    for i in range(1, len(rows)):
        if not (row[i].time > row[i - 1].time and row[i].transit >= row[i - 1].transit):
            return False
    return True


def label_transits(cnp.ndarray rows, double gap):
    """Number the transits of sorted `rows`, from 0.

    A `gap` (days) starts one too, as their ids may be absent or rounded.
    """
    cdef const Measurement* row = measurements(rows)
    cdef int64_t[::1] transit
    cdef Py_ssize_t i
    transit = found = np.zeros(len(rows), np.int64)
    for i in range(1, len(rows)):
        transit[i] = transit[i - 1] + (
            row[i].transit != row[i - 1].transit or row[i].time - row[i - 1].time > gap
        )
    return found


def first_causes(
    cnp.ndarray rows, int last_sky_mapper, double most_mas, double first_jd, double last_jd
):
    """The first cause for which each of the `rows` is dropped, of those that it shows by itself.

    Args:
        rows: Of one source.
        last_sky_mapper: The highest CCD number that is a sky mapper's.
        most_mas: The largest centroid that is no glitch.
        first_jd, last_jd: The span of the mission.
    """
    cdef const Measurement* row = measurements(rows)
    cdef int64_t[::1] cause
    cdef Py_ssize_t i
    cause = found = np.empty(len(rows), np.int64)
    for i in range(len(rows)):
        if 0 <= row.ccd <= last_sky_mapper:
            cause[i] = SKY_MAPPER
        elif not (
            isfinite(row.time) and isfinite(row.w) and isfinite(row.sigma) and isfinite(row.psi)
            and isfinite(row.parallax_factor)
        ):
            cause[i] = MISSING
        elif not LEAST_ERROR <= row.sigma <= MOST_ERROR:
            cause[i] = BAD_ERROR
        elif row.unused:
            cause[i] = NOT_USED
        elif row.flagged:
            cause[i] = FLAGGED
        elif fabs(row.w) > most_mas:
            cause[i] = GLITCH
        else:
            cause[i] = KEPT if first_jd <= row.time <= last_jd else OUTSIDE_MISSION
        row += 1
    return found


cdef int compare(const void* one, const void* other) noexcept nogil:
    cdef double a = (<const double*> one)[0], b = (<const double*> other)[0]
    return (a > b) - (a < b)


def reject_outliers(
    cnp.ndarray rows, const int64_t[::1] transit, int64_t[::1] cause, double threshold
):
    """Set the `cause` of the kept `rows` over a `threshold` of errors from their median."""
    cdef const Measurement* row = measurements(rows)
    cdef Py_ssize_t count = len(rows), start, end = 0, size, i
    cdef double[::1] ranked = np.empty(count)
    cdef double median, low, high, error
    while end < count:
        start, size, low, high, error = end, 0, INFINITY, -INFINITY, INFINITY
        while end < count and transit[end] == transit[start]:
            if cause[end] == KEPT:
                ranked[size], size = row[end].w, size + 1
                low, high = min(low, row[end].w), max(high, row[end].w)
                error = min(error, row[end].sigma)
            end += 1
        # Most transits are too narrow to have an outlier, wherever their median is.
        if size < FEWEST_FOR_MEDIAN or high - low <= threshold * error:
            continue
        qsort(&ranked[0], size, sizeof(double), compare)
        median = (ranked[(size - 1) // 2] + ranked[size // 2]) / 2
        for i in range(start, end):
            if cause[i] == KEPT and fabs(row[i].w - median) > threshold * row[i].sigma:
                cause[i] = OUTLIER


def runs(const int64_t[::1] transit):
    """Where each transit starts, and its number of rows; shape (2, transits)."""
    cdef int64_t[:, ::1] out
    cdef Py_ssize_t count = 0, i
    out = found = np.zeros((2, transit.shape[0]), np.int64)
    for i in range(transit.shape[0]):
        if i == 0 or transit[i] != transit[i - 1]:
            out[0, count], count = i, count + 1
        out[1, count - 1] += 1
    return found[:, :count]
