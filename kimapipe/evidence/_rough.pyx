"""The Gaussian integrals over linear coefficients that the rough Bayes factors are sums of.

Each comes from normal equations that are bordered by the data, and kept as a packed lower triangle.
A block is one number for each of LANES orbits.
"""

import numpy as np

from kimapipe.evidence import tuning
from kimapipe.simd._blocks import blocks

cimport numpy as cnp
from libc.math cimport INFINITY, exp, expm1, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from kimapipe.simd._blocks cimport numbers
from kimapipe.simd.kernels cimport LANES, ROW_CHUNK, TABLE_GROUP, Kernels, best_kernels

cnp.import_array()
cdef const Kernels* kernels = best_kernels()

# In ln BF. Once a width of an orbit's constants gives less than this, larger ones are left out.
cdef double NEGLIGIBLE = -6

cdef enum:
    CONSTANTS = 4  # A, B, F and G
    BORDER = 10  # the entry at which their overlaps with the data start ...
    CORNER = 14  # ... and the last


cdef inline int entry(int i, int j) noexcept nogil:
    """The place of row `i` and column `j` in a packed lower triangle."""
    return i * (i + 1) // 2 + j


def integrate_linear(
    const double[:, ::1] columns, const double[:, ::1] weights, const double[:, ::1] widths
):
    """Integrate out coefficients that have Gaussian priors about 0, for every noise and width.

    The coefficients are eliminated in turn, so a set of widths costs little if it starts as the one
    before it does.

    Args:
        columns: The signal per unit of each coefficient and, last, the data; shape
            (coefficients + 1, rows).
        weights: Of the rows under each of some noises, shape (rows, noises).
        widths: Sets of the priors' sd, of which any may be 0; shape (sets, coefficients).

    Returns:
        The least chi², with the priors' share, and the determinant of the prior covariance over
        the posterior one. Together they have shape (2, sets, noises).
    """
    cdef int noises = weights.shape[1], sets = widths.shape[0], count = widths.shape[1]
    cdef int s, k, i, j, n, row, same
    cdef double product
    # At level k, the first k coefficients are gone. A triangle's rows are in reverse: data first.
    cdef double[:, :, ::1] levels, out
    cdef double[:, ::1] pairs
    cdef double[:, ::1] determinant = np.ones((count + 1, noises)), spare = np.empty((2, noises))
    levels = triangles = np.empty((count + 1, entry(count + 1, 0), noises))
    pairs = products = np.empty((entry(count + 1, 0), weights.shape[0]))
    out = found = np.empty((2, sets, noises))
    for i in range(count + 1):
        for j in range(i + 1):
            for row in range(weights.shape[0]):
                pairs[entry(i, j), row] = columns[count - i, row] * columns[count - j, row]
    np.dot(products, weights.base, triangles[0])
    for s in range(sets):
        same = 0
        while s and same < count and widths[s, same] == widths[s - 1, same]:
            same += 1
        for k in range(same, count):
            row, product = entry(count - k, 0), widths[s, k] * widths[s, k]
            for n in range(noises):
                spare[0, n] = 1 + product * levels[k, row + count - k, n]
                determinant[k + 1, n] = determinant[k, n] * spare[0, n]
                spare[0, n] = product / spare[0, n]
            for i in range(count - k):
                for n in range(noises):
                    spare[1, n] = spare[0, n] * levels[k, row + i, n]
                for j in range(i + 1):
                    for n in range(noises):
                        levels[k + 1, entry(i, j), n] = (
                            levels[k, entry(i, j), n] - spare[1, n] * levels[k, row + j, n]
                        )
        for n in range(noises):
            out[0, s, n], out[1, s, n] = levels[count, 0, n], determinant[count, n]
    return found


