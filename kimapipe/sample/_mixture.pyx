"""The unit cube in which the samplers work, and mixtures of Student-t densities on it."""

import numpy as np

from kimapipe.simd._blocks import blocks

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport M_PI, exp, fabs, floor, lgamma, log, sqrt
from libc.string cimport memcpy
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_exponential, random_standard_normal

from kimapipe.simd._problem cimport Problem
from kimapipe.simd.kernels cimport LANES, Kernels, best_kernels

cdef const Kernels* kernels = best_kernels()

cdef enum:
    MOST_DIMS = 128  # the size of an array on the stack
    # Heavy tails bound the weights, and waste more draws in more dimensions.
    LEAST_DOF = 4
    DIMS_PER_TWO_DOF = 6

# Floors on a squared pivot, relative and absolute. Higher ones would widen a real thin direction.
cdef double LEAST_PIVOT_SHARE = 1e-12
cdef double LEAST_PIVOT = 1e-30


cdef bitgen_t* bit_generator(object rng) except NULL:
    """The state of the NumPy generator `rng`, valid for as long as the caller keeps `rng`."""
    return <bitgen_t*> PyCapsule_GetPointer(rng.bit_generator.capsule, "BitGenerator")


cdef double uniform(bitgen_t* random) noexcept nogil:
    """Uniform on (0, 1), both ends excluded; advances `random`."""
    return (<long long> (random.next_uint64(random.state) >> 12) + 0.5) / 4503599627370496.0  # 2^52


cdef double normal(bitgen_t* random) noexcept nogil:
    """A standard normal number; advances `random`."""
    return random_standard_normal(random)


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

    def __init__(self, periodic, relabellings=None):
        """Describe the axes.

        Args:
            periodic: Whether each axis wraps, shape (dims,).
            relabellings: The permutations of the axes that leave the likelihood unchanged, the
                identity first, shape (permutations, dims). By default the identity alone.
        """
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
        self.dof = LEAST_DOF + self.dims // DIMS_PER_TWO_DOF * 2 + self.dims % 2

    cdef int evaluate(
        self, Problem problem, const double* group, double* ln_likelihood
    ) except -1 nogil:
        """Evaluate a group, LANES points at a time.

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
        self, bitgen_t* random, const double* mean, const double* factor, double* point,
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
        for _ in range(self.dof // 2):
            chi2 += 2 * random_standard_exponential(random)
        if self.dof % 2:
            chi2 += normal(random) ** 2
        stretch = sqrt(self.dof / chi2)
        distance2[0] = 0
        for i in range(self.dims):
            z[i] = stretch * normal(random)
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
        cdef double ln_height = lgamma(0.5 * (self.dof + self.dims)) - lgamma(0.5 * self.dof)
        for i in range(self.dims):
            ln_height -= log(sqrt(M_PI * self.dof) * factor[i * self.dims + i])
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
        cdef int dims = space.dims, k, i, j, m
        cdef double rest
        self.space = space
        self.size = len(weights)
        self.means = np.array(means, dtype=float).reshape(self.size, dims)
        self.covariances = np.array(covariances, dtype=float).reshape(self.size, dims, dims)
        if not np.isfinite(self.means.sum() + self.covariances.sum()):
            raise ValueError("a component is not finite, so no draw from it would be kept")
        self.weights = np.array(weights, dtype=float) / (np.sum(weights) or 1)
        self.prior_share = prior_share if self.size else 1
        self.centres = self.means
        self.cumulative = np.cumsum(self.weights) * (1 - self.prior_share)
        self.heights = self.weights * ((1 - self.prior_share) / len(space.relabellings))
        self.factors = np.zeros_like(self.covariances)
        self.whiteners = np.zeros_like(self.covariances)
        self.work = blocks(dims + 2, GROUP_ROWS)
        cdef double[:, :, ::1] covariance = self.covariances
        for k in range(self.size):
            cholesky(dims, &covariance[k, 0, 0], &self.factors[k, 0, 0])
            self.heights[k] *= space.student_height(&self.factors[k, 0, 0])
            for j in range(dims):
                for i in range(j, dims):
                    rest = i == j
                    for m in range(j, i):
                        rest -= self.factors[k, i, m] * self.whiteners[k, m, j]
                    self.whiteners[k, i, j] = rest / self.factors[k, i, i]

    def __len__(self):
        """The number of Student-t components."""
        return self.size

    cdef bint draw(self, bitgen_t* random, double* point) noexcept nogil:
        """Draw one point. False if it is lost, as in `Space.draw_student`.

        Args:
            random: The generator, which is advanced.
            point: Written: one point of a group, so dims numbers that lie GROUP apart.
        """
        cdef int k, i
        cdef double choice = uniform(random), distance2
        for k in range(self.size):
            if choice < self.cumulative[k]:
                return self.space.draw_student(
                    random, &self.centres[k, 0], &self.factors[k, 0, 0], point, &distance2
                )
        for i in range(self.space.dims):
            point[i * GROUP] = uniform(random)
        return True

    cdef void density(self, const double* group, double* total) noexcept nogil:
        """The mixture's density, not renormalised for the draws that are lost.

        Args:
            group: Read: points of the unit cube, shape (dims, GROUP).
            total: Written with the density at each, shape (GROUP,).
        """
        cdef int dims = self.space.dims, order, k, n
        cdef double* part = &self.work[dims, 0, 0]
        for n in range(GROUP):
            total[n] = self.prior_share
        for order in range(self.space.orders.shape[0]):
            for k in range(self.size):
                kernels.student_density(
                    GROUP_ROWS, dims, group, &self.space.orders[order, 0], &self.space.wraps[0],
                    &self.centres[k, 0], &self.whiteners[k, 0, 0], self.heights[k],
                    self.space.dof, &self.work[0, 0, 0], part, part + GROUP,
                )
                for n in range(GROUP):
                    total[n] += part[n]

    def density_at(self, const double[:, :] points):
        """That of `density` at `points` of the unit cube, shape (points, dims); shape (points,)."""
        cdef int dims = self.space.dims, count = points.shape[0], g, n, i
        result = np.empty(count + GROUP)
        cdef double[::1] density = result
        cdef double[:, :, ::1] buffer = blocks(dims, GROUP_ROWS)
        cdef double* group = &buffer[0, 0, 0]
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
            The points, shape (points, dims), the log density at each, shape (points,), and the
            number of tries, lost draws included.
        """
        cdef int dims = self.space.dims, g, start, n, i
        cdef long tries = 0
        cdef bitgen_t* random = bit_generator(rng)
        count = (count + GROUP - 1) // GROUP * GROUP
        points_array, density_array = np.empty((count, dims)), np.empty(count)
        cdef double[:, ::1] points = points_array
        cdef double[::1] density = density_array
        cdef double[:, :, ::1] buffer = blocks(dims, GROUP_ROWS)
        cdef double* group = &buffer[0, 0, 0]
        with nogil:
            for g in range(count // GROUP):
                start = g * GROUP
                for n in range(GROUP):
                    tries += 1
                    while not self.draw(random, group + n):
                        tries += 1
                    for i in range(dims):
                        points[start + n, i] = group[i * GROUP + n]
                self.density(group, &density[start])
                kernels.log(GROUP_ROWS, &density[start], &density[start])
        return points_array, density_array, tries
