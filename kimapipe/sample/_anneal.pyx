"""Move a Student-t component onto a mode, by annealing."""

import numpy as np

from kimapipe.sample import tuning
from kimapipe.simd._blocks import blocks

from libc.math cimport INFINITY, exp, log
from libc.string cimport memcpy, memset

from kimapipe.sample._mixture cimport GROUP, GROUP_ROWS, MOST_DIMS, Space, cholesky
from kimapipe.sample._weights cimport kish_size, relative_weights
from kimapipe.simd._blocks cimport numbers
from kimapipe.simd._deviates cimport Deviates
from kimapipe.simd._problem cimport Problem
from kimapipe.simd.kernels cimport LANES, Kernels, best_kernels

cdef const Kernels* kernels = best_kernels()

cdef double LEARNING_RATE = tuning.LEARNING_RATE
cdef double SHRINKAGE = tuning.SHRINKAGE
cdef double LN_SKIPPED = tuning.LN_SKIPPED
cdef double SETTLED_EFFICIENCY = tuning.SETTLED_EFFICIENCY
cdef double LEAST_PROGRESS = tuning.LEAST_PROGRESS
cdef double CATCHING_UP = tuning.CATCHING_UP
cdef int POINTS_PER_CLIPPED = tuning.POINTS_PER_CLIPPED
cdef int PATIENCE = tuning.PATIENCE

cdef int MOST_TRIES = 1000000  # in a batch; the component is then as good as outside the cube


cdef double nth_largest(const double* values, int count, int n, double* best) noexcept nogil:
    """The n-th largest of some values, by insertion.

    Args:
        values: Read, shape (count,).
        count: The number of values.
        n: The rank, from 1.
        best: Written with the n largest, descending, shape (n,).
    """
    cdef int i, j
    for j in range(n):
        best[j] = -INFINITY
    for i in range(count):
        j = n - 1
        if values[i] > best[j]:
            while j > 0 and values[i] > best[j - 1]:
                best[j] = best[j - 1]
                j -= 1
            best[j] = values[i]
    return best[n - 1]


cdef class Section(Problem):
    """A likelihood on some of its axes, with the others held."""

    cdef Problem whole
    cdef const int[::1] axes
    cdef double[:, ::1] point

    def __init__(self, Problem whole, point, axes):
        """Cut the likelihood `whole` along some `axes`, through a `point`, shape (dims,)."""
        self.whole, self.axes, self.dims = whole, np.array(axes, np.intc), len(axes)
        self.point = np.repeat(point[:, None], LANES, axis=1)

    cdef int evaluate(self, const double* unit, double* ln_likelihood) except -1 nogil:
        cdef int i
        for i in range(self.dims):
            memcpy(&self.point[self.axes[i], 0], unit + i * LANES, LANES * sizeof(double))
        return self.whole.evaluate(&self.point[0, 0], ln_likelihood)


def anneal(
    Problem problem, Space space, rng, mean, covariance, int batch, int most_batches, double floor
):
    """Move one component onto the nearest mode.

    Each batch is importance-weighted, with the top quarter of the weights clipped to one value
    (Koblents & Míguez 2015), so far from the mode this is an evolution strategy and near it
    moment matching. The covariance is taken about the old mean, which stretches it along the
    direction of travel instead of letting it collapse on a slope.

    Args:
        problem: The likelihood.
        space: The unit cube.
        rng: The source of random numbers.
        mean: The starting centre, shape (dims,); not changed.
        covariance: The starting scale matrix, shape (dims, dims); not changed.
        batch: The points in each batch, rounded up to whole groups.
        most_batches: The batches after which it stops, settled or not.
        floor: The ln Z below which a mode is of no use. Below it, slow progress counts as none.

    Returns:
        The final mean and covariance, and the last batch's estimate of the mode's ln Z.
    """
    cdef int dims = space.dims, groups = (batch + GROUP - 1) // GROUP, count = groups * GROUP
    cdef int g, n, i, j, tries, stalled = 0, _
    cdef Deviates random = Deviates(rng)
    mean, covariance = np.array(mean, dtype=float), np.array(covariance, dtype=float, order="C")
    matrices, columns = np.zeros((2, dims, dims)), blocks(dims + 3, groups * GROUP_ROWS)
    cdef double* centre = numbers(mean)
    cdef double* shape = numbers(covariance)
    cdef double* factor = numbers(matrices)
    cdef double* scatter = factor + dims * dims
    cdef double* points = numbers(columns)  # by group
    cdef double* ln_weight = points + dims * count
    cdef double* best = ln_weight + count
    cdef double* weights = best + count
    cdef double offset[MOST_DIMS]
    cdef double shift[MOST_DIMS]
    cdef double tail[GROUP]
    cdef double* group
    cdef double clip, level, weight, total, ln_z = -INFINITY, record = -INFINITY
    with nogil:
        for _ in range(most_batches):
            cholesky(dims, shape, factor)
            tries = count
            for g in range(groups):
                group = points + g * dims * GROUP
                for n in range(GROUP):
                    while not space.draw_student(random, centre, factor, group + n, tail + n):
                        tries += 1
                        if tries > MOST_TRIES:
                            with gil:
                                return mean, covariance, ln_z
                    tail[n] = 1 + tail[n] / space.dof
                space.evaluate(problem, group, &ln_weight[g * GROUP])
                kernels.log(GROUP_ROWS, tail, tail)
                for n in range(GROUP):
                    ln_weight[g * GROUP + n] += (space.dof + dims) // 2 * tail[n]
            clip = nth_largest(ln_weight, count, count // POINTS_PER_CLIPPED, best)
            if best[0] == -INFINITY:
                break
            total = relative_weights(count, ln_weight, best[0], weights)
            ln_z = best[0] + log(total / tries / space.student_height(factor))
            # The clip is a steadier measure of progress than the evidence.
            level, stalled = clip - log(space.student_height(factor)), stalled + 1
            if level - record > max(LEAST_PROGRESS, CATCHING_UP * (floor - ln_z)):
                record, stalled = level, 0
            if kish_size(count, weights) > SETTLED_EFFICIENCY * count or stalled >= PATIENCE:
                break

            total = 0
            memset(shift, 0, dims * sizeof(double))
            memset(scatter, 0, dims * dims * sizeof(double))
            for n in range(count):
                if ln_weight[n] < clip - LN_SKIPPED or ln_weight[n] == -INFINITY:
                    continue
                weight = 1 if ln_weight[n] >= clip else exp(ln_weight[n] - clip)
                total += weight
                group = points + n // GROUP * dims * GROUP
                for i in range(dims):
                    offset[i] = space.apart(i, group[i * GROUP + n % GROUP] - centre[i])
                    shift[i] += weight * offset[i]
                    for j in range(i + 1):
                        scatter[i * dims + j] += weight * offset[i] * offset[j]
            for i in range(dims):
                centre[i] += shift[i] / total
                for j in range(i + 1):
                    shape[i * dims + j] += LEARNING_RATE * (
                        SHRINKAGE * scatter[i * dims + j] / total - shape[i * dims + j]
                    )
                    shape[j * dims + i] = shape[i * dims + j]
    return mean, covariance, ln_z
