/* The widest register of this instruction set, for kernels that must keep their sums in them. */
#ifndef FASTSVM_REGISTERS_H
#define FASTSVM_REGISTERS_H

#include "elementary.h"

#if defined(__AVX512F__)
enum { WIDTH = 8 };
#elif defined(__AVX2__)
enum { WIDTH = 4 };
#elif defined(__GNUC__)
enum { WIDTH = 2 };
#else
enum { WIDTH = 1 };
#endif

#ifdef __GNUC__
typedef double Vector __attribute__((vector_size(8 * WIDTH)));
#else
typedef double Vector;
#endif

INLINE Vector load(const double *cells)
{
    Vector x;
    memcpy(&x, cells, sizeof x);
    return x;
}

INLINE void store(double *cells, Vector x) { memcpy(cells, &x, sizeof x); }

/* The sum of the lanes. */
#if defined(__AVX512F__)
#include <immintrin.h>
INLINE double across(Vector x) { return _mm512_reduce_add_pd(x); }
#elif defined(__AVX2__)
#include <immintrin.h>
INLINE double across(Vector x)
{
    const __m128d half = _mm256_castpd256_pd128(x) + _mm256_extractf128_pd(x, 1);
    return half[0] + half[1];
}
#elif defined(__GNUC__)
INLINE double across(Vector x) { return x[0] + x[1]; }
#else
INLINE double across(Vector x) { return x; }
#endif

#endif
