/* Each smoothing kernel at a distance a >= 0 from its centre. Symmetry gives the other side. */
#ifndef FASTSVM_SMOOTHERS_H
#define FASTSVM_SMOOTHERS_H

#include "elementary.h"

typedef struct {
    double density; /* K(a) */
    double mass;    /* the integral of K beyond a */
    double excess;  /* the integral of that mass beyond a: what smoothing adds to the hinge */
} Tail;

/* Tails are cut to zero just before they turn subnormal, which is slow. */
INLINE Tail gaussian_tail(double distance)
{
    const double a = distance > 37 ? 37 : distance;
    const double head = (a + 0x1p32) - 0x1p32; /* 26 bits at most, so its square is exact */
    const double bell = exp_negative(0.5 * head * head, 0.5 * (a - head) * (a + head));
    const double density = distance > 37 ? 0 : 0.3989422804014327 * bell;
    const double remainder = mills_remainder(a);
    const double mass = density / (a + remainder);
    return (Tail){density, mass, mass * remainder};
}

INLINE Tail logistic_tail(double distance)
{
    const double decay = exp_negative(distance > 700 ? 700 : distance, 0);
    const double odds = distance > 700 ? 0 : decay;
    const double rest = 1 / (1 + odds);
    return (Tail){odds * rest * rest, odds * rest, log_one_plus(odds)};
}

INLINE Tail uniform_tail(double distance)
{
    const double left = distance > 1 ? 0 : 1 - distance;
    return (Tail){distance > 1 ? 0 : 0.5, 0.5 * left, 0.25 * left * left};
}

INLINE Tail epanechnikov_tail(double distance)
{
    const double left = distance > 1 ? 0 : 1 - distance;
    return (Tail){0.75 * left * (2 - left), 0.25 * left * left * (3 - left),
                  0.0625 * left * left * left * (4 - left)};
}

#endif
