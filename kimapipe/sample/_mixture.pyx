"""The unit cube in which the samplers work, and mixtures of Student-t densities on it."""

import numpy as np

from kimapipe.sample import tuning
from kimapipe.simd._blocks import blocks

cimport numpy as cnp
from libc.math cimport M_PI, exp, fabs, floor, isfinite, lgamma, log, sqrt
from libc.string cimport memcpy

from kimapipe.simd._blocks cimport numbers
from kimapipe.simd._deviates cimport Deviates
from kimapipe.simd._problem cimport Problem
from kimapipe.simd.kernels cimport LANES, Kernels, best_kernels

cnp.import_array()
cdef const Kernels* kernels = best_kernels()

# Floors on a squared pivot, relative and absolute. Higher ones would widen a real thin direction.
cdef double LEAST_PIVOT_SHARE = 1e-12
cdef double LEAST_PIVOT = 1e-30


cdef int cholesky(int dims, const double* matrix, double* factor) noexcept nogil:
    """The lower factor of a covariance. A pivot lost to rounding gets a small positive value.

    Args:
        dims: The size of the matrix.
        matrix: Read: the covariance, shape (dims, dims).
        factor: Written on and below the diagonal, shape (dims, dims).
    """
    cdef int i, j, k
    cdef double rest
    for i in range(dims):
        for j in range(i + 1):
            rest = matrix[i * dims + j]
            for k in range(j):
                rest -= factor[i * dims + k] * factor[j * dims + k]
            if j < i:
                factor[i * dims + j] = rest / factor[j * dims + j]
            else:
                factor[i * dims + i] = sqrt(
                    max(rest, LEAST_PIVOT_SHARE * matrix[i * dims + i], LEAST_PIVOT)
                )
    return 0


cdef class Space:
    """The unit cube, with its symmetries and the `dof` of every Student-t on it."""

    def __init__(self, periodic, relabellings=None, parts=(), jitters=()):
        """Describe the axes of the unit cube.

        Args:
            periodic: Whether each axis wraps, shape (dims,).
            relabellings: The permutations of the axes that leave the likelihood unchanged, the
                identity first, shape (permutations, dims). By default the identity alone.
            parts: Lists of the axes that depend much on each other, such as one orbit's.
            jitters: Axes that hardly depend on each other, and have one peak at given parts.
        """
        self.parts, self.jitters = list(parts), list(jitters)
        self.periodic = np.asarray(periodic, dtype=bool)
        self.dims = len(self.periodic)
        if not 0 < self.dims <= MOST_DIMS:
            raise ValueError(f"the sampler takes 1 to {MOST_DIMS} parameters, not {self.dims}")
        self.relabellings = np.array(
            [range(self.dims)] if relabellings is None else relabellings, dtype=np.intc
        )
        self.wraps = self.periodic.astype(np.intc)
        self.orders = self.relabellings
        self.block = blocks(self.dims)
        # An even dof + dims keeps the density a product.
        self.dof = tuning.LEAST_DOF + self.dims // tuning.DIMS_PER_TWO_DOF * 2 + self.dims % 2
        self.ln_unit_height = lgamma(0.5 * (self.dof + self.dims)) - lgamma(0.5 * self.dof)
        self.ln_unit_height -= 0.5 * self.dims * log(M_PI * self.dof)

    def wrapped(self, points):
        """The `points`, shape (..., dims), with each periodic axis taken into the unit interval."""
        return np.where(self.periodic, points % 1, points)

    cdef int evaluate(
        self, Problem problem, const double* group, double* ln_likelihood
    ) except -1 nogil:
        """Evaluate the log-likelihood of a group of points, LANES at a time.

        Args:
            problem: The likelihood.
            group: Read: points of the unit cube, shape (dims, GROUP).
            ln_likelihood: Written, shape (GROUP,).
        """
        cdef int row, i
        for row in range(GROUP_ROWS):
            for i in range(self.dims):
                memcpy(&self.block[i, 0], group + i * GROUP + row * LANES, LANES * sizeof(double))
            problem.evaluate(&self.block[0, 0], ln_likelihood + row * LANES)
        return 0

    cdef bint draw_student(
        self, Deviates random, const double* mean, const double* factor, double* point,
        double* distance2
    ) noexcept nogil:
        """Draw from one Student-t. False if the draw is lost, which costs no likelihood call.

        It is lost outside the cube, and over half a turn from the mean on a periodic axis, so
        that the density needs the nearest image only.

        Args:
            random: The generator, which is advanced.
            mean: Read: the centre, shape (dims,).
            factor: Read: the lower Cholesky factor of the scale matrix, shape (dims, dims).
            point: Written: one point of a group, so dims numbers that lie GROUP apart.
            distance2: Written: one number, the squared Mahalanobis distance from the mean.
        """
        cdef int i, j, _
        cdef double z[MOST_DIMS]
        cdef double chi2 = 0, stretch, offset
        for _ in range(self.dof):
            chi2 += random.normal() ** 2
        stretch = sqrt(self.dof / chi2)
        distance2[0] = 0
        for i in range(self.dims):
            z[i] = stretch * random.normal()
            distance2[0] += z[i] * z[i]
            offset = 0
            for j in range(i + 1):
                offset += factor[i * self.dims + j] * z[j]
            point[i * GROUP] = mean[i] + offset
            if self.wraps[i]:
                point[i * GROUP] -= floor(point[i * GROUP])
                if fabs(offset) > 0.5:
                    return False
            elif not 0 < point[i * GROUP] < 1:
                return False
        return True

    cdef double student_height(self, const double* factor) noexcept nogil:
        """The density of a Student-t at its centre.

        Args:
            factor: Read: the lower Cholesky factor of the scale matrix, shape (dims, dims).
        """
        cdef int i
        cdef double ln_height = self.ln_unit_height
        for i in range(self.dims):
            ln_height -= log(factor[i * self.dims + i])
        return exp(ln_height)


