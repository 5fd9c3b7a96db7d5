/* Arithmetic on the widest register of one instruction set. The including file defines WIDTH
 * (doubles in a register) and TARGET (the attribute that enables the instructions). */
#include <stdint.h>

#include "kernels.h"

typedef double vec __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
typedef uint64_t bits __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));

#define KERNEL static TARGET
#define HELPER static inline __attribute__((always_inline)) TARGET
#define EACH_REGISTER for (int lane = 0; lane < LANES; lane += WIDTH)
#define AT(column, row) (*(vec *)((column) + (long)(row) * LANES + lane))
#define UNROLLED _Pragma("GCC unroll 16")

#define PI 3.14159265358979323846
#define LN2 0.69314718055994530942
#define SIGN_BIT 0x8000000000000000u
#define ROUNDER 6755399441055744.0 /* 1.5 * 2^52: adding it rounds to an integer */

HELPER vec splat(double x) { return x - (vec){0}; }
HELPER vec choose(bits mask, vec yes, vec no) {
    return (vec)(((bits)yes & mask) | ((bits)no & ~mask));
}
HELPER vec magnitude(vec x) { return (vec)((bits)x & ~SIGN_BIT); }
HELPER vec fraction(vec x) { return x - ((x + ROUNDER) - ROUNDER); } /* in [-1/2, 1/2] */

/* Good to 1e-15; arguments are clamped to +-700. */
HELPER vec vector_exp(vec x) {
    x = choose((bits)(x < -700.0), splat(-700), choose((bits)(x > 700.0), splat(700), x));
    vec shifted = x * (1 / LN2) + ROUNDER, halvings = shifted - ROUNDER;
    vec r = x - halvings * 0x1.62e42feep-1 - halvings * 0x1.a39ef35793c76p-33;
    vec series = splat(1);
    UNROLLED for (int k = 12; k >= 1; k--) series = 1.0 + series * (r * (1.0 / k));
    return series * (vec)(((bits)shifted + 1023) << 52);
}

/* Good to 1e-15 for normal positive numbers; anything else gives NaN. */
HELPER vec vector_log(vec x) {
    bits exponent = ((bits)x + 0x00095f619980c433u) >> 52; /* centres the mantissa on 1 */
    vec mantissa = (vec)((bits)x - ((exponent - 1023) << 52));
    vec power = (vec)(exponent | (bits)splat(0x1p52)) - (0x1p52 + 1023);
    vec s = (mantissa - 1.0) / (mantissa + 1.0), series = splat(0);
    UNROLLED for (int k = 19; k >= 1; k -= 2) series = series * (s * s) + 2.0 / k;
    bits normal = (bits)(x >= 0x1p-1022) & (bits)(x < __builtin_inf());
    return choose(normal, power * LN2 + s * series, splat(__builtin_nan("")));
}

KERNEL void exp_column(int rows, In x, Out y) {
    for (int row = 0; row < rows; row++) EACH_REGISTER AT(y, row) = vector_exp(AT(x, row));
}

KERNEL void log_column(int rows, In x, Out y) {
    for (int row = 0; row < rows; row++) EACH_REGISTER AT(y, row) = vector_log(AT(x, row));
}
