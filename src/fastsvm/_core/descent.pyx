"""Coordinate descent on Newton's model.

The intercept is eliminated exactly, which centres every column at its curvature-weighted mean
without touching it, so sparse columns stay sparse.

An epoch can read a thin copy of the rows, at a cost of their entries, or a formed Hessian, at
size^2. The rows are used until the epochs spent, and those that their rate of progress foretells,
cost as much as forming would. On a formed Hessian, slow progress likewise buys a Cholesky solve on
the support. Either way, Anderson extrapolation takes out the slowest directions.
"""

from libc.math cimport INFINITY, fabs, log
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dposv

from fastsvm._core.anderson cimport DEPTH, History, extrapolate, remember, retract
from fastsvm._core.objective cimport Restricted, clip, multiply, penalty_change, soft_threshold
from fastsvm._core.quadratic cimport form_hessian, thin_columns
from fastsvm._core.runtime cimport Arena, doubles, indices, release, spend
from fastsvm._core.thin cimport thin_axpy, thin_dot
from fastsvm._core.vector cimport simd

cdef enum:
    TINY = 32  # features
    MAX_FORMED = 4096


cdef int minimise(Quadratic* model, double tol, Py_ssize_t epochs) except -1 nogil:
    """Fill `step` and `shift`, stopping when no coordinate's KKT violation exceeds `tol`.

    Tells whether it got there within so many epochs.
    """
    cdef Restricted* f = model.f
    cdef Py_ssize_t epoch, last = f.size - 1, patience = 5 + f.size // 12
    cdef double price = forming_cost(model), worst = INFINITY, second = 0, ahead = 0
    memset(model.step, 0, f.size * sizeof(double))
    if not model.formed and model.passes < price:
        thin_columns(model)
        memset(model.image, 0, (model.depth + 1) * sizeof(float))
    eliminate_intercept(model)
    model.history.count = 0

    for epoch in range(1, epochs + 1):
        if not model.formed and model.passes + ahead >= price:
            form(model)
        if epoch > 2:
            accelerate(model)
        worst = sweep_hessian(model) if model.formed else sweep_rows(model)
        if worst <= tol:
            break
        if epoch == 2:
            second = worst
        elif epoch > 4 and worst < second:  # doubled, since the rate slows and more steps follow
            ahead = 2 * min((epoch - 2) * log(worst / tol) / log(second / worst), epochs)
        if model.formed and epoch % patience == 0:
            solve_on_support(model)
        spend(&model.work, f.size * f.size if model.formed else 2 * f.entries)

    if f.l1[last] == 0:
        model.step[last] = -model.intercept_slope / model.pivot[last]
    multiply(f, model.step, model.shift)
    return worst <= tol


cdef double forming_cost(Quadratic* model) noexcept nogil:
    """In epochs on the rows, as measured."""
    cdef Restricted* f = model.f
    if f.size > MAX_FORMED:
        return INFINITY
    if f.size <= TINY and (model.columns[0].rows == NULL or f.loss.n <= 8 * TINY):
        return 0  # a thin copy would take as long
    if model.columns[0].rows == NULL:
        return 3 + f.size / 14.0
    # On very sparse columns a formed epoch is the dearer one, so only the Cholesky solve can pay.
    cdef double solve = f.size * <double>f.size * f.size / (90 * f.entries)
    # It comes after `patience` formed epochs.
    cdef double wait = (5 + f.size / 12.0) * f.size * f.size / (8 * f.entries)
    return min(8 + f.size / 12.0, 10 + f.entries / f.loss.n) + solve + wait


cdef void eliminate_intercept(Quadratic* model) noexcept nogil:
    cdef Restricted* f = model.f
    cdef Py_ssize_t a, m = f.size, last = f.size - 1
    if model.formed:
        for a in range(m):
            model.coupling[a] = model.hessian[last * m + a]
            model.diagonal[a] = model.hessian[a * m + a]
    model.pivot[last] = model.diagonal[last] + model.damping
    for a in range(last):
        model.centre[a] = model.coupling[a] / model.pivot[last] if f.l1[last] == 0 else 0
        model.ridge[a] = model.damping * f.scale[a] * f.scale[a] + model.omitted[a]
        model.pivot[a] = max(model.diagonal[a] - model.centre[a] * model.coupling[a], 0)
        model.pivot[a] += model.ridge[a]
    memcpy(model.slope, model.gradient, m * sizeof(double))
    model.intercept_slope = model.gradient[last]


