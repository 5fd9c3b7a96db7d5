#include "kernels.h"

#ifdef KIMAPIPE_X86
#define WIDTH 4
#define TARGET __attribute__((target("avx2,fma")))
#define TABLE avx2_kernels
#define NAME "avx2"
#include "table.h"
#endif
