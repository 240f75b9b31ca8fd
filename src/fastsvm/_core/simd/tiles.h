/* Narrow Gram matrices, a tile of registers at a time. BLAS packs its operands first, which on so
 * few columns takes as long as the product. */
#ifndef FASTSVM_TILES_H
#define FASTSVM_TILES_H

#include <stddef.h>

#include "registers.h"

/* A tile is WIDTH lines of up to three vectors, which is three quarters of the registers. */
enum { NARROW = WIDTH < 4 ? 0 : 20 * WIDTH }; /* elsewhere BLAS knows the registers better */

INLINE void add_tile(int vectors, ptrdiff_t depth, const double *block, ptrdiff_t stride,
                     ptrdiff_t top, ptrdiff_t left, ptrdiff_t size, double *restrict matrix)
{
    Vector sum[WIDTH][3] = {0};
    for (const double *row = block; row < block + depth * stride; row += stride) {
        UNROLL
        for (int a = 0; a < WIDTH; a++) {
            UNROLL
            for (int b = 0; b < 3; b++) {
                if (b < vectors)
                    sum[a][b] += row[top + a] * load(row + left + b * WIDTH);
            }
        }
    }
    double tile[WIDTH][3 * WIDTH];
    UNROLL
    for (int a = 0; a < WIDTH; a++) {
        UNROLL
        for (int b = 0; b < 3; b++)
            store(&tile[a][b * WIDTH], sum[a][b]);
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
