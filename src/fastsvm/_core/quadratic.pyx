"""Building Newton's quadratic model of the objective on a working set.

Most rows lie far from the margin and have next to no curvature. A sparse model leaves them out of
its Hessian, though never out of its gradient, so the solution stays exact.
"""

from libc.stdint cimport int32_t
from libc.string cimport memcpy, memset

from fastsvm._core.column cimport column_dot, column_profile, column_thin
from fastsvm._core.gram cimport add_column_gram, mirror
from fastsvm._core.objective cimport Loss, add_past_gradient
from fastsvm._core.runtime cimport allocate, doubles, zeros

cdef enum:
    WORTH_THINNING = 500  # rows
    ROWS_PER_FEATURE = 4  # with fewer left, the faint rows are needed to pin the step down

cdef double FAINT = 0.2  # of the mean curvature


cdef int prepare(Model* model, Restricted* f, Arena* arena) except -1 nogil:
    cdef Py_ssize_t a, m = f.size, n = f.loss.n
    cdef double* block = zeros(arena, 9 * m + n)
    cdef double* values
    cdef int32_t* rows
    model[0] = Model(
        f=f, arena=arena, gradient=block, weight=f.loss.curvature, columns=f.columns,
        omitted=block + m, coupling=block + 2 * m, diagonal=block + 3 * m, damping=0, hessian=NULL,
        formed=False, passes=0, history=History(NULL, 2 * m + n, 0), work=0, centre=block + 4 * m,
        ridge=block + 5 * m, pivot=block + 6 * m, step=block + 7 * m, slope=block + 8 * m,
        shift=block + 9 * m, intercept_slope=0,
    )
    if f.columns[0].rows != NULL and n > ROWS_PER_FEATURE * m + WORTH_THINNING:
        model.weight = doubles(arena, n)
        model.columns = <Column*>allocate(arena, m * sizeof(Column))
        values = doubles(arena, <Py_ssize_t>f.entries)
        rows = <int32_t*>allocate(arena, <Py_ssize_t>f.entries * sizeof(int32_t))
        for a in range(m):
            model.columns[a] = f.columns[a]
            if f.columns[a].rows != NULL:
                model.columns[a] = Column(values, rows, 0)
                values, rows = values + f.columns[a].size, rows + f.columns[a].size
    return 0


cdef void expand(Model* model) noexcept nogil:
    """The gradient, and the parts of the Hessian that coordinate descent needs, in one pass."""
    cdef Restricted* f = model.f
    cdef Py_ssize_t a, m = f.size
    cdef double[3] sums
    if model.columns != f.columns:
        drop_faint_rows(model)
    for a in range(m):
        column_profile(f.columns[a], f.loss.slope, model.weight, sums)
        model.gradient[a], model.coupling[a], model.diagonal[a] = sums[0], sums[1], sums[2]
        if f.past != NULL:
            model.coupling[a] += f.past[(m - 1) * m + a]
            model.diagonal[a] += f.past[a * m + a]
    add_past_gradient(f, f.coef, model.gradient)


cdef void drop_faint_rows(Model* model) noexcept nogil:
    cdef Loss* loss = model.f.loss
    cdef Py_ssize_t i, kept = 0
    cdef double floor = FAINT / loss.n * column_dot(model.columns[model.f.size - 1], loss.curvature)
    for i in range(loss.n):
        model.weight[i] = loss.curvature[i] * (loss.curvature[i] > floor)
        kept += loss.curvature[i] > floor
    if kept < ROWS_PER_FEATURE * model.f.size:
        memcpy(model.weight, loss.curvature, loss.n * sizeof(double))


cdef void thin_columns(Model* model) noexcept nogil:
    """Leave the faint rows' entries out of the model's columns."""
    cdef Restricted* f = model.f
    cdef Py_ssize_t a
    for a in range(f.size - 1):
        model.omitted[a] = column_thin(
            f.columns[a], f.loss.curvature, model.weight, &model.columns[a]
        )


cdef int form_hessian(Model* model) except -1 nogil:
    cdef Restricted* f = model.f
    cdef Py_ssize_t m = f.size
    if model.hessian == NULL:
        model.hessian = doubles(model.arena, m * m)
    if f.past != NULL:
        memcpy(model.hessian, f.past, m * m * sizeof(double))
    else:
        memset(model.hessian, 0, m * m * sizeof(double))
    add_column_gram(model.columns, m, f.loss.n, model.weight, model.hessian)
    mirror(m, model.hessian)
    model.formed = True
    return 0
