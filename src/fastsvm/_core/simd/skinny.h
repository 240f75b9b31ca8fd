/* A matrix times a few vectors, which share each load of it. BLAS would pack the matrix first. */
#ifndef FASTSVM_SKINNY_H
#define FASTSVM_SKINNY_H

#include "kernels.h"
#include "registers.h"

/* A tile of sums is FEW vectors by SPAN registers: five, for the usual number of folds. */
enum { FEW = 5, SPAN = WIDTH == 8 ? 4 : 2 };

#define EACH(name, bound) UNROLL for (int name = 0; name < (bound); name++)

/* A register that would pass the end of a line is moved back to end with it. */
INLINE ptrdiff_t within(ptrdiff_t start, ptrdiff_t last) { return start < last ? start : last; }

INLINE void project_tile(int few, Lines x, Lines v, double *out, ptrdiff_t stride)
{
    const ptrdiff_t last = x.size - WIDTH, whole = (x.size - 1) / WIDTH * WIDTH;
    double tail[FEW][WIDTH];
    for (int k = 0; k < few; k++)
        for (int j = 0; j < WIDTH; j++)
            tail[k][j] = last + j < whole ? 0 : v.data[k * v.pitch + last + j];

    for (ptrdiff_t i = 0; i < x.count; i += SPAN) {
        const double *line[SPAN];
        Vector sum[FEW][SPAN];
        EACH(b, SPAN) {
            line[b] = x.data + within(i + b, x.count - 1) * x.pitch;
            PREFETCH(line[b] + last, x.ahead);
            EACH(k, FEW) sum[k][b] = k < few ? load(line[b] + last) * load(tail[k]) : (Vector){0};
        }
        for (ptrdiff_t j = 0; j < whole; j += WIDTH) {
            Vector cells[SPAN];
            EACH(b, SPAN) {
                PREFETCH(line[b] + j, x.ahead);
                cells[b] = load(line[b] + j);
            }
            EACH(k, FEW) if (k < few) {
                const Vector factor = load(v.data + k * v.pitch + j);
                EACH(b, SPAN) sum[k][b] += factor * cells[b];
            }
        }
        EACH(k, FEW) EACH(b, SPAN) if (k < few && i + b < x.count)
            out[k * stride + i + b] += across(sum[k][b]);
    }
}

/* One or two vectors leave room for twice the span, which hides the latency of the sums. A lone
 * vector's zeros are passed over. */
INLINE void mix_tile(int few, Lines x, Lines v, double *out, ptrdiff_t stride)
{
    const int span = few > 2 ? SPAN : 2 * SPAN;
    for (ptrdiff_t j = 0; j < x.size; j += span * WIDTH) {
        ptrdiff_t start[2 * SPAN];
        Vector sum[FEW][2 * SPAN] = {0};
        EACH(b, 2 * SPAN) start[b] = within(j + b * WIDTH, x.size - WIDTH);
        for (ptrdiff_t i = 0; i < x.count; i++) {
            if (few == 1 && !x.ahead && v.data[i] == 0)
                continue;
            EACH(b, 2 * SPAN) if (b < span) {
                PREFETCH(x.data + i * x.pitch + start[b], x.ahead);
                const Vector cells = load(x.data + i * x.pitch + start[b]);
                EACH(k, FEW) if (k < few) sum[k][b] += v.data[k * v.pitch + i] * cells;
            }
        }
        EACH(k, FEW) EACH(b, 2 * SPAN) if (k < few && b < span) {
            double *cell = out + k * stride + start[b], lanes[WIDTH];
            const ptrdiff_t done = j + b * WIDTH - start[b];
            store(done ? lanes : cell, load(cell) + sum[k][b]);
            for (ptrdiff_t lane = done; done && lane < WIDTH; lane++)
                cell[lane] = lanes[lane];
        }
    }
}

/* Each number of vectors gets its own code. Lines shorter than a register go cell by cell. */
#define BY_TILES(tile, by_cell)                                                 \
    for (ptrdiff_t k = 0; x.size < WIDTH && k < v.count; k++)                   \
        for (ptrdiff_t i = 0; i < x.count; i++)                                 \
            for (ptrdiff_t j = 0; j < x.size; j++)                              \
                by_cell;                                                        \
    for (ptrdiff_t k = 0; x.size >= WIDTH && k < v.count; k += FEW) {           \
        const Lines own = {.data = v.data + k * v.pitch, .pitch = v.pitch};     \
        switch (v.count - k) {                                                  \
        case 1: tile(1, x, own, out + k * stride, stride); break;               \
        case 2: tile(2, x, own, out + k * stride, stride); break;               \
        case 3: tile(3, x, own, out + k * stride, stride); break;               \
        case 4: tile(4, x, own, out + k * stride, stride); break;               \
        default: tile(FEW, x, own, out + k * stride, stride);                   \
        }                                                                       \
    }

static void project(Lines x, Lines v, double *out, ptrdiff_t stride)
{
    BY_TILES(project_tile, out[k * stride + i] += v.data[k * v.pitch + j] * x.data[i * x.pitch + j])
}

static void mix(Lines x, Lines v, double *out, ptrdiff_t stride)
{
    BY_TILES(mix_tile, out[k * stride + j] += v.data[k * v.pitch + i] * x.data[i * x.pitch + j])
}

#endif
