"""Print the polynomial behind the Gaussian tail in ``_core/simd/elementary.h``.

With M the Mills ratio, (a + 5) (1 / M(a) - a) is smooth in t = (a - 5) / (a + 5),
which maps [0, 40] to [-1, 7/9]. Needs mpmath.
"""

import mpmath as mp

mp.mp.dps = 60


def remainder(t):
    a = 5 * (1 + t) / (1 - t)
    return (a + 5) * (mp.npdf(a) / mp.ncdf(-a) - a)


if __name__ == "__main__":
    coefficients, error = mp.chebyfit(remainder, [-1, mp.mpf(7) / 9], 26, error=True)
    print(", ".join(repr(float(c)) for c in coefficients))
    print("largest error:", mp.nstr(error, 3))
