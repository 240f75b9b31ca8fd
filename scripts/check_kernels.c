/* Checks the vector kernels against plain long-double loops, for platforms without a Python. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "kernels.h"

enum { LONGEST = 80, LINES = 7 };
static const int weight_of[] = {0, 0, 1, 1, 2, 2, 2, 2}, power_of[] = {1, 2, 1, 2, 1, 2, 3, 4};
static double data[LINES][LONGEST], w[LONGEST], ones[LONGEST], pad[LONGEST];
static const double *lines[LINES];
static int checks, failures;

static void expect(const char *name, double found, long double wanted, long double size)
{
    checks++;
    if (!(fabsl(found - wanted) <= 1e-13L * size)) {
        printf("%s gives %.17g, not %.17g\n", name, found, (double)wanted);
        failures++;
    }
}

#define EXPECT_SUM(found, count, term)          \
    do {                                        \
        long double sum = 0;                    \
        for (int k = 0; k < (count); k++)       \
            sum += (term);                      \
        expect(#found, found, sum, 1 + (count)); \
    } while (0)

static void check_hinge(const Kernels *simd)
{
    enum { COUNT = 961 };
    static double margin[COUNT], loss[COUNT], score[COUNT], curvature[COUNT];
    for (int i = 0; i < COUNT; i++)
        margin[i] = 1 - (i - COUNT / 2) / 16.0;
    for (Smoother smoother = GAUSSIAN; smoother <= LOGIT; smoother++) {
        simd->hinge(smoother, COUNT, margin, 1, loss, score, curvature);
        for (int i = 0; i < COUNT; i++) {
            const long double z = (smoother != LOGIT) - margin[i];
            const long double t = fmaxl(-1, fminl(1, z)), odds = expl(z);
            const long double normal = expl(-z * z / 2) / sqrtl(2 * acosl(-1));
            const long double below = erfcl(-z / sqrtl(2)) / 2, beyond = fmaxl(z - 1, 0);
            const long double wanted[][3] = {
                {normal + z * below, below, normal},
                {log1pl(odds), odds / (1 + odds), odds / (1 + odds) / (1 + odds)},
                {(1 + t) * (1 + t) / 4 + beyond, (1 + t) / 2, fabsl(z) < 1 ? 0.5 : 0},
                {powl(1 + t, 3) * (3 - t) / 16 + beyond, (2 + 3 * t - t * t * t) / 4,
                 0.75 * (1 - t * t)},
            };
            const long double *row = wanted[smoother == LOGIT ? LOGISTIC : smoother];
            expect("loss", loss[i], row[0], row[0]);
            expect("score", score[i], row[1], row[1]);
            if (fabsl(z) != 1) /* where the uniform density jumps */
                expect("curvature", curvature[i], row[2], row[2]);
        }
    }
}

static void check_reductions(const Kernels *simd, int n)
{
    const double *x = data[0], *y = data[1];
    double out[8];
    EXPECT_SUM(simd->dot(n, x, y), n, x[k] * y[k]);
    float cells[LONGEST], whole[LONGEST]; /* small whole numbers, whose sums are exact */
    double wide[LONGEST];
    for (int i = 0; i < n; i++)
        cells[i] = i % 7 - 3, whole[i] = i % 5;
    EXPECT_SUM(simd->single_dot(n, cells, y), n, 1.0L * cells[k] * y[k]);
    EXPECT_SUM(simd->rough_dot(n, cells, whole), n, cells[k] * whole[k]);
    simd->single_shifted_copy(n, 2, cells, y, wide);
    simd->single_axpy(n, -1, cells, wide);
    simd->rough_axpy(n, 2, cells, whole);
    for (int i = 0; i < n; i++) {
        expect("single", wide[i], cells[i] - 2 * y[i], 8);
        expect("rough", whole[i], i % 5 + 2 * cells[i], 0);
    }
    EXPECT_SUM(simd->shifted_dot(n, x, w, y), n, (x[k] - w[k]) * y[k]);
    simd->dots(n, LINES, lines, w, out);
    for (int line = 0; line < LINES; line++)
        EXPECT_SUM(out[line], n, data[line][k] * w[k]);
    simd->profile(n, x, y, w, y, out);
    EXPECT_SUM(out[0], n, x[k] * y[k]);
    EXPECT_SUM(out[1], n, x[k] * w[k]);
    EXPECT_SUM(out[2], n, x[k] * w[k] * x[k]);
    EXPECT_SUM(out[3], n, x[k] * y[k] * x[k]);
    simd->column_moments(n, x, 0.5, w, out);
    EXPECT_SUM(out[0], n, w[k] * (x[k] - 0.5));
    EXPECT_SUM(out[1], n, w[k] * (x[k] - 0.5) * (x[k] - 0.5));
    double low = 0, high = 0;
    for (int i = 0; i < n; i++)
        low = fmin(low, x[i] - 0.5), high = fmax(high, x[i] - 0.5);
    expect("low", out[2], low, 0);
    expect("high", out[3], high, 0);
    simd->column_moments(n, x, 0.5, y, out);
    EXPECT_SUM(out[0], n, fabs(y[k]) * (x[k] - 0.5));
    EXPECT_SUM(out[4], n, y[k] * (x[k] - 0.5));
    simd->column_powers(n, x, lines + 1, out);
    for (int r = 0; r < 8; r++)
        EXPECT_SUM(out[r], n, data[1 + weight_of[r]][k] * pow(x[k], power_of[r]));
    EXPECT_SUM(simd->distance(n, x, y, ones, w), n, w[k] * pow(x[k] - y[k] - 1, 2));
    double sums[7] = {0}, slope[LONGEST], curvature[LONGEST] = {0};
    simd->miss(n, x, y, w, sums);
    EXPECT_SUM(sums[0], n, w[k]);
    EXPECT_SUM(sums[1], n, w[k] * y[k]);
    EXPECT_SUM(sums[2], n, w[k] * (1 - x[k]));
    EXPECT_SUM(sums[3], n, w[k] * (x[k] < 0));
    simd->weigh(n, data[3], w, (const double *)data, LONGEST, slope, curvature, sums + 4);
    EXPECT_SUM(sums[4], n, w[k]);
    EXPECT_SUM(sums[5], n, w[k] * data[0][k]);
    EXPECT_SUM(sums[6], n, w[k] * data[2][k]);
    for (int i = 0; i < n; i++) {
        EXPECT_SUM(slope[i], 1, -data[3][i] * w[i] * data[1][i]);
        EXPECT_SUM(curvature[i], 1, w[i] * data[2][i]);
    }

    int first = -1;
    double soonest = INFINITY;
    for (int i = 0; i < n; i++) {
        const double time = (copysign(1, y[i]) - x[i]) / y[i];
        if (time < soonest)
            soonest = time, first = i;
    }
    expect("first_hit", simd->first_hit(n, x, y, 1, 0, 1, ones, pad), first, 1);
}

