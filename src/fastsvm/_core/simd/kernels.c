/* Compiled once per instruction set, with PATH as its name. kernels.h describes each function. */
#include <math.h>

#include "kernels.h"
#include "skinny.h"
#include "smoothers.h"
#include "tiles.h"

#define SIMD PRAGMA(omp simd)
#define SUM(...) PRAGMA(omp simd reduction(+ : __VA_ARGS__))

/* Sums run in this many independent lanes, enough to hide the latency of an addition. */
#if defined(__AVX512F__)
#define LANES 32
#elif defined(__AVX2__)
#define LANES 16
#else
#define LANES 8
#endif

/* If clang sees how the lanes are totalled, it splits the vectors that sum them to match. */
#ifdef __clang__
#define APART static __attribute__((noinline))
#else
#define APART INLINE
#endif

/* Run `body` for i in [0, n), with lane = i mod LANES. */
#define FOR_LANES(body)                                   \
    ptrdiff_t start = 0;                                  \
    for (; start + LANES <= n; start += LANES) {          \
        for (int lane = 0; lane < LANES; lane++) {        \
            const ptrdiff_t i = start + lane;             \
            body;                                         \
        }                                                 \
    }                                                     \
    for (int lane = 0; lane < n - start; lane++) {        \
        const ptrdiff_t i = start + lane;                 \
        body;                                             \
    }

APART double total(double *lanes)
{
    UNROLL
    for (int half = LANES / 2; half > 0; half /= 2)
        for (int lane = 0; lane < half; lane++)
            lanes[lane] += lanes[lane + half];
    return lanes[0];
}

#define HINGE_LOOP(tail_of)                                         \
    SIMD for (ptrdiff_t i = 0; i < n; i++) {                        \
        const double gap = corner - margin[i];                      \
        const Tail tail = tail_of(fabs(gap) * inverse);             \
        loss[i] = (gap > 0 ? gap : 0) + bandwidth * tail.excess;    \
        score[i] = gap > 0 ? 1 - tail.mass : tail.mass;             \
        curvature[i] = tail.density * inverse;                      \
    }

static void hinge(Smoother smoother, ptrdiff_t n, const double *restrict margin, double bandwidth,
                  double *restrict loss, double *restrict score, double *restrict curvature)
{
    const double inverse = 1 / bandwidth, corner = smoother != LOGIT;
    switch (smoother) {
    case GAUSSIAN: HINGE_LOOP(gaussian_tail) break;
    case LOGIT:
    case LOGISTIC: HINGE_LOOP(logistic_tail) break;
    case UNIFORM: HINGE_LOOP(uniform_tail) break;
    case EPANECHNIKOV: HINGE_LOOP(epanechnikov_tail) break;
    }
}

static void weigh(ptrdiff_t n, const double *restrict sign, const double *restrict w,
                  const double *restrict terms, ptrdiff_t stride, double *restrict slope,
                  double *restrict curvature, double *restrict sums)
{
    const double *loss = terms, *score = terms + stride, *density = terms + 2 * stride;
    double mass = 0, value = 0, bend = 0;
    SUM(mass, value, bend) for (ptrdiff_t i = 0; i < n; i++) {
        mass += w[i], value += w[i] * loss[i], bend += w[i] * density[i];
        slope[i] = -sign[i] * w[i] * score[i];
        curvature[i] += w[i] * density[i];
    }
    sums[0] += mass, sums[1] += value, sums[2] += bend;
}

static void miss(ptrdiff_t n, const double *margin, const double *loss, const double *w,
                 double *sums)
{
    double mass = 0, value = 0, corner = 0, errors = 0;
    SUM(mass, value, corner, errors) for (ptrdiff_t i = 0; i < n; i++) {
        mass += w[i], value += w[i] * loss[i];
        corner += w[i] * (margin[i] < 1 ? 1 - margin[i] : 0);
        errors += w[i] * ((margin[i] < 0 ? 0.5 : 0) + (margin[i] <= 0 ? 0.5 : 0));
    }
    sums[0] += mass, sums[1] += value, sums[2] += corner, sums[3] += errors;
}

