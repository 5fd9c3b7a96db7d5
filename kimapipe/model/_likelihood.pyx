"""The compiled likelihood of a model that is linear in some of its parameters.

The data are y = X(theta) beta + noise. Some coefficients beta have Gaussian priors and are
integrated out; the rest follow from the sampled parameters theta. With Student-t noise the
integral is Laplace's approximation, which `complete` corrects exactly.

The kernel works on LANES points at once. A block is one number for each of them, shape (LANES,).
"""

import numpy as np

from kimapipe.simd._blocks import blocks

from libc.math cimport INFINITY, M_PI, cos, isfinite, lgamma, log, sqrt
from libc.string cimport memcpy, memset

from kimapipe.model._face_on cimport favour_face_on
from kimapipe.model._orbits cimport Orbit, OrbitColumns
from kimapipe.model._products cimport ColumnProducts
from kimapipe.model._quantile cimport quantile
from kimapipe.model._signals cimport NonlinearSignal
from kimapipe.simd._problem cimport Problem
from kimapipe.simd.kernels cimport LANES, ROW_CHUNK, Kernels, best_kernels

cdef const Kernels* kernels = best_kernels()

cdef double LN_2PI = log(2 * M_PI)
# Solutions that lead to Laplace's approximation. More come closer to the mode, and cost as much
# as the first; what is left costs only efficiency, since the importance weights correct it.
cdef int REWEIGHTINGS = 3
cdef int FACTORS_PER_LOG = 10  # of a running product of precisions, well before it can overflow

cdef enum:
    BLOCK_BYTES = LANES * 8

# The records of layout.py. Fields named after a parameter hold its index, or -1 for none.
cdef struct Parameter:
    int family, axis
    double constants[4]

cdef packed struct Column:
    int scale, amplitude, phase
    double mean, sd, harmonic, lag, centre

cdef packed struct Noise:
    int start, stop, jitter, nu


def instruction_set():
    """The name of the kernels in use."""
    return kernels.name.decode()