def sum_over_noises(
    const double[:, :, ::1] integrals, const double[::1] of_sets, const double[::1] of_noises
):
    """The Bayes factors of sets of widths against the first set.

    Args:
        integrals: As `integrate_linear` gives them.
        of_sets: The log prior probability of each set, shape (sets,).
        of_noises: That of each noise, plus the log of its likelihood's norm; shape (noises,).

    Returns:
        The logs of their terms, shape (sets, noises), and the factors, shape (sets,).
    """
    cdef int sets = integrals.shape[1], noises = integrals.shape[2], s, n
    cdef int count = sets * noises // LANES + 1  # of blocks
    cdef double top = -INFINITY, total = 0
    cdef double[:, ::1] ln_terms
    cdef double[::1] factors
    space = np.ones(count * LANES)
    cdef double* terms = numbers(space)
    ln_terms = found = np.empty((sets, noises))
    factors = sums = np.zeros(sets)
    memcpy(terms, &integrals[1, 0, 0], sets * noises * sizeof(double))
    kernels.log(count, terms, terms)
    for s in range(sets):
        for n in range(noises):
            ln_terms[s, n] = of_sets[s] + of_noises[n]
            ln_terms[s, n] -= 0.5 * (integrals[0, s, n] + terms[s * noises + n])
    for n in range(noises):
        top = max(top, ln_terms[0, n])
    for n in range(noises):
        total += exp(ln_terms[0, n] - top)
    top += log(total)
    for s in range(sets):
        for n in range(noises):
            terms[s * noises + n] = ln_terms[s, n] = ln_terms[s, n] - top
    kernels.exp(count, terms, terms)  # which stops short of overflow
    for s in range(sets):
        for n in range(noises):
            factors[s] += terms[s * noises + n]
    return found, sums


def misfit(const double[:] residuals, const double[:] weights, const int64_t[::1] visit):
    """The chi² of some `residuals`, and the largest of them or of any visit's mean, in errors.

    They, their `weights` and the rising numbers of their `visit` have shape (rows,).
    """
    cdef int rows = residuals.shape[0], row, first = 0
    cdef double chi2 = 0, most = 0, total = 0, z
    for row in range(rows):
        z = residuals[row] * sqrt(weights[row])
        chi2, most, total = chi2 + z * z, max(most, z * z), total + z
        if row + 1 == rows or visit[row + 1] != visit[row]:
            most, total, first = max(most, total * total / (row + 1 - first)), 0, row + 1
    return chi2, sqrt(most)


def jitter_groups(
    const double[:, ::1] ln_weights, const double[::1] ln_terms, const double[::1] chi2
):
    """Runs of rising jitters under which the rows have nearly the same relative weights.

    An orbit explains the same share of the chi² under all of a run, so one search serves them.
    The last run takes in the jitters that are unlikely.

    Args:
        ln_weights: Of the rows, shape (rows, jitters).
        ln_terms: Each jitter's part of the ln Bayes factor without an orbit, shape (jitters,).
        chi2: Of the residuals under each, shape (jitters,).

    Returns:
        For each run, the place of its likeliest jitter beside a typical orbit, and the ln
        likelihood ratio of an orbit that explains each of some even shares of the chi², 0 to 1.
    """
    cdef int rows = ln_weights.shape[0], count = ln_weights.shape[1], k, row, start, end
    cdef int last = 0, best = 0
    cdef double gain = -0.5 * expm1(-tuning.TYPICAL_GAIN / rows), top = -INFINITY
    cdef double ratio, total, squares, spread, at_start = 0
    cdef double[::1] typical = np.empty(count)
    for k in range(count):
        typical[k] = ln_terms[k] + gain * chi2[k]
        top = max(top, typical[k])
    top -= tuning.UNLIKELY_JITTER
    for k in range(count):
        last = k if typical[k] > top else last
    starts, likeliest = [0], []
    for k in range(1, count):
        total = squares = 0
        for row in range(rows if k <= last else 0):
            ratio = ln_weights[row, k] - ln_weights[row, 0]
            total, squares = total + ratio, squares + ratio * ratio
        spread = sqrt(max(squares / rows - (total / rows) ** 2, 0))
        if spread - at_start > tuning.SAME_WEIGHTS:
            starts, likeliest, best, at_start = starts + [k], likeliest + [best], k, spread
        elif typical[k] > typical[best]:
            best = k
    groups = []
    for k, start, end in zip(likeliest + [best], starts, starts[1:] + [count]):
        groups.append((k, rewards(ln_terms[start:end], chi2[start:end])))
    return groups


cdef rewards(const double[::1] ln_terms, const double[::1] chi2):
    """The log of the sum of some `ln_terms`, as more and more of the `chi2` of each is removed."""
    cdef int steps = tuning.REWARD_STEPS, step, k
    cdef double top, total, half
    cdef double[::1] out
    out = found = np.empty(steps + 1)
    for step in range(steps + 1):
        top, total, half = -INFINITY, 0, 0.5 * step / steps
        for k in range(chi2.shape[0]):
            top = max(top, ln_terms[k] + half * chi2[k])
        for k in range(chi2.shape[0]):
            total += exp(ln_terms[k] + half * chi2[k] - top)
        out[step] = top + log(total)
    return found


