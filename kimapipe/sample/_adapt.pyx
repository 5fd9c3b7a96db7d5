"""Shaping Student-t components: to a mode by annealing, or to a weighted sample by EM."""

import numpy as np

from kimapipe.simd._blocks import blocks

from libc.math cimport INFINITY, exp, log, rint
from numpy.random cimport bitgen_t

from kimapipe.sample._mixture cimport (
    GROUP, GROUP_ROWS, Mixture, Space, bit_generator, cholesky
)
from kimapipe.simd._problem cimport Problem
from kimapipe.simd.kernels cimport LANES, ROW_CHUNK, Kernels, best_kernels

cdef const Kernels* kernels = best_kernels()

cdef double LEARNING_RATE = 0.6  # of the covariance: speed against the noise of a single batch
cdef double SHRINKAGE = 0.85  # of the scatter; less closes in sooner, and may stop short of the top
cdef int POINTS_PER_CLIPPED = 4  # more make each step greedier, and rest it on fewer points
cdef double LN_NEGLIGIBLE = 6  # points this far below the clip are skipped, to save time

# An annealing ends when it is efficient or has stalled. Stricter tests cost calls, and give a
# better guide.
cdef double SETTLED_EFFICIENCY = 0.35  # effective size over the size of the batch
cdef double LEAST_PROGRESS = 0.2  # the rise in the log of the clip that counts ...
cdef int PATIENCE = 5  # ... and the batches allowed without one

cdef double LEAST_SHARE = 1e-12  # of the weight, below which a component skips a chunk of points
cdef double TINY = 1e-300  # keeps a density of zero from dividing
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


