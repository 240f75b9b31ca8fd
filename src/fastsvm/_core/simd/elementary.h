/* Branch-free elementary functions. Unlike libm's, they inline into vector loops. */
#ifndef FASTSVM_ELEMENTARY_H
#define FASTSVM_ELEMENTARY_H

#include <stdint.h>
#include <string.h>

/* A call that is left in a loop stops it being vectorised, and clang finds these too long. */
#ifdef __GNUC__
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static inline
#endif

#define PRAGMA(...) _Pragma(#__VA_ARGS__)
#if defined(__clang__)
#define UNROLL PRAGMA(clang loop unroll(full))
#elif defined(__GNUC__)
#define UNROLL PRAGMA(GCC unroll 16)
#else
#define UNROLL
#endif

/* Ask for the cell so many past a pointer, which need not exist, in the second-level cache. */
#ifdef __GNUC__
#define PREFETCH(cell, past) \
    __builtin_prefetch((const void *)((uintptr_t)(cell) + (past) * sizeof *(cell)), 0, 2)
#else
#define PREFETCH(cell, past) ((void)0)
#endif

#define LENGTH(array) ((int)(sizeof(array) / sizeof((array)[0])))

/* A polynomial with an even number of coefficients, highest power first. The odd and even
 * powers run as two chains, which halves the latency. */
INLINE double polynomial(const double *c, int count, double x)
{
    const double square = x * x;
    double odd = c[0], even = c[1];
    UNROLL
    for (int k = 2; k < count; k += 2) {
        odd = odd * square + c[k];
        even = even * square + c[k + 1];
    }
    return odd * x + even;
}

/* exp(-(high + low)) for a sum in [0, 706]. A caller may split the argument to keep its digits. */
INLINE double exp_negative(double high, double low)
{
    static const double taylor[] = {
        1.0 / 6227020800, 1.0 / 479001600, 1.0 / 39916800, 1.0 / 3628800, 1.0 / 362880,
        1.0 / 40320, 1.0 / 5040, 1.0 / 720, 1.0 / 120, 1.0 / 24, 1.0 / 6, 0.5, 1, 1};
    const double log2_high = 0x1.62e42fee00000p-1, log2_low = 0x1.a39ef35793c76p-33;

    /* Adding 1.5 * 2^52 rounds to an integer k and leaves it in the low bits. */
    const double shifted = 0x1.8p52 - high * 0x1.71547652b82fep0;
    const double k = shifted - 0x1.8p52;
    const double rest = (-high - k * log2_high) - k * log2_low - low;

    uint64_t bits;
    double power;
    memcpy(&bits, &shifted, sizeof bits);
    bits = (bits + 1023) << 52;
    memcpy(&power, &bits, sizeof power);
    return power * polynomial(taylor, LENGTH(taylor), rest);
}

/* log(1 + x) for x in [0, 1], as 2 atanh(x / (2 + x)). */
INLINE double log_one_plus(double x)
{
    static const double series[] = {
        1.0 / 31, 1.0 / 29, 1.0 / 27, 1.0 / 25, 1.0 / 23, 1.0 / 21, 1.0 / 19, 1.0 / 17,
        1.0 / 15, 1.0 / 13, 1.0 / 11, 1.0 / 9, 1.0 / 7, 1.0 / 5, 1.0 / 3, 1};
    const double s = x / (2 + x);
    return 2 * s * polynomial(series, LENGTH(series), s * s);
}

/* 1 / M(a) - a for a in [0, 40], M the Mills ratio. The Gaussian tail and its integral both
 * follow from it without cancellation. Fitted by scripts/fit_mills_ratio.py. */
INLINE double mills_remainder(double a)
{
    static const double fit[] = {
        7.226766309260148e-07, 1.9195376112956566e-06, -3.361615238263118e-06,
        -9.332523805475528e-06, 1.3184823432619781e-05, 1.733885220796789e-05,
        -4.838862363506469e-05, 1.842319811594174e-05, 0.00011120522249551991,
        -0.00023400792665939556, -4.487307371974851e-06, 0.0007590998861419835,
        -0.0010811846843370623, -0.0007877240717209794, 0.004398040879955121,
        -0.0040416621006414445, -0.00693359140343723, 0.022232418331957035,
        -0.014677291819601474, -0.04060626261745414, 0.11308979127621177, -0.08631347400416502,
        -0.18497224415247443, 0.7386350010141454, -1.4046037904528026, 1.8650396712584216};
    const double inverse = 1 / (a + 5);
    return inverse * polynomial(fit, LENGTH(fit), (a - 5) * inverse);
}

#endif
