# Anderson extrapolation: the mixture of recent iterates whose changes cancel best.

from libc.string cimport memcpy
from scipy.linalg.cython_lapack cimport dposv

from fastsvm._core.vector cimport simd


cdef enum:
    DEPTH = 5  # changes that are mixed


cdef struct History:
    double* states  # DEPTH + 1 lines, `stride` apart, and three more as scratch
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

    Changes are measured on the first `free` entries, which are at most half. The others
    must be affine in those.
    """
    cdef double[DEPTH * DEPTH] gram
    cdef double[DEPTH] share
    cdef const double* changes[DEPTH]
    cdef double* weighted = history.states + (DEPTH + 1) * history.stride
    cdef const double* lines[DEPTH]
    cdef Py_ssize_t a, i
    cdef int depth = DEPTH, one = 1, failed = 0
    cdef double total = 0
    for i in range(DEPTH):
        lines[i], share[i] = history.states + (i + 1) * history.stride, 1
        changes[i] = weighted + (i + 1) * free
        for a in range(free):
            weighted[(i + 1) * free + a] = lines[i][a] - lines[i][a - history.stride]
            weighted[a] = metric[a] * changes[i][a]
        simd.dots(free, i + 1, changes, weighted, gram + i * DEPTH)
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
