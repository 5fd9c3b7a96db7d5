/* Multivariate Student-t densities on the unit cube. */

/* Rows that `student_density` carries at once, to keep the processor busy within its registers. */
#define DENSITY_ROWS 4
/* Below this `pull` a density is set to nothing, rather than left to slow subnormals. */
#define LEAST_PULL 1e-8

/* Points less a centre, the short way round on periodic axes.
 *
 * Args:
 *     rows: The blocks of points.
 *     dims: The number of axes.
 *     points: Read, shape (dims, rows, LANES).
 *     order: Read: the column of `points` that serves as each axis, shape (dims,).
 *     periodic: Read: whether each axis wraps, shape (dims,).
 *     mean: Read: the centre, shape (dims,).
 *     offsets: Written, shape (dims, rows, LANES).
 */
KERNEL void point_offsets(int rows, int dims, In points, const int *order, const int *periodic,
                          In mean, Out offsets) {
    for (int i = 0; i < dims; i++) {
        In from = points + (long)order[i] * rows * LANES;
        Out to = offsets + (long)i * rows * LANES;
        vec centre = splat(mean[i]);
        if (periodic[i])
            for (int row = 0; row < rows; row++) EACH_REGISTER
                AT(to, row) = fraction(AT(from, row) - centre);
        else
            for (int row = 0; row < rows; row++) EACH_REGISTER AT(to, row) = AT(from, row) - centre;
    }
}

/* A Student-t density at rows * LANES points.
 *
 * Args:
 *     rows: The blocks of points, a multiple of DENSITY_ROWS.
 *     dims: The number of axes.
 *     offsets: Read: each point less the centre, shape (dims, rows, LANES).
 *     whitener: Read: the inverse of the scale matrix's lower Cholesky factor, shape (dims, dims).
 *     height: The density at the centre.
 *     dof: The degrees of freedom. `dof + dims` must be even, so that the power is a product.
 *     density: Written, shape (rows, LANES).
 *     pull: Written: 1 / (1 + distance^2 / dof), shape (rows, LANES).
 */
KERNEL void student_density(int rows, int dims, In offsets, In whitener, double height, int dof,
                            Out density, Out pull) {
    for (int start = 0; start < rows; start += DENSITY_ROWS) EACH_REGISTER {
        vec distance2[DENSITY_ROWS] = {{0}};
        for (int i = 0; i < dims; i++) {
            vec z[DENSITY_ROWS] = {{0}};
            for (int j = 0; j <= i; j++) UNROLLED for (int k = 0; k < DENSITY_ROWS; k++)
                z[k] += whitener[i * dims + j] * AT(offsets, j * rows + start + k);
            UNROLLED for (int k = 0; k < DENSITY_ROWS; k++) distance2[k] += z[k] * z[k];
        }
        UNROLLED for (int k = 0; k < DENSITY_ROWS; k++) {
            vec base = (double)dof / ((double)dof + distance2[k]), value = splat(height);
            AT(pull, start + k) = base;
            base = choose((bits)(base > LEAST_PULL), base, splat(0));
            for (int power = (dof + dims) / 2; power > 0; power--) value *= base;
            AT(density, start + k) = value;
        }
    }
}
