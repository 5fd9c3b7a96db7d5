"""The loops that shape a proposal: expectation-maximisation, new components and guards."""

import numpy as np

from kimapipe.sample import tuning
from kimapipe.simd._blocks import blocks

cimport numpy as cnp
from libc.math cimport INFINITY, log, log1p
from libc.string cimport memset

from kimapipe.sample._mixture cimport MOST_DIMS, Mixture, Space
from kimapipe.simd._blocks cimport contiguous, numbers
from kimapipe.simd.kernels cimport LANES, Kernels, best_kernels

cnp.import_array()
cdef const Kernels* kernels = best_kernels()

cdef enum:
    SPAN_ROWS = 16  # blocks of points that an E step takes at once; more would leave the cache
    SPAN = 128  # SPAN_ROWS * LANES

cdef double LEAST_SHARE = 1e-12  # of the weight, below which a component skips a span of points
cdef double TINY = 1e-300  # keeps a density of zero from dividing

cdef double OLD_SHAPE_POINTS = tuning.OLD_SHAPE_POINTS
cdef double OLD_MEAN_POINTS = tuning.OLD_MEAN_POINTS
cdef double BIRTH_SCALE = tuning.BIRTH_SCALE
cdef double STRETCH = tuning.STRETCH
cdef double STRETCHED_WEIGHT = tuning.STRETCHED_WEIGHT
cdef double ENVELOPE_WEIGHT = tuning.ENVELOPE_WEIGHT
cdef double PRIOR_VARIANCE = tuning.PRIOR_VARIANCE


cdef inline int packed(int size) noexcept nogil:
    """The entries in the lower triangle of a matrix of this `size`."""
    return size * (size + 1) // 2


cdef inline double lanes_summed(const double* block) noexcept nogil:
    """The sum of a `block`, shape (LANES,); read."""
    cdef double total = 0
    cdef int lane
    for lane in range(LANES):
        total += block[lane]
    return total


