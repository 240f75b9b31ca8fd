"""Accelerated proximal gradient on a working set, with backtracking and restarts."""

from libc.math cimport sqrt
from libc.string cimport memcpy

from fastsvm._core.column cimport column_dot
from fastsvm._core.objective cimport (
    RowLoss,
    add_past_gradient,
    clip,
    evaluate,
    multiply,
    past_curvature,
    soft_threshold,
    worst_violation,
)
from fastsvm._core.runtime cimport doubles, spend, zeros
from fastsvm._core.vector cimport simd


cdef Py_ssize_t fista(Restricted* f, double tol, Py_ssize_t budget, Arena* arena) except -1 nogil:
    """Step until no KKT violation exceeds `tol`, and return the steps taken.

    Steps are measured on centred, scaled columns. `f.coef` holds the extrapolated point.
    """
    cdef RowLoss* loss = f.loss
    cdef Py_ssize_t steps, a, i, m = f.size, last = f.size - 1
    cdef double* centre = column_means(f, arena)
    cdef double* gradient = doubles(arena, m)
    cdef double* step = zeros(arena, m)
    cdef double* lag = zeros(arena, m)  # the extrapolated point less the last iterate
    cdef double* shift = doubles(arena, loss.n)
    cdef double* trial = doubles(arena, loss.n)
    cdef double lipschitz = 1, t = 1, work = 0, t_next, secant, bound, stiffness, agreement
    cdef double* slope = doubles(arena, loss.n)

    for steps in range(budget):
        for a in range(m):
            gradient[a] = column_dot(f.columns[a], loss.slope)
        add_past_gradient(f, f.coef, gradient)
        if worst_violation(f, gradient) <= tol:
            return steps

        memcpy(slope, loss.slope, loss.n * sizeof(double))
        lipschitz *= 0.9
        while True:
            step[last] = -gradient[last] / lipschitz if f.l1[last] == 0 else 0
            bound = lipschitz * step[last] * step[last]
            for a in range(last):
                stiffness = lipschitz * f.scale[a] * f.scale[a]
                step[a] = soft_threshold(
                    stiffness * f.coef[a] - gradient[a] + centre[a] * gradient[last], f.l1[a]
                ) / (stiffness + f.l2[a])
                step[a] = clip(step[a], f.box, a) - f.coef[a]
                step[last] -= centre[a] * step[a]
                bound += stiffness * step[a] * step[a]
            multiply(f, step, shift)
            for i in range(loss.n):
                trial[i] = loss.decision[i] + shift[i]
            evaluate(loss, trial)
            spend(&work, 3 * f.entries + 40 * loss.n)
            # The secant curvature along the step, from slopes: losses would cancel.
            secant = simd.dot(loss.n, loss.slope, shift) - simd.dot(loss.n, slope, shift)
            if not secant + past_curvature(f, step) > bound:
                break
            lipschitz *= 2

        agreement = 0
        for a in range(m):
            lag[a] += step[a]
            agreement += f.scale[a] * f.scale[a] * step[a] * lag[a]
        if agreement < 0:
            t = 1
        t_next = (1 + sqrt(1 + 4 * t * t)) / 2
        for a in range(m):
            f.coef[a] += step[a]
            lag[a] *= (t - 1) / t_next if f.coef[a] != 0 else 0
            if f.box:
                lag[a] = clip(f.coef[a] + lag[a], f.box, a) - f.coef[a]
            f.coef[a] = clip(f.coef[a] + lag[a], f.box, a)
        t = t_next
        multiply(f, f.coef, loss.decision)
        evaluate(loss, loss.decision)
    return budget


cdef double* column_means(Restricted* f, Arena* arena) except NULL nogil:
    """Over the rows and the past together; zeros if there is no intercept to absorb them."""
    cdef Py_ssize_t a, last = f.size - 1
    cdef double* mean = zeros(arena, f.size)
    if f.l1[last] == 0:
        for a in range(f.size):
            mean[a] = column_dot(f.columns[a], f.loss.weight)
            if f.past != NULL:
                mean[a] += f.past[last * f.size + a]
        for a in range(last if mean[last] > 0 else 0):
            mean[a] /= mean[last]
    return mean