/* The simplest kernels, for cells x and a vector y that are each of either precision. */
#define DOT_AND_AXPY(prefix, Cell, Real)                                                      \
    static double prefix##dot(ptrdiff_t n, const Cell *x, const Real *y)                      \
    {                                                                                         \
        if (n < 4 * LANES) { /* where clearing and totalling the lanes would take longest */  \
            Real few = 0;                                                                     \
            SUM(few) for (ptrdiff_t i = 0; i < n; i++) few += x[i] * y[i];                    \
            return few;                                                                       \
        }                                                                                     \
        Real sum[LANES] = {0};                                                                \
        FOR_LANES(sum[lane] += x[i] * y[i])                                                   \
        double wide[LANES];                                                                   \
        for (int lane = 0; lane < LANES; lane++)                                              \
            wide[lane] = sum[lane];                                                           \
        return total(wide);                                                                   \
    }                                                                                         \
    static void prefix##axpy(ptrdiff_t n, double a, const Cell *restrict x, Real *restrict y) \
    {                                                                                         \
        SIMD for (ptrdiff_t i = 0; i < n; i++) y[i] += (Real)a * x[i];                        \
    }
#define SHIFTED_COPY(prefix, Cell)                                                        \
    static void prefix##shifted_copy(ptrdiff_t n, double a, const Cell *restrict x,       \
                                     const double *restrict origin, double *restrict out) \
    {                                                                                     \
        SIMD for (ptrdiff_t i = 0; i < n; i++) out[i] = a * (x[i] - origin[i]);           \
    }

DOT_AND_AXPY(, double, double)
DOT_AND_AXPY(single_, float, double)
DOT_AND_AXPY(rough_, float, float)
SHIFTED_COPY(, double)
SHIFTED_COPY(single_, float)

/* Four lines at a time. Past the last, the last is taken again with no weight. */
#define FOUR_LINES                                             \
    const double *x[4];                                        \
    for (int r = 0; r < 4; r++)                                \
        x[r] = lines[k + r < count ? k + r : count - 1];

/* Four lines at a time: they share the loads of y, and memory serves four streams at once. */
static void dots(ptrdiff_t n, ptrdiff_t count, const double *const *lines, const double *y,
                 double *out)
{
    for (ptrdiff_t k = 0; k < count; k += 4) {
        FOUR_LINES
        const double *x0 = x[0], *x1 = x[1], *x2 = x[2], *x3 = x[3];
        double s0 = 0, s1 = 0, s2 = 0, s3 = 0;
        SUM(s0, s1, s2, s3) for (ptrdiff_t i = 0; i < n; i++) {
            s0 += x0[i] * y[i];
            s1 += x1[i] * y[i];
            s2 += x2[i] * y[i];
            s3 += x3[i] * y[i];
        }
        const double sum[4] = {s0, s1, s2, s3};
        for (int r = 0; r < 4 && k + r < count; r++)
            out[k + r] = sum[r];
    }
}

static double shifted_dot(ptrdiff_t n, const double *x, const double *origin, const double *y)
{
    double sum[LANES] = {0};
    FOR_LANES(sum[lane] += (x[i] - origin[i]) * y[i])
    return total(sum);
}

static double distance(ptrdiff_t n, const double *x, const double *origin, const double *centre,
                       const double *w)
{
    double sum[LANES] = {0};
    FOR_LANES(const double d = x[i] - origin[i] - centre[i]; sum[lane] += w[i] * d * d)
    return total(sum);
}

static void profile(ptrdiff_t n, const double *x, const double *r, const double *w, const double *v,
                    double *sums)
{
    double slope = 0, first = 0, second = 0, other = 0;
    SUM(slope, first, second, other) for (ptrdiff_t i = 0; i < n; i++) {
        const double square = x[i] * x[i];
        slope += x[i] * r[i], first += x[i] * w[i], second += square * w[i], other += square * v[i];
    }
    memcpy(sums, (double[]){slope, first, second, other}, 4 * sizeof(double));
}

INLINE double lesser(double a, double b) { return a < b ? a : b; }
INLINE double greater(double a, double b) { return a > b ? a : b; }