cdef void add_moments(
    Mixture mixture, const double* points, const double* weights, double* work, double* shares,
    double* sums
) noexcept nogil:
    """The E step, for a span: how much of it each component explains, and with what shape.

    Args:
        mixture: The components.
        points: Read: points of the unit cube, shape (dims, SPAN).
        weights: Read: theirs, shape (SPAN,).
        work: Shape (dims + 1 + 2 * components * relabellings, SPAN), with ones in the first row.
        shares: Gains each component's share of the weight, shape (components,).
        sums: Gains its sums over (1, offset) x (1, offset), shape (components, packed, LANES).
            They carry the Student-t weights that make distant points count for less.
    """
    cdef int dims = mixture.space.dims, copies = mixture.size * mixture.space.orders.shape[0]
    cdef int copy, k, i, n
    cdef double scale[SPAN]
    cdef double share[LANES]
    cdef double* part
    cdef double total
    for n in range(SPAN):
        scale[n] = mixture.prior_share + TINY
    for copy in range(copies):
        part = work + (dims + 1 + 2 * copy) * SPAN
        mixture.component(copy, SPAN_ROWS, points, work + SPAN, part, part + SPAN)
        for n in range(SPAN):
            scale[n] += part[n]
    for n in range(SPAN):
        scale[n] = weights[n] / scale[n]
    for copy in range(copies):
        k, part = copy % mixture.size, work + (dims + 1 + 2 * copy) * SPAN
        memset(share, 0, sizeof(share))
        for n in range(SPAN):
            part[n] *= scale[n]
        for i in range(SPAN_ROWS):
            for n in range(LANES):
                share[n] += part[i * LANES + n]
        total = lanes_summed(share)
        if total > LEAST_SHARE:
            shares[k] += total
            for n in range(SPAN):
                part[n] *= part[SPAN + n]
            kernels.offsets(
                SPAN_ROWS, dims, points, &mixture.space.orders[copy // mixture.size, 0],
                &mixture.space.wraps[0], mixture.centres + k * dims, work + SPAN,
            )
            kernels.gram(
                SPAN_ROWS, SPAN_ROWS, dims + 1, NULL, work, part,
                sums + k * packed(dims + 1) * LANES,
            )


cdef void move_component(
    Mixture mixture, int k, double share, const double* sums, double ess
) noexcept nogil:
    """The M step: change component `k` of a `mixture`, all but its factors.

    Its `share` and `sums` (read) are as in `add_moments`, of a sample of effective size `ess`.
    """
    cdef int dims = mixture.space.dims, i, j
    cdef double gain = (mixture.space.dof + dims) / <double> mixture.space.dof, scatter
    # The old shape counts as a few points, which steadies components that explain only a few.
    cdef double inertia = OLD_SHAPE_POINTS * (dims + 1) / ess
    cdef double pull = gain * lanes_summed(sums) + OLD_MEAN_POINTS / ess
    cdef double* shape = mixture.shapes + k * dims * dims
    cdef double shift[MOST_DIMS]
    for i in range(dims):
        shift[i] = gain * lanes_summed(sums + packed(i + 1) * LANES) / pull
        mixture.centres[k * dims + i] += shift[i]
        for j in range(i + 1):
            scatter = gain * lanes_summed(sums + (packed(i + 1) + j + 1) * LANES)
            scatter += inertia * shape[i * dims + j] - pull * shift[i] * shift[j]
            shape[i * dims + j] = shape[j * dims + i] = scatter / (share + inertia)
    mixture.shares[k] = share + OLD_MEAN_POINTS / ess


def improve(Mixture mixture, const double[:, :] points, weights, double ess, int steps):
    """Change a mixture in place, by expectation-maximisation.

    Args:
        mixture: One that nothing else is using.
        points: A sample of the posterior, shape (points, dims).
        weights: Theirs, which sum to 1, shape (points,).
        ess: The effective size of the sample.
        steps: How many.
    """
    cdef int dims = mixture.space.dims, count = points.shape[0], size = mixture.size, n, i, _
    cdef int spans = (count + SPAN - 1) // SPAN, each = packed(dims + 1)
    table = blocks(spans, dims + 1, SPAN_ROWS)  # the points of a span, then their weights
    work = blocks(dims + 1 + 2 * size * mixture.space.orders.shape[0], SPAN_ROWS)
    shares, sums, weights = np.empty(size), blocks(size, each), contiguous(weights)
    cdef double* span
    work[0] = 1
    for n in range(count):
        span = numbers(table) + n // SPAN * (dims + 1) * SPAN + n % SPAN
        for i in range(dims):
            span[i * SPAN] = points[n, i]
        span[dims * SPAN] = numbers(weights)[n]
    for _ in range(steps):
        shares.fill(0)
        sums.fill(0)
        for n in range(spans):
            span = numbers(table) + n * (dims + 1) * SPAN
            add_moments(
                mixture, span, span + dims * SPAN, numbers(work), numbers(shares), numbers(sums)
            )
        for i in range(size):
            move_component(mixture, i, numbers(shares)[i], numbers(sums) + i * each * LANES, ess)
        mixture.factorise()


cdef double ln_density(Mixture mixture, int k, const double* point, const int* order) noexcept:
    """The log density of a `mixture`'s component `k` at a `point` with its axes in this `order`."""
    cdef Space space = mixture.space
    cdef int dims = space.dims, i, j
    cdef double offset[MOST_DIMS]
    cdef double distance2 = 0, z
    for i in range(dims):
        offset[i], z = space.apart(i, point[order[i]] - mixture.centres[k * dims + i]), 0
        for j in range(i + 1):
            z += mixture.whiteners[(k * dims + i) * dims + j] * offset[j]
        distance2 += z * z
    return log(mixture.heights[k]) - 0.5 * (space.dof + dims) * log1p(distance2 / space.dof)


def with_births(Mixture mixture, births):
    """Add a component at each point: a smaller copy of the one that explains the point best.

    Args:
        mixture: The existing components, at least one. It is not changed.
        births: The centres of the new ones, shape (births, dims).
    """
    cdef int dims = mixture.space.dims, old = mixture.size, n, order, k, i, parent, best_order
    cdef const double* point
    cdef double best, score
    births = contiguous(births)
    cdef Mixture grown = mixture.with_room(len(births))
    for n in range(old, grown.size):
        point, best, parent, best_order = numbers(births) + (n - old) * dims, -INFINITY, 0, 0
        for k in range(old):
            for order in range(mixture.space.orders.shape[0]):
                score = ln_density(mixture, k, point, &mixture.space.orders[order, 0])
                if score > best:
                    best, parent, best_order = score, k, order
        for i in range(dims):
            grown.centres[n * dims + i] = point[mixture.space.orders[best_order, i]]
        for i in range(dims * dims):
            grown.shapes[n * dims * dims + i] = (
                BIRTH_SCALE * mixture.shapes[parent * dims * dims + i]
            )
        grown.shares[n] = 1.0 / grown.size
    grown.factorise()
    return grown


def guarded(Mixture mixture):
    """`mixture` plus an envelope, and copies of its main component stretched along each axis.

    A fit misses low shoulders, such as a jitter's towards zero. The copies reach much further into
    them than one that is wider along all axes. The envelope spans all components without any
    correlation, for the corners that theirs cut off.
    """
    if not mixture.size:
        return mixture
    cdef int dims = mixture.space.dims, main = mixture.weights.argmax(), axis, n, k, i, j
    cdef Mixture wider = mixture.with_room(dims + 1)
    cdef const double* centre = mixture.centres + main * dims
    cdef const double* shape = mixture.shapes + main * dims * dims
    cdef const double* column
    cdef double gain, apart, shift, spread
    for axis in range(dims):
        # A column over its variance is how the other axes move, on average, with that one.
        n, column = mixture.size + axis, shape + axis * dims
        gain = min(STRETCH, PRIOR_VARIANCE / column[axis]) / column[axis]
        wider.shares[n] = STRETCHED_WEIGHT / dims
        for i in range(dims):
            wider.centres[n * dims + i] = centre[i]
            for j in range(dims):
                wider.shapes[(n * dims + i) * dims + j] = (
                    shape[i * dims + j] + gain * column[i] * column[j]
                )
    n = wider.size - 1
    wider.shares[n] = ENVELOPE_WEIGHT
    for i in range(dims):
        shift = spread = 0
        for k in range(mixture.size):
            apart = mixture.space.apart(i, mixture.centres[k * dims + i] - centre[i])
            shift += mixture.shares[k] * apart
            spread += mixture.shares[k] * (apart**2 + mixture.shapes[(k * dims + i) * dims + i])
        wider.centres[n * dims + i] = centre[i] + shift
        wider.shapes[(n * dims + i) * dims + i] = spread - shift * shift
    wider.factorise()
    return wider
