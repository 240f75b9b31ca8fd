/* Narrow Gram matrices, a tile of registers at a time. BLAS packs its operands first, which on so
 * few columns takes as long as the product. */
#ifndef FASTSVM_TILES_H
#define FASTSVM_TILES_H

#include <stddef.h>

#include "elementary.h"

/* A tile is WIDTH lines of up to three vectors, which is three quarters of the registers. */
#if defined(__AVX512F__)
enum { WIDTH = 8, NARROW = 160 };
#elif defined(__AVX2__)
enum { WIDTH = 4, NARROW = 80 };
#else
enum { WIDTH = 1, NARROW = 0 }; /* the platform's BLAS knows its registers better */
#endif

#ifdef __AVX2__
typedef double Vector __attribute__((vector_size(8 * WIDTH)));
#else
typedef double Vector;
#endif

INLINE void add_tile(int vectors, ptrdiff_t depth, const double *block, ptrdiff_t stride,
                     ptrdiff_t top, ptrdiff_t left, ptrdiff_t size, double *restrict matrix)
{
    Vector sum[WIDTH][3] = {0};
    for (const double *row = block; row < block + depth * stride; row += stride) {
        UNROLL
        for (int a = 0; a < WIDTH; a++) {
            UNROLL
            for (int b = 0; b < 3; b++) {
                if (b < vectors) {
                    Vector x;
                    memcpy(&x, row + left + b * WIDTH, sizeof x);
                    sum[a][b] += row[top + a] * x;
                }
            }
        }
    }
    double tile[WIDTH][3 * WIDTH];
    UNROLL
    for (int a = 0; a < WIDTH; a++) {
        UNROLL
        for (int b = 0; b < 3; b++) {
            const Vector own = sum[a][b];
            memcpy(&tile[a][b * WIDTH], &own, sizeof own);
        }
    }
    for (ptrdiff_t a = top; a < top + WIDTH && a < size; a++) {
        const ptrdiff_t count = a + 1 - left < vectors * WIDTH ? a + 1 - left : vectors * WIDTH;
        for (ptrdiff_t b = 0; b < count; b++)
            matrix[a * size + left + b] += tile[a - top][b];
    }
}

static void gram(ptrdiff_t size, ptrdiff_t depth, const double *block, ptrdiff_t stride,
                 double *matrix)
{
    for (ptrdiff_t top = 0; top < size; top += WIDTH) {
        for (ptrdiff_t left = 0; left <= top; left += 3 * WIDTH) {
            if (left == top)
                add_tile(1, depth, block, stride, top, left, size, matrix);
            else if (left + WIDTH == top)
                add_tile(2, depth, block, stride, top, left, size, matrix);
            else
                add_tile(3, depth, block, stride, top, left, size, matrix);
        }
    }
}

#endif
