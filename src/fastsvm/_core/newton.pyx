"""Damped proximal Newton on a working set."""

from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy

from fastsvm._core.descent cimport minimise
from fastsvm._core.objective cimport (
    RowLoss,
    clip,
    evaluate,
    past_curvature,
    penalty_change,
    worst_violation,
)
from fastsvm._core.quadratic cimport Quadratic, expand, prepare
from fastsvm._core.runtime cimport doubles, spend
from fastsvm._core.vector cimport simd

cdef enum:
    MAX_EPOCHS = 500  # an unfinished step still descends
    SLOW = 8  # steps, after which the search counts as slow

cdef double ARMIJO = 1e-3
cdef double ROUNDING = 1e-14  # a relative change in the loss this small cannot be told from none
cdef double REUSE = 0.3  # a formed Hessian is kept while each step cuts the violation to this share


cdef Py_ssize_t newton(Restricted* f, double tol, Py_ssize_t budget, Arena* arena) except -1 nogil:
    """Step until no KKT violation exceeds `tol`, or none can be made. Returns the steps taken.

    Far from the margin the curvature underflows, so the Hessian is damped. The damping is
    proportional to the violation, which makes it vanish as the solution nears.
    """
    cdef Quadratic model
    cdef double* trial = doubles(arena, f.loss.n)
    cdef double worst, length, previous = INFINITY, caution = 1
    cdef Py_ssize_t steps
    prepare(&model, f, arena)
    for steps in range(budget):
        model.keeps_faint_rows = steps >= SLOW
        expand(&model)
        worst = worst_violation(f, model.gradient)
        if worst <= tol:
            return steps
        if worst > REUSE * previous:
            model.formed = False
        previous = worst
        model.damping = max(caution * min(worst, 1), 1e-12)
        minimise(&model, max(0.3 * tol, worst * min(0.2, sqrt(worst))), MAX_EPOCHS)
        length = line_search(&model, trial)
        if length == 0:
            return steps
        caution = caution / 3 if length == 1 else min(2 * caution / length, 1e6)
        spend(&model.work, 2 * f.entries + 20 * f.loss.n)
    return budget


cdef double line_search(Quadratic* model, double* trial) noexcept nogil:
    """Take the longest of the steps 1, 1/2, ... that descends enough, and return it, or 0."""
    cdef Restricted* f = model.f
    cdef RowLoss* loss = f.loss
    cdef Py_ssize_t a, i
    cdef double start = loss.value, length = 1, penalty, change
    cdef double slope = simd.dot(f.size, model.gradient, model.step)
    cdef double past_slope = slope - simd.dot(loss.n, loss.slope, model.shift)
    cdef double bend = past_curvature(f, model.step)
    while length > 1e-10:
        for i in range(loss.n):
            trial[i] = loss.decision[i] + length * model.shift[i]
        evaluate(loss, trial)
        penalty = 0
        for a in range(f.size):
            penalty += penalty_change(f.coef[a], length * model.step[a], f.l1[a], f.l2[a])
        if length == 1 and not slope + penalty < 0:
            break
        change = loss.value - start + length * (past_slope + length * bend / 2) + penalty
        if change <= ARMIJO * (length * slope + penalty) + ROUNDING * start:
            memcpy(loss.decision, trial, loss.n * sizeof(double))
            for a in range(f.size):
                f.coef[a] = clip(f.coef[a] + length * model.step[a], f.box, a)
            return length
        length /= 2
    evaluate(loss, loss.decision)
    return 0