def fit_linear(const double[:, ::1] columns, const double[::1] widths, const double[::1] weights):
    """Fit coefficients that have Gaussian priors about 0, by Gram-Schmidt.

    Args:
        columns: The signal per unit of each coefficient and, last, the data; shape
            (coefficients + 1, rows).
        widths: The priors' sd, shape (coefficients,). Those of 0 are left out.
        weights: Of the rows, shape (rows,).

    Returns:
        A basis B and, last, the residuals; shape (coefficients used + 1, rows). The fit of any
        data y is B' B (weights y).
    """
    cdef int rows = weights.shape[0], count = widths.shape[0], used = 0, i, j, row
    cdef double overlap
    # Each prior is a further row, of weight 1.
    found = np.zeros((count + 1, rows + count + 1))
    cdef double[:, ::1] basis = found
    for i in range(count + 1):
        if i < count and widths[i] == 0:
            continue
        for row in range(rows):
            basis[used, row] = columns[i, row]
        basis[used, rows + used] = 1 / widths[i] if i < count else 0
        for j in range(used + (i < count)):
            overlap = 0
            for row in range(rows + used + 1):
                overlap += basis[used, row] * basis[j, row] * (weights[row] if row < rows else 1)
            overlap = overlap if j < used else 1 - 1 / sqrt(overlap)
            for row in range(rows + used + 1):
                basis[used, row] -= overlap * basis[j, row]
        used += 1
    return found[:used, :rows]


