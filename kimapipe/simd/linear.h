/* Weighted least squares. Matrices are packed lower triangles of blocks: one of size n
 * has shape (ENTRY(n, 0), LANES). The unit u is that of a row's data: mas, or m/s. */

#define ENTRY(i, j) ((i) * ((i) + 1) / 2 + (j))

/* Two registers of a block at once, where it has two, keep more sums in flight. */
enum { PAIR = WIDTH < LANES ? 2 : 1 };
#define EACH_PAIR for (int first = 0; first < LANES; first += PAIR * WIDTH)
#define EACH_OF_PAIR UNROLLED for (int k = 0, lane = first; k < PAIR; k++, lane += WIDTH)

/* Running products are turned into logarithms this often: less often risks overflow. */
#define FACTORS_PER_LOG 8
/* A pivot below this share of its diagonal entry is rounding. More would refuse sound models. */
#define LEAST_PIVOT_SHARE 1e-13

/* The precision of each row, with a jitter added to its error in quadrature.
 *
 * Args:
 *     rows: The number of measurements.
 *     variance: Read: in u^2, shape (rows,).
 *     jitter: Read: in u, shape (LANES,).
 *     precision: Written: 1 / (variance + jitter^2), shape (rows, LANES).
 *     ln_variance: Read and written: gains the sum of -ln(precision), shape (LANES,).
 */
KERNEL void precisions(int rows, In variance, In jitter, Out precision, Out ln_variance) {
    EACH_REGISTER {
        vec extra = AT(jitter, 0) * AT(jitter, 0), total = AT(ln_variance, 0);
        for (int row = 0; row < rows;) {
            vec product = splat(1);
            for (int pair = 0; pair < FACTORS_PER_LOG && row < rows; pair++, row += 2) {
                /* One division serves two rows. */
                int both = row + 1 < rows;
                vec first = variance[row] + extra;
                vec second = splat(1);
                if (both) second = variance[row + 1] + extra;
                vec inverse = 1.0 / (first * second);
                product *= first * second;
                AT(precision, row) = inverse * second;
                if (both) AT(precision, row + 1) = inverse * first;
            }
            total += vector_log(product);
        }
        AT(ln_variance, 0) = total;
    }
}

/* The weights that account for noise which the rows of a visit share.
 *
 * Such noise adds a rank-one term to their covariance. By Woodbury's identity that is one more row
 * for each visit: the precision-weighted sum of its rows, with the negative weight
 * -jitter^2 / (1 + jitter^2 sum(precision)).
 *
 * Args:
 *     visits: The number of visits.
 *     starts: Read: visit v has the rows from starts[v] up to starts[v + 1], shape (visits + 1,).
 *     precision: Read: in 1 / u^2, shape (rows, LANES).
 *     jitter: Read: the sd of the shared noise, in u, shape (LANES,).
 *     weight: Written: in u^2, shape (visits, LANES).
 *     ln_variance: Read and written: gains the log of each denominator, shape (LANES,).
 */
KERNEL void visit_weights(int visits, const int *starts, In precision, In jitter, Out weight,
                          Out ln_variance) {
    EACH_REGISTER {
        vec extra = AT(jitter, 0) * AT(jitter, 0), total = AT(ln_variance, 0);
        for (int visit = 0; visit < visits;) {
            vec product = splat(1);
            for (int k = 0; k < FACTORS_PER_LOG && visit < visits; k++, visit++) {
                vec sum = splat(0);
                for (int row = starts[visit]; row < starts[visit + 1]; row++)
                    sum += AT(precision, row);
                vec denominator = 1.0 + extra * sum;
                product *= denominator;
                AT(weight, visit) = -extra / denominator;
            }
            total += vector_log(product);
        }
        AT(ln_variance, 0) = total;
    }
}

/* The precision-weighted sum of a column over each visit: the rows that `visit_weights` weighs.
 *
 * Args:
 *     visits: The number of visits.
 *     starts: Read: visit v has the rows from starts[v] up to starts[v + 1], shape (visits + 1,).
 *     precision: Read: in 1 / u^2, shape (rows, LANES).
 *     column: Read: in any unit, shape (rows, LANES).
 *     sums: Written: in that unit over u^2, shape (visits, LANES).
 */
KERNEL void visit_sums(int visits, const int *starts, In precision, In column, Out sums) {
    for (int visit = 0; visit < visits; visit++) EACH_REGISTER {
        vec sum = splat(0);
        for (int row = starts[visit]; row < starts[visit + 1]; row++)
            sum += AT(precision, row) * AT(column, row);
        AT(sums, visit) = sum;
    }
}

