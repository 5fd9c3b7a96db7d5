/* The kernels that any processor runs, and the choice among all of them. */
#include <stdlib.h>
#include <string.h>

#define WIDTH 2
#define TARGET
#define TABLE portable_kernels
#define NAME "portable"
#include "table.h"

/* The widest kernels that this processor runs, or those that KIMAPIPE_SIMD names if narrower. */
const Kernels *best_kernels(void) {
#ifdef KIMAPIPE_X86
    extern const Kernels avx2_kernels, avx512_kernels;
    const char *limit = getenv("KIMAPIPE_SIMD");
    if (limit && !strcmp(limit, "portable")) return &portable_kernels;
    if (__builtin_cpu_supports("avx512dq") && !(limit && !strcmp(limit, "avx2")))
        return &avx512_kernels;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return &avx2_kernels;
#endif
    return &portable_kernels;
}
