/* Prints each vector kernel's best time, in nanoseconds, on each instruction set.
 * `python -m benchmarks.compilers` builds and runs it. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "kernels.h"

enum { N = 1000, LINES = 16 };
static _Alignas(64) double data[LINES + 2][N], out[8 * N];
static const double *lines[LINES];

static double now(void)
{
    struct timespec time;
    timespec_get(&time, TIME_UTC);
    return 1e9 * (double)(time.tv_sec % 1000) + (double)time.tv_nsec;
}

#define TIME(kernel, ...)                                      \
    do {                                                       \
        double best = 1e99;                                    \
        for (int trial = 0; trial < 60; trial++) {             \
            const double start = now();                        \
            for (int repeat = 0; repeat < 20; repeat++)        \
                simd->kernel(__VA_ARGS__);                     \
            const double each = (now() - start) / 20;          \
            best = each > 0 && each < best ? each : best;      \
        }                                                      \
        printf("%s %s %.1f\n", simd->name, #kernel, best);     \
    } while (0)

int main(void)
{
    for (int line = 0; line < LINES + 2; line++)
        for (int i = 0; i < N; i++)
            data[line][i] = rand() / (double)RAND_MAX;
    for (int line = 0; line < LINES; line++)
        lines[line] = data[line];
    const double *x = data[0], *y = data[1], *w = data[LINES], *origin = data[LINES + 1];
    const Kernels *simd;
    for (int rank = 0; (simd = fastsvm_kernels(rank)); rank++) {
        TIME(hinge, GAUSSIAN, N, x, 0.3, out, out + N, out + 2 * N);
        TIME(weigh, N, x, w, data[2], N, out, out + N, out + 2 * N);
        TIME(miss, N, x, y, w, out);
        TIME(dot, N, x, y);
        TIME(dots, N, LINES, lines, w, out);
        TIME(axpy, N, 0.5, x, out);
        TIME(profile, N, x, y, w, w, out);
        TIME(combine, N, LINES, w, lines, origin, out);
        const Lines chunk = {(const double *)data, 128, 50, 50, 0}, few = {data[8], 5, 128, N, 0};
        TIME(project, chunk, few, out, N);
        TIME(mix, chunk, few, out, N);
        TIME(shifted_dot, N, x, origin, y);
        TIME(distance, N, x, origin, y, w);
        TIME(shifted_copy, N, 0.5, x, origin, out);
        TIME(row_moments, N, LINES, w, lines, origin, out);
        TIME(row_powers, N, LINES, lines, lines, origin, N, out);
        TIME(column_moments, N, x, 0.5, w, out);
        TIME(column_powers, N, x, lines, out);
        if (simd->narrow)
            TIME(gram, 51, 128, (const double *)data, 56, out);
        TIME(first_hit, N, x, y, 2, 1, 1, w, origin);
    }
    return 0;
}