static void column_moments(ptrdiff_t n, const double *x, double pivot, const double *w,
                           double *sums)
{
    double first[LANES] = {0}, second[LANES] = {0}, low[LANES] = {0}, high[LANES] = {0};
    double lean[LANES] = {0};
    FOR_LANES(const double d = x[i] - pivot; const double live = w[i] != 0 ? d : 0;
              const double term = fabs(w[i]) * d;
              first[lane] += term; second[lane] += term * d; lean[lane] += w[i] * d;
              low[lane] = lesser(live, low[lane]); high[lane] = greater(live, high[lane]))
    sums[0] = total(first);
    sums[1] = total(second);
    sums[2] = sums[3] = 0;
    sums[4] = total(lean);
    for (int lane = 0; lane < LANES; lane++) {
        sums[2] = lesser(low[lane], sums[2]);
        sums[3] = greater(high[lane], sums[3]);
    }
}

/* Adds a cell x to the sums s0 to s7, under the weights u, v and w. */
#define ADD_POWERS(x, u, v, w)                                                   \
    const double square = (x) * (x), term = (w) * (x);                           \
    s0 += (u) * (x), s1 += (u) * square, s2 += (v) * (x), s3 += (v) * square;    \
    s4 += term, s5 += (w) * square, s6 += term * square, s7 += term * (x) * square

static void column_powers(ptrdiff_t n, const double *x, const double *const *weights, double *sums)
{
    const double *u = weights[0], *v = weights[1], *w = weights[2];
    double s0 = 0, s1 = 0, s2 = 0, s3 = 0, s4 = 0, s5 = 0, s6 = 0, s7 = 0;
    SUM(s0, s1, s2, s3, s4, s5, s6, s7) for (ptrdiff_t i = 0; i < n; i++) {
        ADD_POWERS(x[i], u[i], v[i], w[i]);
    }
    memcpy(sums, (double[]){s0, s1, s2, s3, s4, s5, s6, s7}, 8 * sizeof(double));
}

/* Four lines at a time, so that `out` is read and written a quarter as often. */
#define COMBINE_LOOP(shift)                                                                   \
    ptrdiff_t k = 0;                                                                          \
    for (; k + 4 <= count; k += 4) {                                                          \
        const double *x0 = lines[k], *x1 = lines[k + 1], *x2 = lines[k + 2], *x3 = lines[k + 3]; \
        const double a0 = a[k], a1 = a[k + 1], a2 = a[k + 2], a3 = a[k + 3];                  \
        SIMD for (ptrdiff_t i = 0; i < n; i++)                                                \
            out[i] = out[i] + a0 * (x0[i] - shift) + a1 * (x1[i] - shift) +                   \
                     a2 * (x2[i] - shift) + a3 * (x3[i] - shift);                             \
    }                                                                                         \
    for (; k < count; k++) {                                                                  \
        const double *x0 = lines[k], a0 = a[k];                                               \
        SIMD for (ptrdiff_t i = 0; i < n; i++) out[i] += a0 * (x0[i] - shift);                \
    }

static void combine(ptrdiff_t n, ptrdiff_t count, const double *a, const double *const *lines,
                    const double *restrict origin, double *restrict out)
{
    memset(out, 0, n * sizeof(double));
    if (origin) {
        COMBINE_LOOP(origin[i])
    } else {
        COMBINE_LOOP(0.0)
    }
}

#define FOUR_WEIGHTS(name, weights)                            \
    double name[4];                                            \
    for (int r = 0; r < 4; r++)                                \
        name[r] = k + r < count ? weights[k + r] : 0;
#define EACH_OF_FOUR(...) { enum { r = 0 }; __VA_ARGS__; } { enum { r = 1 }; __VA_ARGS__; } \
                          { enum { r = 2 }; __VA_ARGS__; } { enum { r = 3 }; __VA_ARGS__; }

static void row_moments(ptrdiff_t n, ptrdiff_t count, const double *w, const double *const *lines,
                        const double *restrict pivot, double *restrict out)
{
    for (ptrdiff_t k = 0; k < count; k += 4) {
        FOUR_LINES
        FOUR_WEIGHTS(signed_weight, w)
        double weight[4], live[4];
        for (int r = 0; r < 4; r++)
            weight[r] = fabs(signed_weight[r]), live[r] = weight[r] > 0;
        SIMD for (ptrdiff_t i = 0; i < n; i++) {
            double first = out[i], second = out[n + i], low = out[2 * n + i], high = out[3 * n + i];
            double lean = out[4 * n + i];
            EACH_OF_FOUR(const double d = x[r][i] - pivot[i]; const double term = weight[r] * d;
                         first += term; second += term * d; lean += signed_weight[r] * d;
                         low = lesser(live[r] * d, low); high = greater(live[r] * d, high))
            out[i] = first, out[n + i] = second, out[2 * n + i] = low, out[3 * n + i] = high;
            out[4 * n + i] = lean;
        }
    }
}

