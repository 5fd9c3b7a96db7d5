#include "kernels.h"

#ifdef KIMAPIPE_X86
#define WIDTH 8
#define TARGET __attribute__((target("avx512f,avx512dq,fma")))
#define TABLE avx512_kernels
#define NAME "avx512"
#include "table.h"
#endif
