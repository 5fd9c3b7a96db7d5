"""The weighted products of the integrated columns and the data, for the normal equations.

Most columns are the same at every point of the unit cube. They, and their products with each other,
are kept as plain tables, which are an eighth the size of blocks and stay in the cache.
"""

from functools import cache

import numpy as np

from kimapipe.simd.kernels cimport TABLE_GROUP, Kernels, best_kernels

cdef const Kernels* kernels = best_kernels()

MOST_FIXED = 24  # columns in the tables, whose size grows as the square of this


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


def _in_groups(table):
    """A `table` of shape (columns, rows) as the kernel reads it: (groups, rows, TABLE_GROUP)."""
    shape = len(table) // TABLE_GROUP, TABLE_GROUP, table.shape[1]
    return np.ascontiguousarray(table.reshape(shape).transpose(0, 2, 1))


cdef class ColumnProducts:
    """Those of one layout."""

    def __init__(self, layout, design):
        """Tabulate a finished `layout`, and share its `design`, which is as in `OrbitColumns`."""
        m, count = layout.integrated, min(layout.fixed, MOST_FIXED)
        data_varies = len(layout.columns) > m or len(layout.signals) > 0
        self.design, self.rows = design, len(layout.data)
        self.first_varying, self.varying = count, m + data_varies - count
        fixed = (*range(count), *range(m + data_varies, m + 1))
        left, right, self.pair_places, self.column_places = _plan(
            fixed, range(count, count + self.varying)
        )
        table = np.zeros((len(fixed) + TABLE_GROUP, self.rows))
        table[:len(fixed)] = design[list(fixed), :self.rows, 0]
        self.columns = _in_groups(table[:self.column_places.shape[1]])
        self.pairs = _in_groups(table[left] * table[right])

    cdef void add(self, const double* weight, double* products) noexcept nogil:
        """Add them to the packed matrix `products`. `weight`, shape (padded, LANES), is read."""
        cdef int i
        kernels.table_products(
            self.rows, self.pairs.shape[0], &self.pairs[0, 0, 0], NULL, weight,
            &self.pair_places[0], products,
        )
        for i in range(self.varying):
            kernels.table_products(
                self.rows, self.columns.shape[0], &self.columns[0, 0, 0],
                &self.design[self.first_varying + i, 0, 0], weight, &self.column_places[i, 0],
                products,
            )
        kernels.gram(
            self.design.shape[1], self.varying, self.first_varying,
            &self.design[self.first_varying, 0, 0], weight, products,
        )