static void row_powers(ptrdiff_t n, ptrdiff_t count, const double *const *weights,
                       const double *const *lines, const double *restrict origin, ptrdiff_t stride,
                       double *restrict out)
{
    for (ptrdiff_t k = 0; k < count; k += 4) {
        FOUR_LINES
        FOUR_WEIGHTS(u, weights[0])
        FOUR_WEIGHTS(v, weights[1])
        FOUR_WEIGHTS(w, weights[2])
        SIMD for (ptrdiff_t i = 0; i < n; i++) {
            double s0 = 0, s1 = 0, s2 = 0, s3 = 0, s4 = 0, s5 = 0, s6 = 0, s7 = 0;
            EACH_OF_FOUR(const double d = x[r][i] - origin[i]; ADD_POWERS(d, u[r], v[r], w[r]))
            out[i] += s0, out[stride + i] += s1, out[2 * stride + i] += s2;
            out[3 * stride + i] += s3, out[4 * stride + i] += s4, out[5 * stride + i] += s5;
            out[6 * stride + i] += s6, out[7 * stride + i] += s7;
        }
    }
}

static ptrdiff_t first_hit(ptrdiff_t n, const double *restrict value, const double *restrict rate,
                           double bound, double shrink, double noise, const double *restrict scale,
                           const double *restrict pad)
{
    /* Each lane keeps its entry of greatest speed over gap. Comparing cross products needs no
     * division, and holding the index as a double keeps all three in the same kind of register. */
    double best_speed[LANES], best_gap[LANES], best_start[LANES];
    for (int lane = 0; lane < LANES; lane++)
        best_speed[lane] = 0, best_gap[lane] = 1, best_start[lane] = 0;
    FOR_LANES(
        const int rises = rate[i] * bound + shrink * value[i] > 0;
        const double speed = shrink + (rises ? rate[i] : -rate[i]);
        const double room = bound - (rises ? value[i] : -value[i]);
        const double gap = (room > 0 ? room : 0) + pad[i];
        const double credible = speed > 1e-12 * (shrink + noise * scale[i]) ? speed : 0;
        const int sooner = credible * best_gap[lane] > best_speed[lane] * gap;
        best_speed[lane] = sooner ? credible : best_speed[lane];
        best_gap[lane] = sooner ? gap : best_gap[lane];
        best_start[lane] = sooner ? (double)start : best_start[lane])

    double most = 0;
    ptrdiff_t first = -1;
    for (int lane = 0; lane < LANES; lane++)
        best_speed[lane] /= best_gap[lane];
    for (int lane = 0; lane < LANES; lane++) {
        const ptrdiff_t i = (ptrdiff_t)best_start[lane] + lane;
        if (best_speed[lane] > most || (best_speed[lane] == most && i < first))
            most = best_speed[lane], first = i;
    }
    return first;
}

#define JOIN(a, b) a##b
#define TABLE(path) JOIN(fastsvm_, path)
#define QUOTE(text) #text
#define NAME(path) QUOTE(path)

const Kernels TABLE(PATH) = {
    .name = NAME(PATH),
    .hinge = hinge,
    .weigh = weigh,
    .miss = miss,
    .dot = dot,
    .dots = dots,
    .axpy = axpy,
    .profile = profile,
    .combine = combine,
    .project = project,
    .mix = mix,
    .shifted_dot = shifted_dot,
    .distance = distance,
    .shifted_copy = shifted_copy,
    .single_dot = single_dot,
    .single_axpy = single_axpy,
    .single_shifted_copy = single_shifted_copy,
    .rough_dot = rough_dot,
    .rough_axpy = rough_axpy,
    .row_moments = row_moments,
    .row_powers = row_powers,
    .column_moments = column_moments,
    .column_powers = column_powers,
    .narrow = NARROW,
    .gram = gram,
    .first_hit = first_hit,
};