static void check_rows(const Kernels *simd, int n)
{
    double mixed[LONGEST], copy[LONGEST], moments[5 * LONGEST] = {0}, powers[8 * LONGEST] = {0};
    simd->combine(n, LINES, w, lines, ones, mixed);
    simd->shifted_copy(n, 2, data[0], ones, copy);
    simd->axpy(n, 3, data[1], copy);
    simd->row_moments(n, LINES, w, lines, ones, moments);
    simd->row_powers(n, LINES, lines, lines, ones, LONGEST, powers);
    for (int i = 0; i < n; i++) {
        EXPECT_SUM(copy[i], 1, 2 * (data[0][i] - 1) + 3 * data[1][i]);
        EXPECT_SUM(mixed[i], LINES, w[k] * (data[k][i] - 1));
        for (int r = 0; r < 2; r++)
            EXPECT_SUM(moments[r * n + i], LINES, w[k] * pow(data[k][i] - 1, r + 1));
        EXPECT_SUM(moments[4 * n + i], LINES, w[k] * (data[k][i] - 1));
        for (int r = 0; r < 8; r++)
            EXPECT_SUM(powers[r * LONGEST + i], LINES,
                       data[weight_of[r]][k] * pow(data[k][i] - 1, power_of[r]));
    }
}

static void check_gram(const Kernels *simd, int n)
{
    static double matrix[LONGEST * LONGEST];
    for (int i = 0; i < n * n; i++)
        matrix[i] = 1;
    simd->gram(n, LINES, (const double *)data, LONGEST, matrix);
    for (int a = 0; a < n; a++)
        for (int b = 0; b < n; b++)
            EXPECT_SUM(matrix[a * n + b] - 1, LINES, (b <= a) * data[k][a] * data[k][b]);
}

static void check_skinny(const Kernels *simd, int n)
{
    const Lines x = {(const double *)data, LINES, n, LONGEST, 8};
    for (int few = 1; few < LINES; few++) {
        double projected[LINES * LINES] = {0}, mixed[LINES * LONGEST] = {0};
        simd->project(x, (Lines){x.data + LONGEST, few, n, LONGEST, 0}, projected, LINES);
        simd->mix(x, (Lines){x.data + LONGEST, few, LINES, LONGEST, 0}, mixed, LONGEST);
        for (int v = 0; v < few; v++) {
            for (int i = 0; i < LINES; i++)
                EXPECT_SUM(projected[v * LINES + i], n, data[v + 1][k] * data[i][k]);
            for (int j = 0; j < LONGEST; j++)
                EXPECT_SUM(mixed[v * LONGEST + j], LINES, (j < n) * data[v + 1][k] * data[k][j]);
        }
    }
}

int main(void)
{
    for (int i = 0; i < LONGEST; i++) {
        w[i] = rand() / (double)RAND_MAX, ones[i] = 1, pad[i] = 1e-14;
        for (int line = 0; line < LINES; line++)
            data[line][i] = 2 * (rand() / (double)RAND_MAX) - 1, lines[line] = data[line];
    }
    const Kernels *simd;
    for (int rank = 0; (simd = fastsvm_kernels(rank)); rank++) {
        check_hinge(simd);
        for (int n = 0; n <= LONGEST; n++) {
            check_reductions(simd, n);
            check_rows(simd, n);
            check_gram(simd, n);
            check_skinny(simd, n);
        }
        printf("%s: %d checks, %d failures\n", simd->name, checks, failures);
    }
    return failures > 0;
}
