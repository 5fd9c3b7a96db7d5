/* The table of every kernel for one instruction set. The including file gives TABLE and NAME. */
#include "vector.h"

#include "blend.h"
#include "kepler.h"
#include "linear.h"
#include "sizes.h"
#include "student.h"

#include "normals.h" /* after kepler.h, whose series it shares */

const Kernels TABLE = {
    NAME, exp_column, log_column, kepler, thiele_innes_columns, polar_columns, velocity_columns,
    blend, precisions, visit_weights, visit_sums, chi_square, student_weights, subtract, gram,
    table_products, factorise, back_substitute, point_offsets, student_density, size_trials,
    normals,
};