cdef int form(Quadratic* model) except -1 nogil:
    """Form the Hessian, keeping the step taken so far."""
    cdef Restricted* f = model.f
    cdef Py_ssize_t a, m = f.size
    cdef double step
    form_hessian(model)
    model.history.count = 0
    eliminate_intercept(model)
    for a in range(m - 1):
        step, model.step[a] = model.step[a], 0
        move(model, a, step)
    return 0


cdef inline double partial(Quadratic* model, Py_ssize_t a) noexcept nogil:
    """The model's derivative in one coordinate at the current step, but for the thin rows' part."""
    return model.slope[a] + model.ridge[a] * model.step[a] - model.centre[a] * model.intercept_slope


cdef inline void move(Quadratic* model, Py_ssize_t a, double target) noexcept nogil:
    """Set one coordinate of the step, on a formed Hessian."""
    cdef Py_ssize_t m = model.f.size
    cdef double change = target - model.step[a]
    if change != 0:
        model.step[a] = target
        model.intercept_slope += change * model.coupling[a]
        simd.axpy(m, change, model.hessian + a * m, model.slope)


cdef inline double best_value(
    const Restricted* f, Py_ssize_t a, double old, double slope, double pivot
) noexcept nogil:
    """Of one coefficient, given the model's derivatives at its `old` value."""
    return clip(soft_threshold(pivot * old - slope, f.l1[a]) * (1 / (pivot + f.l2[a])), f.box, a)


cdef double sweep_hessian(Quadratic* model) noexcept nogil:
    """One epoch. Returns the largest violation that it corrected."""
    cdef Restricted* f = model.f
    cdef Py_ssize_t a
    cdef double old, new, worst = 0
    for a in range(f.size - 1):
        old = f.coef[a] + model.step[a]
        new = best_value(f, a, old, partial(model, a), model.pivot[a])
        if new != old:
            move(model, a, new - f.coef[a])
            worst = max(worst, fabs(new - old) * (model.pivot[a] + f.l2[a]) / f.scale[a])
    return worst


cdef double sweep_rows(Quadratic* shared) noexcept nogil:
    """The same on the thin columns. Local copies let the compiler keep the fields in registers."""
    cdef Quadratic model = shared[0]
    cdef Restricted f = shared.f[0]
    cdef Py_ssize_t a, k
    cdef double old, slope, change, worst = 0
    for k in range(model.moving):
        a = model.order[k]
        old = f.coef[a] + model.step[a]
        slope = partial(&model, a) + f.scale[a] * thin_dot(model.columns[a], model.image)
        model.step[a] = best_value(&f, a, old, slope, model.pivot[a]) - f.coef[a]
        change = f.coef[a] + model.step[a] - old
        if change != 0:
            thin_axpy(model.columns[a], <float>(change * f.scale[a]), model.image)
            model.intercept_slope += change * model.coupling[a]
            worst = max(worst, fabs(change) * (model.pivot[a] + f.l2[a]) / f.scale[a])
            if f.past != NULL:
                simd.axpy(f.size, change, f.past + a * f.size, model.slope)
    shared.intercept_slope, shared.passes = model.intercept_slope, model.passes + 1
    return worst