cdef class Likelihood(Problem):
    """The likelihood of a `Layout`, as a function on the unit cube."""

    cdef Parameter[::1] parameters
    cdef Column[::1] columns
    cdef Orbit[::1] orbits
    cdef Noise[::1] noises
    cdef OrbitColumns orbit_columns
    cdef ColumnProducts column_products
    cdef NonlinearSignal signals  # the first of them, or None
    cdef const double[::1] variance
    cdef int rows, padded, integrated, given
    # Gaussian noise that the rows of a visit share: see `visit_weights` among the kernels.
    cdef int visits, padded_visits, visit_jitter
    cdef const int[::1] visit_starts
    cdef double[:, :, ::1] visit_design
    cdef double[:, ::1] visit_weight
    cdef readonly bint student  # whether any noise is Student-t
    # `design` holds the integrated columns, the data less the given terms, then the given columns.
    cdef double[:, :, ::1] design
    cdef double[:, ::1] data, precision, weight, residual
    cdef double[:, ::1] value, coefficient, prior_precision, products, inverse_pivots, unit
    cdef double ln_fixed_height  # of the reference priors whose width is not sampled
    cdef double ln_constant[LANES]
    cdef double ln_prior_height[LANES]
    cdef double ln_determinant[LANES]

    def __init__(self, layout):
        """Copy what a finished `layout` describes into work space for LANES points."""
        cdef NonlinearSignal signal
        cdef int i
        for signal in layout.signals:
            signal.following, self.signals = self.signals, signal
        self.parameters, self.columns = layout.parameters, layout.columns
        self.orbits, self.noises = layout.orbits, layout.noises
        self.variance = layout.variance
        for i in range(self.parameters.shape[0]):
            self.dims += self.parameters[i].axis >= 0
        for i in range(self.noises.shape[0]):
            self.student |= self.noises[i].nu >= 0
        self.rows = len(layout.time)
        self.padded = (self.rows + ROW_CHUNK - 1) // ROW_CHUNK * ROW_CHUNK
        self.integrated = layout.integrated
        self.given = len(layout.columns) - self.integrated
        last = len(layout.columns) + 1
        design = blocks(last + 1, self.padded)
        design[:self.integrated, :self.rows] = layout.design[:self.integrated, :, None]
        design[self.integrated + 1:last, :self.rows] = layout.design[self.integrated:, :, None]
        design[self.integrated, :self.rows] = design[last, :self.rows] = layout.data[:, None]
        self.design, self.data = design, design[last]
        self.precision, self.weight, self.residual = blocks(3, self.padded)
        value, self.unit = blocks(2, len(layout.parameters) + 1)
        self.value = value
        if len(layout.orbits):
            self.orbit_columns = OrbitColumns(layout, value, design)
            # At a few arbitrary points, which show the rows that each column reaches.
            np.asarray(self.unit)[:] = np.linspace(0.15, 0.85, LANES)
            self.set_parameters(&self.unit[0, 0])
            self.orbit_columns.fill(self.ln_constant)
        for noise in layout.noises:
            self.column_products = ColumnProducts(
                layout, noise, value, design, self.column_products
            )
        self.coefficient, self.prior_precision, self.inverse_pivots = blocks(
            3, len(layout.columns) + 1
        )
        for i in range(self.integrated):
            if self.columns[i].scale < 0:
                self.prior_precision[i, :] = 1 / self.columns[i].sd ** 2
                self.ln_fixed_height -= log(self.columns[i].sd)
        self.products = blocks((self.integrated + 1) * (self.integrated + 2) // 2)
        if visits := len(layout.visit_starts) - 1:
            self.visit_jitter, self.visit_starts = layout.visit_jitter, layout.visit_starts
            self.visits = visits
            self.padded_visits = (self.visits + ROW_CHUNK - 1) // ROW_CHUNK * ROW_CHUNK
            self.visit_design = blocks(self.integrated + 1, self.padded_visits)
            self.visit_weight = blocks(self.padded_visits)

    cdef inline double* column(self, int index, int row) noexcept nogil:
        """The blocks of the layout's column `index`, from `row` on."""
        return &self.design[index + (index >= self.integrated), row, 0]

    cdef void subtract_given_terms(self) noexcept nogil:
        """Put the data, less the columns whose coefficients are sampled, into the design."""
        cdef int i, lane
        cdef const Column* term
        cdef double coefficient
        for i in range(self.integrated, self.integrated + self.given):
            term = &self.columns[i]
            for lane in range(LANES):
                coefficient = self.value[term.amplitude, lane]
                if term.phase >= 0:
                    coefficient *= cos(term.harmonic * self.value[term.phase, lane] - term.lag)
                self.coefficient[i, lane] = coefficient - term.centre
        kernels.subtract(
            self.padded, self.padded, self.given, self.column(self.integrated, 0),
            &self.coefficient[self.integrated, 0], &self.data[0, 0],
            &self.design[self.integrated, 0, 0],
        )

    cdef void set_noise(self) noexcept nogil:
        """The precision of each row, and all of the log-likelihood but the residuals' part."""
        cdef double ln_variance[LANES]
        cdef const Noise* noise
        cdef int i, lane
        cdef double nu
        memset(ln_variance, 0, BLOCK_BYTES)
        for i in range(self.noises.shape[0]):
            noise = &self.noises[i]
            kernels.precisions(
                noise.stop - noise.start, &self.variance[noise.start], &self.value[noise.jitter, 0],
                &self.precision[noise.start, 0], ln_variance,
            )
            if noise.nu >= 0:
                for lane in range(LANES):
                    nu = self.value[noise.nu, lane]
                    self.ln_constant[lane] += (noise.stop - noise.start) * (
                        lgamma(0.5 * nu + 0.5) - lgamma(0.5 * nu) - 0.5 * log(0.5 * nu)
                    )
        if self.visits:
            kernels.visit_weights(
                self.visits, &self.visit_starts[0], &self.precision[0, 0],
                &self.value[self.visit_jitter, 0], &self.visit_weight[0, 0], ln_variance,
            )
        for lane in range(LANES):
            self.ln_constant[lane] -= 0.5 * (ln_variance[lane] + self.rows * LN_2PI)

    cdef void set_linear_priors(self) noexcept nogil:
        """The precision of each reference prior of a sampled width, and the log height of all."""
        cdef double heights[LANES]
        cdef double precision[LANES]
        cdef int i, lane, scale = -1, factors = 0
        for lane in range(LANES):
            heights[lane], self.ln_prior_height[lane] = 1, self.ln_fixed_height
        for i in range(self.integrated):
            if self.columns[i].scale >= 0:
                if self.columns[i].scale != scale:
                    scale = self.columns[i].scale
                    for lane in range(LANES):
                        precision[lane] = 1 / (self.value[scale, lane] * self.value[scale, lane])
                memcpy(&self.prior_precision[i, 0], precision, BLOCK_BYTES)
                for lane in range(LANES):
                    heights[lane] *= precision[lane]
                factors += 1
            if factors == FACTORS_PER_LOG or (factors and i + 1 == self.integrated):
                kernels.log(1, heights, heights)
                for lane in range(LANES):
                    self.ln_prior_height[lane] += 0.5 * heights[lane]
                    heights[lane] = 1
                factors = 0

    cdef void solve(self, const double* weight) noexcept nogil:
        """Factorise the normal equations, in which each Gaussian prior is one more measurement.

        `weight` is that of each row, shape (padded, LANES); read.
        """
        cdef int m = self.integrated, last = m * (m + 1) // 2, i, lane
        cdef double* products = &self.products[0, 0]
        cdef double mean
        memset(products, 0, self.products.shape[0] * BLOCK_BYTES)
        for i in range(m):
            memcpy(products + i * (i + 3) // 2 * LANES, &self.prior_precision[i, 0], BLOCK_BYTES)
            mean = self.columns[i].mean - self.columns[i].centre
            if mean != 0:
                for lane in range(LANES):
                    self.products[last + i, lane] = mean * self.prior_precision[i, lane]
                    self.products[last + m, lane] += mean * mean * self.prior_precision[i, lane]
        self.column_products.add(weight, products)
        if self.visits:
            for i in range(m + 1):
                self.sum_visits(&self.design[i, 0, 0], i)
            kernels.gram(
                self.padded_visits, self.padded_visits, m + 1, NULL, &self.visit_design[0, 0, 0],
                &self.visit_weight[0, 0], products,
            )
        kernels.factorise(m, products, &self.inverse_pivots[0, 0], self.ln_determinant)

    cdef inline void sum_visits(self, const double* column, int index) noexcept nogil:
        """Sum a `column` of shape (rows, LANES), which is read, into `visit_design[index]`."""
        kernels.visit_sums(
            self.visits, &self.visit_starts[0], &self.precision[0, 0], column,
            &self.visit_design[index, 0, 0],
        )

    cdef void set_coefficients(self) noexcept nogil:
        """Solve for the coefficients from the factorisation's last row."""
        cdef int m = self.integrated
        memcpy(&self.coefficient[0, 0], &self.products[m * (m + 1) // 2, 0], m * BLOCK_BYTES)
        kernels.back_substitute(m, &self.products[0, 0], &self.coefficient[0, 0])

    cdef void draw_coefficients(self, const double* normals, double* ln_jacobian) noexcept nogil:
        """Displace the best coefficients.

        Args:
            normals: By how many standard deviations, shape (integrated, LANES); read.
            ln_jacobian: ln |d coefficients / d normals|, a block; written.
        """
        cdef int m = self.integrated, i, lane, first
        cdef double* last_row = &self.products[m * (m + 1) // 2, 0]
        for i in range(m * LANES):
            last_row[i] += normals[i] * sqrt((&self.inverse_pivots[0, 0])[i])
        for lane in range(LANES):
            ln_jacobian[lane] = -0.5 * self.ln_determinant[lane]
        self.set_coefficients()
        # Each coefficient is conditional on the later ones, so those must be final first.
        for i in range(self.orbits.shape[0] - 1, -1, -1):
            first = self.orbits[i].sky_columns[0]
            if self.orbits[i].node < 0 and self.columns[first].scale >= 0:
                for lane in range(LANES):
                    ln_jacobian[lane] += favour_face_on(
                        &self.products[0, lane], m, first, &self.coefficient[first, lane]
                    )
                self.set_coefficients()

    cdef void gaussian_likelihood(
        self, const double* best_row, double* ln_likelihood
    ) noexcept nogil:
        """The ln L of drawn coefficients under Gaussian noise, without a pass over the data.

        With their prior's, their chi-square exceeds the least by the sum of D (L' shift)^2.

        Args:
            best_row: Read: the factorisation's last row before the draw, shape (integrated, LANES).
            ln_likelihood: A block; written.
        """
        cdef int m = self.integrated, last = m * (m + 1) // 2, i, lane
        cdef double chi2[LANES]
        cdef double shift, offset, centre
        memcpy(chi2, &self.products[last + m, 0], BLOCK_BYTES)
        for i in range(m):
            centre = self.columns[i].centre - self.columns[i].mean
            for lane in range(LANES):
                shift = self.products[last + i, lane] - best_row[i * LANES + lane]
                offset = self.coefficient[i, lane] + centre
                chi2[lane] += self.products[i * (i + 3) // 2, lane] * shift * shift
                chi2[lane] -= self.prior_precision[i, lane] * offset * offset
        for lane in range(LANES):
            ln_likelihood[lane] = self.ln_constant[lane] - 0.5 * chi2[lane]

    cdef void weigh_residuals(self, double* ln_likelihood, bint curvature) noexcept nogil:
        """The exact log-likelihood of the coefficients, and the weights for the next solution.

        Student-t weights are those of EM. With `curvature` they are scaled to average the Fisher
        information, (nu + 1) / (nu + 3), so that the solution has the posterior's width.
        `ln_likelihood` is a block, and is written.
        """
        cdef double gain[LANES]
        cdef double misfit[LANES]
        cdef double* nu
        cdef const Noise* noise
        cdef int i, lane
        kernels.subtract(
            self.padded, self.padded, self.integrated, &self.design[0, 0, 0],
            &self.coefficient[0, 0], &self.design[self.integrated, 0, 0], &self.residual[0, 0],
        )
        memcpy(ln_likelihood, self.ln_constant, BLOCK_BYTES)
        for i in range(self.noises.shape[0]):
            noise = &self.noises[i]
            if noise.nu < 0:
                kernels.chi_square(
                    noise.stop - noise.start, &self.residual[noise.start, 0],
                    &self.precision[noise.start, 0], misfit,
                )
            else:
                nu = &self.value[noise.nu, 0]
                for lane in range(LANES):
                    gain[lane] = 1 + 1 / nu[lane]
                    if curvature:
                        gain[lane] *= (nu[lane] + 1) / (nu[lane] + 3)
                kernels.student_weights(
                    noise.stop - noise.start, &self.residual[noise.start, 0],
                    &self.precision[noise.start, 0], nu, gain, &self.weight[noise.start, 0], misfit,
                )
                for lane in range(LANES):
                    misfit[lane] *= nu[lane] + 1
            for lane in range(LANES):
                ln_likelihood[lane] -= 0.5 * misfit[lane]
        if self.visits:
            self.sum_visits(&self.residual[0, 0], 0)
            kernels.chi_square(
                self.visits, &self.visit_design[0, 0, 0], &self.visit_weight[0, 0], misfit
            )
            for lane in range(LANES):
                ln_likelihood[lane] -= 0.5 * misfit[lane]

    cdef void set_parameters(self, const double* unit) noexcept nogil:
        """Work out the parameters at the points `unit`, shape (dims, LANES); read."""
        cdef const Parameter* parameter
        cdef int i
        for i in range(self.parameters.shape[0]):
            parameter = &self.parameters[i]
            quantile(
                parameter.family, parameter.constants, unit + max(parameter.axis, 0) * LANES,
                &self.value[i, 0],
            )

    cdef int evaluate(self, const double* unit, double* ln_likelihood) except -1 nogil:
        """Write a block of `ln_likelihood` for the points `unit`, shape (dims, LANES); read."""
        cdef int m = self.integrated, i, lane
        cdef double offset
        self.calls += LANES
        memset(self.ln_constant, 0, BLOCK_BYTES)
        self.set_parameters(unit)
        if self.orbit_columns is not None:
            self.orbit_columns.fill(self.ln_constant)
        if self.given or self.signals is not None:
            self.subtract_given_terms()
        if self.signals is not None:
            self.signals.subtract_all(&self.value[0, 0], &self.design[m, 0, 0])
        self.set_noise()
        self.set_linear_priors()
        self.solve(&self.precision[0, 0])
        if self.student:
            memcpy(&self.weight[0, 0], &self.precision[0, 0], self.rows * BLOCK_BYTES)
            for i in range(REWEIGHTINGS if m else 0):
                self.set_coefficients()
                self.weigh_residuals(ln_likelihood, i + 1 == REWEIGHTINGS)
                self.solve(&self.weight[0, 0])
            self.set_coefficients()
            self.weigh_residuals(ln_likelihood, False)
            for i in range(m):
                for lane in range(LANES):
                    offset = self.coefficient[i, lane] + self.columns[i].centre
                    offset -= self.columns[i].mean
                    ln_likelihood[lane] -= 0.5 * self.prior_precision[i, lane] * offset * offset
        else:
            for lane in range(LANES):
                ln_likelihood[lane] = (
                    self.ln_constant[lane] - 0.5 * self.products[m * (m + 3) // 2, lane]
                )
        for lane in range(LANES):
            ln_likelihood[lane] += self.ln_prior_height[lane] - 0.5 * self.ln_determinant[lane]
            if not isfinite(ln_likelihood[lane]):
                ln_likelihood[lane] = -INFINITY
        return 0

    cdef int evaluate_rows(
        self, const double[:, ::1] unit, int start, double* ln_likelihood
    ) except -1 nogil:
        """Call `evaluate` on the LANES rows from `start` of `unit`, shape (points, dims)."""
        cdef int i, lane
        for lane in range(LANES):
            for i in range(self.dims):
                self.unit[i, lane] = unit[min(start + lane, unit.shape[0] - 1), i]
        return self.evaluate(&self.unit[0, 0], ln_likelihood)

    def ln_likelihood(self, const double[:, ::1] unit):
        """The integrated log-likelihood, shape (points,), at `unit`, shape (points, dims)."""
        cdef int block, start, count = unit.shape[0]
        result = np.empty(count + LANES)
        cdef double[::1] out = result
        with nogil:
            for block in range((count + LANES - 1) // LANES):
                start = block * LANES
                self.evaluate_rows(unit, start, &out[start])
        return result[:count]

    def residuals(self, const double[:, ::1] unit):
        """What the best coefficients leave at `unit`, shape (points, dims), in standard errors.

        The result has shape (points, rows).
        """
        cdef double ln_likelihood[LANES]
        cdef int block
        parts = []
        for block in range((unit.shape[0] + LANES - 1) // LANES):
            self.evaluate_rows(unit, block * LANES, ln_likelihood)
            self.set_coefficients()
            self.weigh_residuals(ln_likelihood, False)
            parts.append((self.residual * np.sqrt(self.precision))[:self.rows].T)
        return np.concatenate(parts)[:unit.shape[0]]

    def last_factors(self, const double[:, ::1] unit, int size):
        """What the normal equations leave for the last `size` coefficients.

        Args:
            unit: Points of the unit cube, shape (points, dims), in whole blocks.
            size: How many coefficients.

        Returns:
            The integrated log-likelihood, shape (points,), and the corner of the factorisation
            with those coefficients and the data, packed, shape (blocks, entries, LANES).
        """
        cdef int block, i, first = self.integrated - size, count = unit.shape[0] // LANES
        if unit.shape[0] % LANES or first < 0:
            raise ValueError("give whole blocks of points, and no more coefficients than there are")
        arrays = np.empty(count * LANES), np.empty((count, (size + 1) * (size + 2) // 2, LANES))
        cdef double[::1] ln_likelihood = arrays[0]
        cdef double[:, :, ::1] corner = arrays[1]
        with nogil:
            for block in range(count):
                self.evaluate_rows(unit, block * LANES, &ln_likelihood[block * LANES])
                for i in range(size + 1):
                    memcpy(
                        &corner[block, i * (i + 1) // 2, 0],
                        &self.products[(first + i) * (first + i + 1) // 2 + first, 0],
                        (i + 1) * BLOCK_BYTES,
                    )
        return arrays

    def complete(self, const double[:, ::1] unit, const double[:, :, ::1] normals):
        """Draw the integrated coefficients from their Gaussian conditional at each point.

        Args:
            unit: Points of the unit cube, shape (points, dims).
            normals: Standard deviates, shape (points / LANES rounded up, integrated, LANES).

        Returns:
            The parameters, shape (slots, points); the coefficients, shape (integrated, points);
            and, shape (4, points), the logarithms of the integrated likelihood, the exact one
            and the Jacobian |d coefficients / d normals|, and the sum of the squared deviates.
        """
        cdef int block, start, i, lane, count = unit.shape[0], m = self.integrated
        cdef int known = self.parameters.shape[0]
        if normals.shape[0] * LANES < count or normals.shape[1] != m or normals.shape[2] != LANES:
            raise ValueError("the deviates do not match the rows and coefficients")
        result = np.empty((known + m + 4, count + LANES))
        cdef double[:, ::1] out = result, best_row = blocks(m + 1)
        with nogil:
            for block in range((count + LANES - 1) // LANES):
                start = block * LANES
                self.evaluate_rows(unit, start, &out[known + m, start])
                memcpy(&best_row[0, 0], &self.products[m * (m + 1) // 2, 0], m * BLOCK_BYTES)
                self.draw_coefficients(&normals[block, 0, 0], &out[known + m + 2, start])
                if self.student:
                    self.weigh_residuals(&out[known + m + 1, start], False)
                else:
                    self.gaussian_likelihood(&best_row[0, 0], &out[known + m + 1, start])
                for i in range(known):
                    memcpy(&out[i, start], &self.value[i, 0], BLOCK_BYTES)
                memset(&out[known + m + 3, start], 0, BLOCK_BYTES)
                for i in range(m):
                    for lane in range(LANES):
                        out[known + m + 3, start + lane] += normals[block, i, lane] ** 2
                        out[known + i, start + lane] = (
                            self.coefficient[i, lane] + self.columns[i].centre
                        )
        return result[:known, :count], result[known:known + m, :count], result[known + m:, :count]
