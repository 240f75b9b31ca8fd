#include "kernels.h"

extern const Kernels fastsvm_portable, fastsvm_avx2, fastsvm_avx512;

const Kernels *fastsvm_kernels(int rank)
{
    const Kernels *usable[3];
    int count = 0;
#ifdef FASTSVM_X86_PATHS
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl"))
        usable[count++] = &fastsvm_avx512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        usable[count++] = &fastsvm_avx2;
#endif
    usable[count++] = &fastsvm_portable;
    return rank < count ? usable[rank] : NULL;
}
