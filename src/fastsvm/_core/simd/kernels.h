/* The inner loops, as one table of functions per instruction set. */
#ifndef FASTSVM_KERNELS_H
#define FASTSVM_KERNELS_H

#include <stddef.h>
#include <stdint.h>

/* The kernels that smooth the hinge. LOGIT is the logistic one with the corner moved from 1 to 0,
 * which at a bandwidth of 1 is the logistic loss. */
typedef enum { GAUSSIAN, LOGISTIC, UNIFORM, EPANECHNIKOV, LOGIT } Smoother;

/* `count` lines of `size` cells, `pitch` apart. The cells `ahead` of them are wanted next. */
typedef struct {
    const double *data;
    ptrdiff_t count, size, pitch, ahead;
} Lines;

typedef struct {
    const char *name;

    /* The smoothed hinge at each margin, with score = -slope and its curvature. */
    void (*hinge)(Smoother, ptrdiff_t n, const double *margin, double bandwidth,
                  double *loss, double *score, double *curvature);

    /* `terms` are those three, `stride` apart. Sets the weighted loss's slopes in the decision
     * values, adds to its curvatures, and adds to sums the mass, the loss and the curvature. */
    void (*weigh)(ptrdiff_t n, const double *sign, const double *w, const double *terms,
                  ptrdiff_t stride, double *slope, double *curvature, double *sums);
    /* Adds to sums the mass and the weighted loss, hinge loss and errors; a margin of zero is half
     * an error. */
    void (*miss)(ptrdiff_t n, const double *margin, const double *loss, const double *w,
                 double *sums);

    /* x'y. */
    double (*dot)(ptrdiff_t n, const double *x, const double *y);
    /* out[k] = lines[k]'y. */
    void (*dots)(ptrdiff_t n, ptrdiff_t count, const double *const *lines, const double *y,
                 double *out);
    /* y += a x. */
    void (*axpy)(ptrdiff_t n, double a, const double *x, double *y);
    /* sums = (x'r, x'w, x'Wx, x'Vx). */
    void (*profile)(ptrdiff_t n, const double *x, const double *r, const double *w, const double *v,
                    double *sums);
    /* out = sum_k a[k] (lines[k] - origin); origin may be NULL. */
    void (*combine)(ptrdiff_t n, ptrdiff_t count, const double *a, const double *const *lines,
                    const double *origin, double *out);

    /* For a few lines v, add v x' or v x to `out`, whose lines are `stride` apart. */
    void (*project)(Lines x, Lines v, double *out, ptrdiff_t stride);
    void (*mix)(Lines x, Lines v, double *out, ptrdiff_t stride);

    /* (x - origin)'y for one row. */
    double (*shifted_dot)(ptrdiff_t n, const double *x, const double *origin, const double *y);
    /* sum_i w[i] (x[i] - origin[i] - centre[i])^2 for one row. */
    double (*distance)(ptrdiff_t n, const double *x, const double *origin, const double *centre,
                       const double *w);
    /* out = a (x - origin) for one row. */
    void (*shifted_copy)(ptrdiff_t n, double a, const double *x, const double *origin, double *out);
    /* Three of the above, for an x in single precision. */
    double (*single_dot)(ptrdiff_t n, const float *x, const double *y);
    void (*single_axpy)(ptrdiff_t n, double a, const float *x, double *y);
    void (*single_shifted_copy)(ptrdiff_t n, double a, const float *x, const double *origin,
                                double *out);
    /* Two of them in single precision throughout. */
    double (*rough_dot)(ptrdiff_t n, const float *x, const float *y);
    void (*rough_axpy)(ptrdiff_t n, double a, const float *x, float *y);
    /* With d = lines[k] - pivot, the five lines of out gather sum_k |w[k]| d, sum_k |w[k]| d^2, the
     * least and greatest d that has weight, and sum_k w[k] d. */
    void (*row_moments)(ptrdiff_t n, ptrdiff_t count, const double *w, const double *const *lines,
                        const double *pivot, double *out);
    /* With d = lines[k] - origin, the eight lines of out, `stride` apart, gather the sums of d and
     * d^2 under the first two of three weights, and of d to d^4 under the third. */
    void (*row_powers)(ptrdiff_t n, ptrdiff_t count, const double *const *weights,
                       const double *const *lines, const double *origin, ptrdiff_t stride,
                       double *out);
    /* The same two for one column, with a number for each line. */
    void (*column_moments)(ptrdiff_t n, const double *x, double pivot, const double *w,
                           double *sums);
    void (*column_powers)(ptrdiff_t n, const double *x, const double *const *weights,
                          double *sums);

    /* Adds B'B to the lower triangle of `matrix`, for `depth` rows of `size` cells. Each row of B
     * must be readable to the next multiple of 8. Up to a size of `narrow` it beats BLAS. */
    ptrdiff_t narrow;
    void (*gram)(ptrdiff_t size, ptrdiff_t depth, const double *block, ptrdiff_t stride,
                 double *matrix);

    /* Which entry of value + t rate first meets +-(bound - t shrink) as t grows from 0, or -1.
     * An entry that closes in slower than 1e-12 (shrink + noise scale[i]) is passed over.
     * pad[i] > 0 is added to its gap: it breaks ties, and infinity hides the entry. */
    ptrdiff_t (*first_hit)(ptrdiff_t n, const double *value, const double *rate, double bound,
                           double shrink, double noise, const double *scale, const double *pad);
} Kernels;

/* The tables that this CPU can run, fastest first; NULL past the last. */
const Kernels *fastsvm_kernels(int rank);

#endif
