"""The weighted products of the integrated columns and the data, for the normal equations.

Each group of rows with its own noise, such as one spectrograph's, is summed by itself, and without
the columns that are zero there. So a further instrument adds little to the cost.

Most columns are the same at every point of the unit cube. They, and their products with each other,
are kept as plain tables, which are an eighth the size of blocks and stay in the cache.

Under one Gaussian jitter s, a row's weight 1 / (v + s²) is a smooth function of ln v, the logarithm
of its variance. It is interpolated to rounding between a few nodes, whatever s is. Each row's
products are shared among those nodes once, and a call then sums over the nodes alone.
"""

from functools import cache

import numpy as np

from libc.math cimport M_PI, asinh, ceil
from libc.string cimport memset

from kimapipe.simd.kernels cimport LANES, TABLE_GROUP, Kernels, best_kernels

cdef const Kernels* kernels = best_kernels()

MOST_FIXED = 24  # columns in the tables, whose size grows as the square of this
cdef double LN_ROUNDING = -36  # of the interpolation's relative error, which is that of a double

cdef enum:
    MOST_NODES = 64  # the size of an array on the stack


@cache
def _plan(fixed, varying):
    """Which products the tables hold, for the indices of the `fixed` and the `varying` columns.

    Returns the two factors of each pair, as places among the fixed columns; the pairs' entries in
    a packed triangle; and those of each varying column with the fixed ones. Each is padded to whole
    groups, with a factor of zero.
    """
    def entry(i, j):
        return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)

    count = len(fixed)
    pairs = [(i, j, entry(fixed[i], fixed[j])) for i in range(count) for j in range(i + 1)]
    pairs += [(count, count, 0)] * (-len(pairs) % int(TABLE_GROUP))
    spare = [0] * (-count % int(TABLE_GROUP))
    crossed = [[entry(i, j) for j in fixed] + spare for i in varying]
    left, right, places = np.array(pairs, np.intc).reshape(-1, 3).T.copy()
    return left, right, places, np.array(crossed, np.intc).reshape(len(varying), count + len(spare))


@cache
def _chebyshev(count):
    """`count` nodes on (-1, 1), and the matrix from the polynomials to each node's share."""
    angles, orders = (np.arange(count) + 0.5) * (M_PI / count), np.arange(count)
    return np.cos(angles), np.cos(np.outer(angles, orders)) * np.where(orders, 2, 1) / count


def _nodes(variance):
    """The interpolation nodes for the `variance` of some rows, shape (rows,).

    Returns their variances, shape (nodes,), and each one's share of each row, shape (nodes, rows);
    or None if they would save little. Variances are in the data's unit squared.
    """
    ln_variance = np.log(variance)
    cdef double low = ln_variance.min(), high = ln_variance.max()
    cdef double middle = (low + high) / 2, half = (high - low) / 2 + 1e-9
    # The weight has poles at Im ln v = pi, so the error falls by exp(-asinh(pi / half)) a node.
    cdef int count = <int> ceil((2 * half - LN_ROUNDING) / asinh(M_PI / half)), rows = len(variance)
    cdef int k, row
    if not 2 <= count <= min(MOST_NODES, rows // 2):
        return None
    polynomials = np.ones((count, rows))
    polynomials[1] = (ln_variance - middle) / half
    cdef double[:, ::1] at = polynomials
    for k in range(2, count):
        for row in range(rows):
            at[k, row] = 2 * at[1, row] * at[k - 1, row] - at[k - 2, row]
    places, shares = _chebyshev(count)
    return np.exp(middle + half * places), shares @ polynomials


def _in_groups(table):
    """A `table` of shape (columns, rows) as the kernel reads it: (groups, rows, TABLE_GROUP)."""
    shape = len(table) // TABLE_GROUP, TABLE_GROUP, table.shape[1]
    return np.ascontiguousarray(table.reshape(shape).transpose(0, 2, 1))


cdef class ColumnProducts:
    """The weighted products in one group of rows. Each group links to the `following`."""

    def __init__(self, layout, noise, value, design, ColumnProducts following):
        """Tabulate the rows of one `noise` record of a finished `layout`.

        `value` and `design` are shared, as in `OrbitColumns`, and the design has been filled once.
        """
        self.start, stop, self.jitter, nu = noise.item()
        self.rows, self.following = stop - self.start, following
        self.design, self.value = design, value
        m, rows = layout.integrated, slice(self.start, stop)
        present = np.flatnonzero(design[:m, rows].any(axis=(1, 2))).tolist()
        fixed = [i for i in present if i < layout.fixed][:MOST_FIXED]
        varying = present[len(fixed):]
        (varying if len(layout.columns) > m or layout.signals else fixed).append(m)  # the data
        left, right, self.pair_places, self.column_places = _plan(tuple(fixed), tuple(varying))
        self.varying = np.array(varying, np.intc)
        table = np.zeros((len(fixed) + TABLE_GROUP, self.rows))
        table[:len(fixed)] = design[fixed, rows, 0]
        self.columns = _in_groups(table[:self.column_places.shape[1]])
        pairs = table[left] * table[right]
        if nu < 0 and (nodes := _nodes(layout.variance[rows])):
            self.node_variance, self.nodes, pairs = nodes[0], len(nodes[0]), pairs @ nodes[1].T
        self.pairs = _in_groups(pairs)

    cdef void add(self, const double* weight, double* products) noexcept nogil:
        """Add the weighted products of these rows and all that follow to the packed `products`.

        `weight`, shape (padded, LANES), is read.
        """
        if self.following is not None:
            self.following.add(weight, products)
        cdef double at_nodes[MOST_NODES * LANES]
        cdef double unused[LANES]
        cdef int i
        weight += self.start * LANES
        if self.nodes:
            memset(unused, 0, sizeof(unused))
            kernels.precisions(
                self.nodes, &self.node_variance[0], &self.value[self.jitter, 0], at_nodes, unused
            )
        kernels.table_products(
            self.pairs.shape[1], self.pairs.shape[0], &self.pairs[0, 0, 0], NULL,
            &at_nodes[0] if self.nodes else weight, &self.pair_places[0], products,
        )
        for i in range(self.varying.shape[0]):
            kernels.table_products(
                self.rows, self.columns.shape[0], &self.columns[0, 0, 0],
                &self.design[self.varying[i], self.start, 0], weight, &self.column_places[i, 0],
                products,
            )
        kernels.gram(
            self.rows, self.design.shape[1], self.varying.shape[0], &self.varying[0],
            &self.design[0, self.start, 0], weight, products,
        )
