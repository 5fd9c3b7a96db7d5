/* Arithmetic on the widest register of one instruction set. The including file defines WIDTH
 * (doubles in a register) and TARGET (the attribute that enables the instructions). */
#include "kernels.h"

typedef double vec __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
typedef uint64_t bits __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));

#define KERNEL static TARGET
#define HELPER static inline __attribute__((always_inline)) TARGET
#define EACH_REGISTER for (int lane = 0; lane < LANES; lane += WIDTH)
#define AT(column, row) (*(vec *)((column) + (long)(row) * LANES + lane))
#define UNROLLED _Pragma("GCC unroll 16")
#define UP_TO(i, n) UNROLLED for (int i = 0; i < (n); i++)

#define PI 3.14159265358979323846
#define LN2 0.69314718055994530942
#define SIGN_BIT 0x8000000000000000u
#define ROUNDER 6755399441055744.0 /* 1.5 * 2^52: adding it rounds to an integer */

/* The last powers in the two series: fewer are faster, and fall short of 1e-15. */
#define EXP_ORDER 12
#define LOG_ORDER 19
#define EXP_LIMIT 700.0 /* keeps the result a normal number */

/* A register with `x` in every place. */
HELPER vec splat(double x) { return x - (vec){0}; }
/* `yes` where `mask` is all ones, and `no` where it is zero. */
HELPER vec choose(bits mask, vec yes, vec no) {
    return (vec)(((bits)yes & mask) | ((bits)no & ~mask));
}
/* The absolute value of `x`. */
HELPER vec magnitude(vec x) { return (vec)((bits)x & ~SIGN_BIT); }
/* `x` less the nearest integer, in [-1/2, 1/2]. */
HELPER vec fraction(vec x) { return x - ((x + ROUNDER) - ROUNDER); }

/* The exponential of `x`, which is clamped to +-EXP_LIMIT; good to 1e-15. */
HELPER vec vector_exp(vec x) {
    x = choose((bits)(x < -EXP_LIMIT), splat(-EXP_LIMIT),
               choose((bits)(x > EXP_LIMIT), splat(EXP_LIMIT), x));
    vec shifted = x * (1 / LN2) + ROUNDER, halvings = shifted - ROUNDER;
    /* ln 2 in two parts, the first so short that its product is exact. */
    vec r = x - halvings * 0x1.62e42feep-1 - halvings * 0x1.a39ef35793c76p-33;
    vec series = splat(1);
    UNROLLED for (int k = EXP_ORDER; k >= 1; k--) series = 1.0 + series * (r * (1.0 / k));
    return series * (vec)(((bits)shifted + 1023) << 52);
}

/* The logarithm of `x`, good to 1e-15 for normal positive numbers; anything else gives NaN. */
HELPER vec vector_log(vec x) {
    bits exponent = ((bits)x + 0x00095f619980c433u) >> 52; /* centres the mantissa on 1 */
    vec mantissa = (vec)((bits)x - ((exponent - 1023) << 52));
    vec power = (vec)(exponent | (bits)splat(0x1p52)) - (0x1p52 + 1023);
    vec s = (mantissa - 1.0) / (mantissa + 1.0), series = splat(0);
    UNROLLED for (int k = LOG_ORDER; k >= 1; k -= 2) series = series * (s * s) + 2.0 / k;
    bits normal = (bits)(x >= 0x1p-1022) & (bits)(x < __builtin_inf());
    return choose(normal, power * LN2 + s * series, splat(__builtin_nan("")));
}

/* Read `x` and write y = exp(x), both of shape (rows, LANES); they may be the same column. */
KERNEL void exp_column(int rows, In x, Out y) {
    for (int row = 0; row < rows; row++) EACH_REGISTER AT(y, row) = vector_exp(AT(x, row));
}

/* Read `x` and write y = ln(x), both of shape (rows, LANES); they may be the same column. */
KERNEL void log_column(int rows, In x, Out y) {
    for (int row = 0; row < rows; row++) EACH_REGISTER AT(y, row) = vector_log(AT(x, row));
}