cdef class Orbits:
    """The Bayes factors of orbits of given timing, with A, B, F and G integrated out."""

    cdef int rows, padded, stride, groups
    cdef int residuals  # their place in the table, after the basis
    cdef object space, table, weights
    cdef double[:, ::1] measured
    cdef const double[::1] ln_rewards
    cdef double per_step

    def __init__(
        self, const double[::1] days, const double[:, ::1] projections, const double[::1] weights,
        const double[:, :] fit, double instant, const double[::1] ln_rewards, double step
    ):
        """Prepare for the rows of one star.

        Args:
            days: Rising, from the reference epoch; shape (rows,).
            projections: What each row sees of a step east and of one north, shape (2, rows).
            weights: Of the rows, shape (rows,).
            fit: Of the model without the orbit, as `fit_linear` gives it.
            instant: In days. Rows within this of each other see an orbit alike, and are merged.
            ln_rewards: The ln likelihood ratio that a gain in chi² of 0, 1, 2 ... steps earns.
            step: Of that gain.
        """
        cdef int count = days.shape[0], linear = fit.shape[0] - 1, row = 0, first, i, k, lane
        cdef double total, share
        self.ln_rewards, self.per_step = ln_rewards, 1 / step
        self.groups = linear // TABLE_GROUP + 1
        self.measured = np.zeros((3, count + ROW_CHUNK))
        self.weights = blocks(count + self.groups * TABLE_GROUP)
        means = np.zeros((self.groups, count, TABLE_GROUP))
        cdef double[:, :, ::1] table = means
        cdef double* merged = numbers(self.weights)
        while row < count:
            first, total = row, 0
            while row < count and days[row] - days[first] <= instant:
                total, row = total + weights[row], row + 1
            for lane in range(LANES):
                merged[self.rows * LANES + lane] = total
            for i in range(first, row):
                share = weights[i] / total
                self.measured[0, self.rows] += share * days[i]
                for k in range(2):
                    self.measured[1 + k, self.rows] += share * projections[k, i]
                for k in range(linear + 1):
                    table[k // TABLE_GROUP, self.rows, k % TABLE_GROUP] += share * fit[k, i]
            self.rows += 1
        # A column's overlaps with the basis follow its rows. As rows of weight -1, they take the
        # linear model out of the normal equations.
        for i in range(linear * LANES):
            merged[self.rows * LANES + i] = -1
        self.table, self.residuals = means[:, :self.rows].copy(), linear
        self.padded = (self.rows + ROW_CHUNK - 1) // ROW_CHUNK * ROW_CHUNK
        self.stride = self.rows + self.groups * TABLE_GROUP
        self.space = blocks(2 * self.padded + CONSTANTS * self.stride)

    def bayes_factors(
        self, const double[:, ::1] timing, const double[:] widths, const double[:] shares
    ):
        """The Bayes factor of each of some orbits, shape (orbits,).

        Args:
            timing: Their periods (days), eccentricities and mean anomalies (turns), shape
                (3, orbits).
            widths: The rising values, in mas, that the sd of the constants' prior can have.
            shares: The probability of each of those.
        """
        cdef int count = timing.shape[1], first, lane, orbit
        cdef double[:, ::1] out
        cdef double elements[4][LANES]
        cdef double normal[(CORNER + 1) * LANES]
        cdef int[::1] places = np.arange(self.groups * TABLE_GROUP, dtype=np.intc)
        out = found = np.zeros((count // LANES + 1, LANES))
        for first in range(0, count, LANES):
            for lane in range(LANES):
                orbit = min(first + lane, count - 1)
                elements[0][lane], elements[1][lane] = 1 / timing[0, orbit], timing[1, orbit]
                elements[2][lane] = timing[2, orbit]
                elements[3][lane] = sqrt(1 - timing[1, orbit] ** 2)
            self.fill(elements[0], elements[1], elements[2], elements[3], &places[0], normal)
            self.add_widths(normal, widths, shares, &out[first // LANES, 0])
        return found.ravel()[:count]

    cdef void fill(
        self, double* frequency, double* e, double* phase, double* root, int* places, double* normal
    ) noexcept:
        """Write the `normal` equations of a block of orbits; `root` is sqrt(1 - e²).

        `places` counts from 0 to the number of the table's columns.
        """
        cdef double* cos_e = numbers(self.space)
        cdef double* sin_e = cos_e + self.padded * LANES
        cdef double* columns = sin_e + self.padded * LANES
        cdef double* weights = numbers(self.weights)
        cdef double* overlaps
        cdef int i, size = self.stride * LANES
        kernels.kepler(self.padded, &self.measured[0, 0], frequency, phase, e, cos_e, sin_e)
        kernels.thiele_innes_columns(
            self.rows, cos_e, sin_e, e, root, &self.measured[2, 0], &self.measured[1, 0],
            columns, columns + size, columns + 2 * size, columns + 3 * size,
        )
        memset(normal, 0, (CORNER + 1) * LANES * sizeof(double))
        for i in range(CONSTANTS):
            overlaps = columns + i * size + self.rows * LANES
            memset(overlaps, 0, (self.stride - self.rows) * LANES * sizeof(double))
            kernels.table_products(
                self.rows, self.groups, numbers(self.table), columns + i * size, weights, places,
                overlaps,
            )
            overlaps += self.residuals * LANES
            memcpy(normal + (BORDER + i) * LANES, overlaps, LANES * sizeof(double))
        kernels.gram(self.stride, self.stride, CONSTANTS, NULL, columns, weights, normal)

    cdef void add_widths(
        self, const double* normal, const double[:] widths, const double[:] shares, double* total
    ) noexcept:
        """Add to the block `total` the Bayes factor under each of the `widths`, by its `shares`."""
        cdef double matrix[(CORNER + 1) * LANES]
        cdef double pivots[CONSTANTS * LANES]
        cdef double factor[LANES]
        cdef const double* rewards = &self.ln_rewards[0]
        cdef double place, best, ln_volume, last = self.ln_rewards.shape[0] - 2
        cdef double floor = rewards[0] + NEGLIGIBLE
        cdef int k, i, lane
        for k in range(widths.shape[0]):
            memcpy(matrix, normal, sizeof(matrix))
            for i in range(CONSTANTS):
                for lane in range(LANES):
                    matrix[entry(i, i) * LANES + lane] += 1 / (widths[k] * widths[k])
            kernels.factorise(CONSTANTS, matrix, pivots, factor)
            best, ln_volume = floor, CONSTANTS * log(widths[k])
            for lane in range(LANES):
                place = -matrix[CORNER * LANES + lane] * self.per_step
                i = <int> min(place, last) if place > 0 else 0
                place = rewards[i] + (place - i) * (rewards[i + 1] - rewards[i])
                factor[lane] = place - 0.5 * factor[lane] - ln_volume
                best = max(best, factor[lane])
            kernels.exp(1, factor, factor)
            for lane in range(LANES):
                total[lane] += shares[k] * factor[lane]
            if best <= floor:
                return