def anneal(Problem problem, Space space, rng, mean, covariance, int batch, int most_batches):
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

    Returns:
        The final mean and covariance, and the last batch's estimate of the mode's ln Z.
    """
    cdef int dims = space.dims, groups = (batch + GROUP - 1) // GROUP, count = groups * GROUP
    cdef int g, n, i, j, tries, stalled = 0, _
    cdef bitgen_t* random = bit_generator(rng)
    mean, covariance = np.array(mean, dtype=float), np.array(covariance, dtype=float, order="C")
    cdef double[::1] centre = mean
    cdef double[:, ::1] shape = covariance, factor = np.zeros((dims, dims))
    cdef double[:, :, :, ::1] points = blocks(groups, dims, GROUP_ROWS)
    cdef double[::1] ln_weight = np.empty(count), best = np.empty(count)
    cdef double[::1] offset = np.empty(dims), shift = np.empty(dims)
    cdef double[:, ::1] scatter = np.empty((dims, dims))
    cdef double tail[GROUP]
    cdef double* group
    cdef double clip, weight, total, squares, ln_z = -INFINITY, record = -INFINITY
    with nogil:
        for _ in range(most_batches):
            cholesky(dims, &shape[0, 0], &factor[0, 0])
            tries = count
            for g in range(groups):
                group = &points[g, 0, 0, 0]
                for n in range(GROUP):
                    while not space.draw_student(
                        random, &centre[0], &factor[0, 0], group + n, tail + n
                    ):
                        tries += 1
                        if tries > MOST_TRIES:
                            with gil:
                                return mean, covariance, ln_z
                    tail[n] = 1 + tail[n] / space.dof
                space.evaluate(problem, group, &ln_weight[g * GROUP])
                kernels.log(GROUP_ROWS, tail, tail)
                for n in range(GROUP):
                    ln_weight[g * GROUP + n] += (space.dof + dims) // 2 * tail[n]
            clip = nth_largest(&ln_weight[0], count, count // POINTS_PER_CLIPPED, &best[0])
            if best[0] == -INFINITY:
                break
            total = squares = 0
            for n in range(count):
                weight = exp(ln_weight[n] - best[0])
                total += weight
                squares += weight * weight
            ln_z = best[0] + log(total / tries / space.student_height(&factor[0, 0]))
            # The clip is a steadier measure of progress than the evidence.
            stalled += 1
            if clip - log(space.student_height(&factor[0, 0])) > record + LEAST_PROGRESS:
                record, stalled = clip - log(space.student_height(&factor[0, 0])), 0
            if total * total > SETTLED_EFFICIENCY * count * squares or stalled >= PATIENCE:
                break

            total = 0
            shift[:] = 0
            scatter[:, :] = 0
            for n in range(count):
                if ln_weight[n] < clip - LN_NEGLIGIBLE or ln_weight[n] == -INFINITY:
                    continue
                weight = 1 if ln_weight[n] >= clip else exp(ln_weight[n] - clip)
                total += weight
                group = &points[n // GROUP, 0, 0, 0]
                for i in range(dims):
                    offset[i] = group[i * GROUP + n % GROUP] - centre[i]
                    if space.wraps[i]:
                        offset[i] -= rint(offset[i])
                    shift[i] += weight * offset[i]
                    for j in range(i + 1):
                        scatter[i, j] += weight * offset[i] * offset[j]
            for i in range(dims):
                centre[i] += shift[i] / total
                for j in range(i + 1):
                    shape[i, j] += LEARNING_RATE * (
                        SHRINKAGE * scatter[i, j] / total - shape[i, j]
                    )
                    shape[j, i] = shape[i, j]
    return mean, covariance, ln_z


def weighted_moments(Mixture mixture, const double[:, ::1] points, const double[::1] weights):
    """The E step: how much of a weighted sample each component explains, and with what shape.

    Args:
        mixture: The components.
        points: Points of the unit cube, shape (points, dims).
        weights: Their weights, which sum to 1, shape (points,).

    Returns:
        Each component's share of the weight, shape (components,), and its sums over (1, offset) x
        (1, offset), shape (components, dims + 1, dims + 1). The sums carry the Student-t weights
        that make distant points count for less.
    """
    cdef Space space = mixture.space
    cdef int dims = space.dims, size = mixture.size, count = points.shape[0]
    cdef int span = ROW_CHUNK * LANES, c, g, start, half, n, i, j, k, order
    cdef double[:, :, ::1] group = blocks(dims, GROUP_ROWS), chunk = blocks(dims, ROW_CHUNK)
    cdef double[:, :, ::1] columns = blocks(dims + 1, ROW_CHUNK)
    cdef double[:, :, ::1] sums = blocks(size, (dims + 1) * (dims + 2) // 2)
    cdef double[:, :, ::1] work = blocks(3, ROW_CHUNK)
    cdef double* scale = &work[0, 0, 0]
    cdef double* part = &work[1, 0, 0]
    cdef double* pull = &work[2, 0, 0]
    cdef double share
    shares_array, moments_array = np.zeros(size), np.zeros((size, dims + 1, dims + 1))
    cdef double[::1] shares = shares_array
    cdef double[:, :, ::1] moments = moments_array
    columns[0, :, :] = 1
    with nogil:
        for c in range((count + span - 1) // span):
            start = c * span
            for g in range(span // GROUP):
                half = g * GROUP
                for n in range(GROUP):
                    for i in range(dims):
                        (&group[i, 0, 0])[n] = points[min(start + half + n, count - 1), i]
                        (&chunk[i, 0, 0])[half + n] = (&group[i, 0, 0])[n]
                mixture.density(&group[0, 0, 0], scale + half)
            for n in range(span):
                scale[n] = weights[start + n] / (scale[n] + TINY) if start + n < count else 0
            for order in range(space.orders.shape[0]):
                for k in range(size):
                    kernels.student_density(
                        ROW_CHUNK, dims, &chunk[0, 0, 0], &space.orders[order, 0],
                        &space.wraps[0], &mixture.centres[k, 0], &mixture.whiteners[k, 0, 0],
                        mixture.heights[k], space.dof, &columns[1, 0, 0], part, pull,
                    )
                    share = 0
                    for n in range(span):
                        part[n] *= scale[n]
                        share += part[n]
                        part[n] *= pull[n]
                    if share > LEAST_SHARE:
                        shares[k] += share
                        kernels.gram(
                            ROW_CHUNK, dims + 1, 0, &columns[0, 0, 0], part, &sums[k, 0, 0]
                        )
        for k in range(size):
            for i in range(dims + 1):
                for j in range(i + 1):
                    share = 0
                    for n in range(LANES):
                        share += sums[k, i * (i + 1) // 2 + j, n]
                    moments[k, i, j] = moments[k, j, i] = share * (space.dof + dims) / space.dof
    return shares_array, moments_array