/* The sum of precision residual^2 over the rows.
 *
 * Args:
 *     rows: The number of measurements.
 *     residual: Read: in u, shape (rows, LANES).
 *     precision: Read: in 1 / u^2, shape (rows, LANES).
 *     total: Written, shape (LANES,).
 */
KERNEL void chi_square(int rows, In residual, In precision, Out total) {
    EACH_REGISTER {
        vec sum = splat(0);
        for (int row = 0; row < rows; row++)
            sum += AT(precision, row) * AT(residual, row) * AT(residual, row);
        AT(total, 0) = sum;
    }
}

/* The weights and the misfit of Student-t noise, from x = 1 + precision residual^2 / nu.
 *
 * Args:
 *     rows: The number of measurements.
 *     residual: Read: in u, shape (rows, LANES).
 *     precision: Read: in 1 / u^2, shape (rows, LANES).
 *     nu: Read: the degrees of freedom, shape (LANES,).
 *     gain: Read: a factor on every weight, shape (LANES,).
 *     weight: Written: gain precision / x, in 1 / u^2, shape (rows, LANES).
 *     ln_tails: Written: the sum of ln x, shape (LANES,).
 */
KERNEL void student_weights(int rows, In residual, In precision, In nu, In gain, Out weight,
                            Out ln_tails) {
    EACH_REGISTER {
        vec inverse_nu = 1.0 / AT(nu, 0), total = splat(0);
        for (int row = 0; row < rows;) {
            vec product = splat(1);
            for (int k = 0; k < FACTORS_PER_LOG && row < rows; k++, row++) {
                vec r = AT(residual, row), x = 1.0 + AT(precision, row) * r * r * inverse_nu;
                product *= x;
                AT(weight, row) = AT(gain, 0) * AT(precision, row) / x;
            }
            total += vector_log(product);
        }
        AT(ln_tails, 0) = total;
    }
}

/* Take a linear model from the data: to = from - columns . coefficients.
 *
 * Args:
 *     rows: The number of rows, a multiple of ROW_CHUNK.
 *     stride: The rows from the start of one column to that of the next.
 *     count: The number of columns.
 *     columns: Read: in u per unit of each coefficient, shape (count, stride, LANES).
 *     coefficients: Read, shape (count, LANES).
 *     from: Read: in u, shape (rows, LANES).
 *     to: Written: in u, shape (rows, LANES); it may be `from`.
 */
KERNEL void subtract(int rows, int stride, int count, In columns, In coefficients, In from,
                     Out to) {
    for (int start = 0; start < rows; start += ROW_CHUNK) EACH_REGISTER {
        vec rest[ROW_CHUNK];
        UNROLLED for (int k = 0; k < ROW_CHUNK; k++) rest[k] = AT(from, start + k);
        for (int i = 0; i < count; i++) {
            vec coefficient = AT(coefficients, i);
            UNROLLED for (int k = 0; k < ROW_CHUNK; k++)
                rest[k] -= coefficient * AT(columns, i * stride + start + k);
        }
        UNROLLED for (int k = 0; k < ROW_CHUNK; k++) AT(to, start + k) = rest[k];
    }
}

/* Add the weighted product of every pair of columns to `products`. The triangle is filled in
 * tiles of two by two, so that each load feeds two sums.
 *
 * Args:
 *     rows: The number of rows.
 *     stride: The rows from the start of one column to that of the next.
 *     count: The number of columns that are used.
 *     used: Read: their rising indices, shape (count,); or NULL for the first `count`.
 *     columns: Read: in any units, shape (columns, stride, LANES).
 *     weight: Read: of each row, and zero for padding, shape (rows, LANES).
 *     products: Read and written: a packed matrix with a row for each of the `columns`.
 */
KERNEL void gram(int rows, int stride, int count, const int *used, In columns, In weight,
                 Out products) {
    for (int i = 0; i < count; i += 2) for (int j = 0; j <= i; j += 2) EACH_PAIR {
        /* Beyond an odd count, a tile takes the last column again. */
        int down[2] = {i, i + (i + 1 < count)}, across[2] = {j, j + (j + 1 < count)};
        if (used) UP_TO(a, 2) down[a] = used[down[a]], across[a] = used[across[a]];
        vec sum[2][2][PAIR] = {{{{0}}}};
        for (int row = 0; row < rows; row++) EACH_OF_PAIR UP_TO(a, 2) {
            vec own = AT(weight, row) * AT(columns, down[a] * stride + row);
            UP_TO(b, 2) sum[a][b][k] += own * AT(columns, across[b] * stride + row);
        }
        UP_TO(a, 2) UP_TO(b, 2) if (i + a < count && j + b <= i + a)
            EACH_OF_PAIR AT(products, ENTRY(down[a], across[b])) += sum[a][b][k];
    }
}