cdef int accelerate(Quadratic* model) except -1 nogil:
    """Every few epochs, jump to an extrapolated step if it is better."""
    cdef Restricted* f = model.f
    cdef History* history = &model.history
    cdef Py_ssize_t a, k, last = f.size - 1, size = 2 * f.size
    cdef size_t length = 0 if model.formed else model.depth * sizeof(float)
    cdef float* spare = model.image + model.depth + 1
    cdef double before, intercept_slope = model.intercept_slope
    if history.states == NULL:
        history.states = doubles(model.arena, (DEPTH + 4) * history.stride)
    if not remember(history, model.step, size):
        return 0
    before = value(model)
    if not extrapolate(history, model.pivot, last, model.step, size):
        return 0
    model.intercept_slope = model.gradient[last] + simd.dot(last, model.coupling, model.step)
    memcpy(spare, model.image, length)
    memset(model.image, 0, length)
    for k in range(model.moving if length else 0):
        a = model.order[k]
        thin_axpy(model.columns[a], <float>(model.step[a] * f.scale[a]), model.image)
    if not value(model) < before:
        memcpy(model.image, spare, length)
        retract(history, model.step, size)
        model.intercept_slope = intercept_slope
    return 0


cdef double value(Quadratic* model) noexcept nogil:
    """The penalised model at the current step, up to a constant."""
    cdef Restricted* f = model.f
    cdef Py_ssize_t a, last = f.size - 1
    cdef double step, twice = 0
    if not model.formed:
        twice += simd.rough_dot(model.depth, model.image, model.image)
    if f.l1[last] == 0:
        twice -= model.intercept_slope * model.intercept_slope / model.pivot[last]
    for a in range(last):
        step = model.step[a]
        if f.box and clip(f.coef[a] + step, f.box, a) != f.coef[a] + step:
            return INFINITY
        twice += step * (model.gradient[a] + model.slope[a] + model.ridge[a] * step)
        twice += 2 * penalty_change(f.coef[a], step, f.l1[a], f.l2[a])
    return twice / 2


cdef int solve_on_support(Quadratic* model) except -1 nogil:
    """Jump towards the minimiser that has the present signs, stopping coordinates at zero
    and at their bounds."""
    cdef Restricted* f = model.f
    cdef Arena arena = Arena(NULL)
    cdef Py_ssize_t a, b, i, j, m = f.size
    cdef int k = 0, one = 1, failed = 0
    cdef double length = 1, change, coef
    cdef Py_ssize_t* support
    cdef double* matrix
    cdef double* factor
    cdef double* slope
    cdef double* direction
    cdef double* trial
    try:
        support = indices(&arena, m)
        for a in range(m - 1):
            coef = f.coef[a] + model.step[a]
            if coef != 0 and not (f.box and (coef <= f.box[2 * a] or coef >= f.box[2 * a + 1])):
                support[k] = a
                k += 1
        if k == 0:
            return 0
        matrix = doubles(&arena, (2 * k + 3) * k)
        factor, slope = matrix + k * k, matrix + 2 * k * k
        direction, trial = slope + k, slope + 2 * k
        for i in range(k):
            a = support[i]
            for j in range(k):
                b = support[j]
                matrix[i * k + j] = model.hessian[a * m + b] - model.centre[a] * model.coupling[b]
            matrix[i * k + i] = model.pivot[a]
            coef = f.coef[a] + model.step[a]
            slope[i] = partial(model, a)
            direction[i] = -slope[i] - f.l2[a] * coef - (f.l1[a] if coef > 0 else -f.l1[a])
        memcpy(factor, matrix, k * k * sizeof(double))
        for i in range(k):
            factor[i * k + i] += f.l2[support[i]]
        dposv("L", &k, &one, factor, &k, direction, &k, &failed)

        while not failed and length > 1e-9:
            for i in range(k):
                coef = f.coef[support[i]] + model.step[support[i]]
                trial[i] = length * direction[i]
                if coef * (coef + trial[i]) < 0 and f.l1[support[i]] > 0:
                    trial[i] = -coef
                if f.box:
                    trial[i] = clip(coef + trial[i], f.box, support[i]) - coef
            change = 0
            for i in range(k):
                a = support[i]
                change += trial[i] * (slope[i] + simd.dot(k, matrix + i * k, trial) / 2)
                change += penalty_change(f.coef[a] + model.step[a], trial[i], f.l1[a], f.l2[a])
            if change < 0:
                for i in range(k):
                    a = support[i]
                    move(model, a, (f.coef[a] + model.step[a] + trial[i]) - f.coef[a])
                break
            length /= 2
    finally:
        release(&arena)
    return 0
