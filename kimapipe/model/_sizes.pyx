"""Choose the size and orientation of an orbit from many trials; see sizes.h for their masses.

A block is one number for each of LANES points, shape (LANES,).
"""

import numpy as np

from libc.string cimport memset

from kimapipe.model._quantile cimport quantile
from kimapipe.simd.kernels cimport LANES, Kernels, best_kernels

cdef const Kernels* kernels = best_kernels()


cdef void choose(
    int count, const double* masses, const double* uniform, double* total, double* chosen
) noexcept nogil:
    """Choose among `masses` of shape (count, LANES), in proportion, by a `uniform` block.

    The blocks `total` and `chosen` are written, with their sum and the index.
    """
    cdef int i, lane
    cdef double rest[LANES]
    cdef double index[LANES]
    memset(rest, 0, sizeof(rest))
    memset(index, 0, sizeof(index))
    for i in range(count):
        for lane in range(LANES):
            rest[lane] += masses[i * LANES + lane]
    for lane in range(LANES):
        total[lane] = rest[lane]
        rest[lane] *= uniform[lane]
    for i in range(count - 1):
        for lane in range(LANES):
            rest[lane] -= masses[i * LANES + lane]
            index[lane] += 1.0 if rest[lane] >= 0 else 0.0
    for lane in range(LANES):
        chosen[lane] = index[lane]


def choose_sizes(
    prior, const double[:, :, ::1] factors, const Py_ssize_t[::1] kinds,
    const double[:, ::1] about, const double[:, ::1] edges, const double[:, ::1] uniform,
    const double[:, :, :, ::1] normals
):
    """At each point choose one trial for the bulk of a0, and one for its tail.

    A width of the reference prior is tried in each of some cells, and with each width every set of
    deviates. A trial is chosen in proportion to the posterior mass that it gives to that part.

    Args:
        prior: That of the width.
        factors: From `Likelihood.last_factors`, shape (blocks, entries, LANES).
        kinds: Each point's row in the next two tables, shape (points,).
        about: The width of the `factors`, and the a0 where the tail starts; mas, shape (kinds, 2).
        edges: Of the cells in the unit cube, from 0 to 1, shape (kinds, cells + 1).
        uniform: Random numbers for the place in the cells and for the choice, shape (2, points).
        normals: Standard deviates, shape (blocks, sets, coefficients, LANES).

    Returns:
        Four arrays of shape (2, points), for the bulk and the tail: the part's mass over the
        likelihood of the `factors`; the chosen width in the unit cube; the index of its deviates;
        and the factor on its weight, which is the part's mean mass over the trial's whole mass.
    """
    cdef int cells = edges.shape[1] - 1, sets = normals.shape[1], m = normals.shape[2]
    cdef int trials = cells * sets, family = prior.code, block, cell, part, n, i, lane
    if m not in (2, 4) or factors.shape[1] != (m + 1) * (m + 2) // 2:
        raise ValueError("the deviates do not match the factors")
    cdef double[::1] constants = np.array([*prior.constants, 0.0])
    result = np.empty((4, 2, kinds.shape[0]))
    cdef double[:, :, ::1] out = result, masses = np.empty((2, trials, LANES))
    cdef double[:, ::1] unit, widths, shares
    unit, widths, shares = np.empty((3, cells, LANES))
    cdef double own[2 * LANES]
    cdef double total[LANES]
    cdef double chosen[LANES]
    cdef const double* edge
    with nogil:
        for block in range(factors.shape[0]):
            for lane in range(LANES):
                n = block * LANES + lane
                own[lane], own[LANES + lane] = about[kinds[n], 0], about[kinds[n], 1]
                edge = &edges[kinds[n], 0]
                for cell in range(cells):
                    shares[cell, lane] = edge[cell + 1] - edge[cell]
                    unit[cell, lane] = edge[cell] + uniform[0, n] * shares[cell, lane]
            for cell in range(cells):
                quantile(family, &constants[0], &unit[cell, 0], &widths[cell, 0])
            kernels.size_trials(
                m, cells, sets, &factors[block, 0, 0], own, &widths[0, 0], &shares[0, 0],
                &normals[block, 0, 0, 0], &masses[0, 0, 0], &masses[1, 0, 0],
            )
            for part in range(2):
                choose(trials, &masses[part, 0, 0], &uniform[1, block * LANES], total, chosen)
                for lane in range(LANES):
                    i, n = <int> chosen[lane], block * LANES + lane
                    out[0, part, n], out[1, part, n] = total[lane], unit[i // sets, lane]
                    out[2, part, n] = i % sets
                    out[3, part, n] = total[lane] / (
                        trials * (masses[0, i, lane] + masses[1, i, lane])
                    )
    return result
