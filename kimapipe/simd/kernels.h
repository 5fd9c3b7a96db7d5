/* Vector kernels. The unit of work is a block: one number for each of LANES independent points.
 * Vectorising across points needs no sums across a register, and covers the small matrix
 * factorisations too. A column is `rows` consecutive blocks.
 *
 * Each kernel is documented where it is defined. Shapes are in doubles: (LANES,) is a block,
 * (rows, LANES) a column, and (rows,) one number a row that all points share. An argument with
 * no stated unit is a pure number. */
#ifndef KIMAPIPE_KERNELS_H
#define KIMAPIPE_KERNELS_H

#include <stdint.h>

#define LANES 8 /* fills the widest register; more would push the columns out of cache */
/* Rows that `subtract` holds in registers: more save loads, and need more padding. It is
 * also a multiple of the rows that `kepler` and `student_density` take at a time. */
#define ROW_CHUNK 8
#define TABLE_GROUP 6 /* sums that `table_products` makes at once; they fill AVX2's registers */

#if defined(__x86_64__) && defined(__GNUC__)
#define KIMAPIPE_X86 1
#endif

typedef const double *In; /* only read */
typedef double *Out;      /* written, and read first where a kernel says so */

typedef struct {
    const char *name;
    void (*exp)(int rows, In x, Out y);
    void (*log)(int rows, In x, Out y);
    void (*kepler)(int rows, In time, In frequency, In phase, In e, Out cos_e,
                   Out sin_e);
    void (*thiele_innes_columns)(int rows, In cos_e, In sin_e, In e, In root, In cos_psi,
                                 In sin_psi, Out a, Out b, Out f, Out g);
    void (*polar_columns)(int rows, In cos_e, In sin_e, In e, In root, In cos_psi, In sin_psi,
                          In cos_node, In sin_node, In cos_i, Out along_cos, Out along_sin);
    void (*velocity_columns)(int rows, In cos_e, In sin_e, In e, In root, In speed,
                             Out along_cos, Out along_sin);
    void (*blend)(int rows, In separation, In flux_ratio, In resolution, Out data);
    void (*precisions)(int rows, In variance, In jitter, Out precision, Out ln_variance);
    void (*visit_weights)(int visits, const int *starts, In precision, In jitter, Out weight,
                          Out ln_variance);
    void (*visit_sums)(int visits, const int *starts, In precision, In column, Out sums);
    void (*chi_square)(int rows, In residual, In precision, Out total);
    void (*student_weights)(int rows, In residual, In precision, In nu, In gain, Out weight,
                            Out ln_tails);
    void (*subtract)(int rows, int stride, int count, In columns, In coefficients, In from, Out to);
    void (*gram)(int rows, int stride, int count, const int *used, In columns, In weight,
                 Out products);
    void (*table_products)(int rows, int groups, In table, In column, In weight, const int *places,
                           Out products);
    void (*factorise)(int count, Out products, Out inverse_pivots, Out ln_determinant);
    void (*back_substitute)(int count, In factors, Out x);
    void (*offsets)(int rows, int dims, In points, const int *order, const int *periodic, In mean,
                    Out offsets);
    void (*student_density)(int rows, int dims, In offsets, In whitener, double height, int dof,
                            Out density, Out pull);
    void (*size_trials)(int m, int cells, int sets, In factors, In about, In widths, In shares,
                        In normals, Out bulk, Out tail);
    void (*normals)(int rows, const uint64_t *words, Out deviates);
} Kernels;

/* The widest kernels that this processor runs, or those that KIMAPIPE_SIMD names if narrower. */
const Kernels *best_kernels(void);

#endif