/* Add the weighted products of one column with several that are the same for all points.
 *
 * Args:
 *     rows: The number of rows.
 *     groups: The number of shared columns, over TABLE_GROUP.
 *     table: Read: the shared columns, in any units, shape (groups, rows, TABLE_GROUP).
 *     column: Read, shape (rows, LANES); or NULL for a column of ones.
 *     weight: Read: of each row, shape (rows, LANES).
 *     places: Read: the block of `products` for each sum, shape (groups, TABLE_GROUP).
 *     products: Read and written.
 */
KERNEL void table_products(int rows, int groups, In table, In column, In weight, const int *places,
                           Out products) {
    for (int group = 0; group < groups; group++, places += TABLE_GROUP) EACH_PAIR {
        In shared = table + (long)group * rows * TABLE_GROUP;
        vec sum[TABLE_GROUP][PAIR] = {{{0}}}, own[PAIR];
        for (int row = 0; row < rows; row++, shared += TABLE_GROUP) {
            EACH_OF_PAIR own[k] = AT(weight, row);
            if (column) EACH_OF_PAIR own[k] *= AT(column, row);
            UP_TO(t, TABLE_GROUP) EACH_OF_PAIR sum[t][k] += own[k] * shared[t];
        }
        UP_TO(t, TABLE_GROUP) EACH_OF_PAIR AT(products, places[t]) += sum[t][k];
    }
}

/* In-place L D L' of `count` columns bordered by the data. The last row becomes the right-hand
 * side for `back_substitute`, and its diagonal entry the least chi-square. A pivot lost to
 * rounding makes the determinant NaN.
 *
 * Args:
 *     count: The number of columns, without the data.
 *     products: Read and written: a packed matrix of size `count` + 1, as from `gram`. L replaces
 *         what is below the diagonal, and D the diagonal.
 *     inverse_pivots: Written: 1 / D, shape (count, LANES).
 *     ln_determinant: Written: of the matrix without the data, shape (LANES,).
 */
KERNEL void factorise(int count, Out products, Out inverse_pivots, Out ln_determinant) {
    enum { REGISTERS = LANES / WIDTH }; /* in the innermost loop, since the others are so short */
#define EACH UNROLLED for (int r = 0, lane = 0; r < REGISTERS; r++, lane += WIDTH)
    vec product[REGISTERS], rest[REGISTERS];
    EACH product[r] = splat(1), AT(ln_determinant, 0) = splat(0);
    for (int j = 0; j <= count; j++) {
        Out own = products + ENTRY(j, 0) * LANES, below = own;
        EACH rest[r] = AT(own, j);
        /* Row j holds L D so far, and now becomes L. */
        for (int k = 0; k < j; k++) EACH {
            vec scaled = AT(own, k);
            AT(own, k) *= AT(inverse_pivots, k);
            rest[r] -= AT(own, k) * scaled;
        }
        if (j < count) EACH {
            bits sound = (bits)(rest[r] > LEAST_PIVOT_SHARE * AT(own, j));
            product[r] *= choose(sound, rest[r], splat(0));
            AT(inverse_pivots, j) = 1.0 / rest[r];
        }
        EACH AT(own, j) = rest[r];
        for (int i = j + 1; i <= count; i++) {
            below += i * LANES;
            EACH rest[r] = AT(below, j);
            for (int k = 0; k < j; k++) EACH rest[r] -= AT(below, k) * AT(own, k);
            EACH AT(below, j) = rest[r];
        }
        if (j % FACTORS_PER_LOG == FACTORS_PER_LOG - 1 || j == count) EACH {
            AT(ln_determinant, 0) += vector_log(product[r]);
            product[r] = splat(1);
        }
    }
}

/* Solve L' x = x in place.
 *
 * Args:
 *     count: The number of unknowns.
 *     factors: Read: the packed matrix that `factorise` left, of size `count` or more.
 *     x: Read as the right-hand side and written with the solution, shape (count, LANES).
 */
KERNEL void back_substitute(int count, In factors, Out x) {
    EACH_REGISTER for (int i = count - 1; i > 0; i--) {
        vec known = AT(x, i);
        for (int j = 0; j < i; j++) AT(x, j) -= AT(factors, ENTRY(i, j)) * known;
    }
}