cdef class Mixture:
    """Student-t components, plus a share of the prior that bounds the importance weights.

    The density is averaged over the space's relabellings. Draws are not relabelled, which
    changes no integral of a symmetric function.
    """

    def __init__(self, Space space, means=(), covariances=(), weights=(), prior_share=1.0):
        """Factorise the components. With none, the mixture is the prior.

        Args:
            space: The unit cube.
            means: The centres, shape (components, dims).
            covariances: The scale matrices, shape (components, dims, dims).
            weights: On any scale, shape (components,).
            prior_share: The fraction of the draws that are uniform on the cube.
        """
        self.allocate(space, len(weights), prior_share)
        if self.size:
            self.means[...], self.covariances[...], self.weights[...] = means, covariances, weights
        self.factorise()

    cdef int allocate(self, Space space, int size, double prior_share) except -1:
        """Make `size` components of zeros; `space` and `prior_share` are as in `__init__`."""
        cdef int dims = space.dims, matrices = size * dims * dims
        self.space, self.size, self.prior_share = space, size, prior_share if size else 1
        self.means, self.covariances = np.zeros((size, dims)), np.zeros((size, dims, dims))
        self.weights, self.factors = np.zeros(size), np.zeros((size, dims, dims))
        self.centres, self.shapes = numbers(self.means), numbers(self.covariances)
        self.shares, self.lower = numbers(self.weights), numbers(self.factors)
        self.storage = blocks((dims + 2) * GROUP_ROWS + (matrices + 2 * size) // LANES + 1)
        self.work = numbers(self.storage)
        self.whiteners = self.work + (dims + 2) * GROUP
        self.heights = self.whiteners + matrices
        self.cumulative = self.heights + size
        return 0

    cdef Mixture with_room(self, int more):
        """A copy with `more` components of zeros, to be filled in before it is factorised."""
        cdef Mixture copy = Mixture.__new__(Mixture)
        cdef size_t dims = self.space.dims, each = self.size * sizeof(double)
        copy.allocate(self.space, self.size + more, self.prior_share)
        memcpy(copy.centres, self.centres, each * dims)
        memcpy(copy.shapes, self.shapes, each * dims * dims)
        memcpy(copy.shares, self.shares, each)
        return copy

    cdef int factorise(self) except -1:
        """Normalise the weights, and work out what drawing and the density need."""
        cdef int dims = self.space.dims, k, i, j, m
        cdef double total = 0, reached = 0, rest = 0
        cdef double* factor
        cdef double* whitener
        for i in range(self.size * dims * dims):
            rest += self.shapes[i] + self.centres[i // dims]
        if not isfinite(rest):
            raise ValueError("a component is not finite, so no draw from it would be kept")
        for k in range(self.size):
            total += self.shares[k]
        for k in range(self.size):
            factor, whitener = self.lower + k * dims * dims, self.whiteners + k * dims * dims
            self.shares[k] /= total or 1
            reached += self.shares[k] * (1 - self.prior_share)
            self.cumulative[k] = reached
            cholesky(dims, self.shapes + k * dims * dims, factor)
            self.heights[k] = self.shares[k] * (1 - self.prior_share) / self.space.orders.shape[0]
            self.heights[k] *= self.space.student_height(factor)
            for j in range(dims):
                for i in range(j, dims):
                    rest = i == j
                    for m in range(j, i):
                        rest -= factor[i * dims + m] * whitener[m * dims + j]
                    whitener[i * dims + j] = rest / factor[i * dims + i]
        return 0

    def __len__(self):
        """The number of Student-t components."""
        return self.size

    cdef bint draw(self, Deviates random, double* point) noexcept nogil:
        """Draw one point. False if it is lost, as in `Space.draw_student`.

        Args:
            random: The generator, which is advanced.
            point: Written: one point of a group, so dims numbers that lie GROUP apart.
        """
        cdef int dims = self.space.dims, k, i
        cdef double choice = random.uniform(), distance2
        for k in range(self.size):
            if choice < self.cumulative[k]:
                return self.space.draw_student(
                    random, self.centres + k * dims, self.lower + k * dims * dims, point,
                    &distance2
                )
        for i in range(dims):
            point[i * GROUP] = random.uniform()
        return True

    cdef void component(
        self, int copy, int rows, const double* points, double* offsets, double* density,
        double* pull
    ) noexcept nogil:
        """Compute one component's part of the density, under one relabelling.

        Args:
            copy: The component's index, plus the relabelling's times the number of components.
            rows: The blocks of points, a multiple of GROUP_ROWS.
            points: Read: points of the unit cube, shape (dims, rows, LANES).
            offsets: Written, with `density` and `pull`, as in student.h.
        """
        cdef int dims = self.space.dims, k = copy % self.size
        kernels.offsets(
            rows, dims, points, &self.space.orders[copy // self.size, 0], &self.space.wraps[0],
            self.centres + k * dims, offsets,
        )
        kernels.student_density(
            rows, dims, offsets, self.whiteners + k * dims * dims, self.heights[k], self.space.dof,
            density, pull,
        )

    cdef void density(self, const double* group, double* total) noexcept nogil:
        """The mixture's density, not renormalised for the draws that are lost.

        Args:
            group: Read: points of the unit cube, shape (dims, GROUP).
            total: Written with the density at each, shape (GROUP,).
        """
        cdef int copy, n
        cdef double* part = self.work + self.space.dims * GROUP
        for n in range(GROUP):
            total[n] = self.prior_share
        for copy in range(self.size * self.space.orders.shape[0]):
            self.component(copy, GROUP_ROWS, group, self.work, part, part + GROUP)
            for n in range(GROUP):
                total[n] += part[n]

    def density_at(self, const double[:, :] points):
        """The mixture's density at `points` of the unit cube, shape (points, dims); (points,)."""
        cdef int dims = self.space.dims, count = points.shape[0], g, n, i
        result = np.empty(count + GROUP)
        buffer = blocks(dims, GROUP_ROWS)
        cdef double* density = numbers(result)
        cdef double* group = numbers(buffer)
        with nogil:
            for g in range((count + GROUP - 1) // GROUP):
                for n in range(min(GROUP, count - g * GROUP)):
                    for i in range(dims):
                        group[i * GROUP + n] = points[g * GROUP + n, i]
                self.density(group, &density[g * GROUP])
        return result[:count]

    def sample(self, rng, int count):
        """Draw independent points.

        Args:
            rng: The source of random numbers.
            count: How many, rounded up to whole groups.

        Returns:
            The points, shape (points, dims), the density at each, shape (points,), and the
            number of tries, lost draws included.
        """
        cdef int dims = self.space.dims, g, start, n, i
        cdef long tries = 0
        cdef Deviates random = Deviates(rng)
        count = (count + GROUP - 1) // GROUP * GROUP
        points_array, density_array = np.empty((count, dims)), np.empty(count)
        buffer = blocks(dims, GROUP_ROWS)
        cdef double* points = numbers(points_array)
        cdef double* density = numbers(density_array)
        cdef double* group = numbers(buffer)
        with nogil:
            for g in range(count // GROUP):
                start = g * GROUP
                for n in range(GROUP):
                    tries += 1
                    while not self.draw(random, group + n):
                        tries += 1
                    for i in range(dims):
                        points[(start + n) * dims + i] = group[i * GROUP + n]
                self.density(group, &density[start])
        return points_array, density_array, tries
