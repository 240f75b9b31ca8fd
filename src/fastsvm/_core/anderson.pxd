# Anderson extrapolation: the mixture of recent iterates whose changes cancel best.

from libc.string cimport memcpy
from scipy.linalg.cython_lapack cimport dposv

from fastsvm._core.vector cimport simd


cdef enum:
    DEPTH = 5  # changes that are mixed


cdef struct History:
    double* states  # DEPTH + 1 lines, `stride` apart
    Py_ssize_t stride
    int count


cdef inline bint remember(History* history, const double* state, Py_ssize_t size) noexcept nogil:
    """Keep a copy of `state`, and tell whether that fills the history, which then starts anew."""
    memcpy(history.states + history.count * history.stride, state, size * sizeof(double))
    history.count = (history.count + 1) % (DEPTH + 1)
    return history.count == 0


cdef inline bint extrapolate(
    History* history, const double* metric, Py_ssize_t free, double* state, Py_ssize_t size
) noexcept nogil:
    """Mix a full history into `state`, or return False.

    Changes are measured on the first `free` entries. The others must be affine in those.
    """
    cdef double[DEPTH * DEPTH] gram
    cdef double[DEPTH] share, change
    cdef const double* lines[DEPTH]
    cdef Py_ssize_t a, i, j
    cdef int depth = DEPTH, one = 1, failed = 0
    cdef double total = 0
    for i in range(DEPTH):
        lines[i], share[i] = history.states + (i + 1) * history.stride, 1
        for j in range(DEPTH):
            gram[i * DEPTH + j] = 0
    for a in range(free):
        for i in range(DEPTH):
            change[i] = lines[i][a] - lines[i][a - history.stride]
            for j in range(i + 1):
                gram[i * DEPTH + j] += metric[a] * change[i] * change[j]
    for i in range(DEPTH):
        gram[i * DEPTH + i] *= 1 + 1e-10
    dposv("U", &depth, &one, gram, &depth, share, &depth, &failed)
    for i in range(DEPTH):
        total += share[i]
    if failed or not total > 0:
        return False
    for i in range(DEPTH):
        share[i] /= total
    simd.combine(size, DEPTH, share, lines, NULL, state)
    return True


cdef inline void retract(History* history, double* state, Py_ssize_t size) noexcept nogil:
    """Undo `extrapolate`."""
    memcpy(state, history.states + DEPTH * history.stride, size * sizeof(double))
