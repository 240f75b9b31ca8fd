"""Building Newton's quadratic model of the objective on a working set.

Most rows lie far from the margin and have next to no curvature. The model leaves them out of its
Hessian, except for the diagonal. They stay in its gradient, so the solution is exact.
Among nearly collinear columns that diagonal shortens the steps, so a slow search keeps all rows.
"""

from libc.math cimport fabs, sqrt
from libc.stdint cimport int32_t
from libc.string cimport memcpy, memset

from fastsvm._core.column cimport column_dot, column_profile
from fastsvm._core.gram cimport add_column_gram, all_dense, mirror
from fastsvm._core.objective cimport RowLoss, add_past_gradient
from fastsvm._core.runtime cimport allocate, doubles, indices, zeros
from fastsvm._core.thin cimport thin_dense, thin_sparse

cdef enum:
    WORTH_THINNING = 500  # rows
    ROWS_PER_FEATURE = 4  # with fewer left, fainter rows are needed to pin the step down
    LENGTHS = 64  # of sparse columns, that are told apart

# Shares of the mean curvature, below which a row is left out. The first is for sparse columns, if
# it leaves enough rows.
cdef double FAINT = 0.2
cdef double VERY_FAINT = 0.02


cdef int prepare(Quadratic* model, Restricted* f, Arena* arena) except -1 nogil:
    cdef Py_ssize_t m = f.size, n = f.loss.n, cells = <Py_ssize_t>f.entries + 3 * m
    cdef double* block = zeros(arena, 9 * m + 3 * n)
    model[0] = Quadratic(
        f=f, arena=arena, gradient=block, weight=block + m, root=block + m + n,
        omitted=block + m + 2 * n, coupling=block + 2 * (m + n), diagonal=block + 3 * m + 2 * n,
        centre=block + 4 * m + 2 * n, ridge=block + 5 * m + 2 * n, pivot=block + 6 * m + 2 * n,
        step=block + 7 * m + 2 * n, slope=block + 8 * m + 2 * n, shift=block + 9 * m + 2 * n,
        columns=<Thin*>allocate(arena, m * sizeof(Thin)), order=indices(arena, 2 * m + n),
        image=<float*>allocate(arena, (2 * n + 1) * sizeof(float)),
        kept=NULL, depth=0, moving=0, damping=0, hessian=NULL, formed=False, passes=0,
        history=History(NULL, 2 * m, 0), work=0, intercept_slope=0, keeps_faint_rows=False,
    )
    model.kept = model.order + 2 * m
    model.columns[0].values = <float*>allocate(arena, cells * sizeof(float))
    model.columns[0].rows = NULL
    if not all_dense(f.columns, m):
        model.columns[0].rows = <int32_t*>allocate(arena, cells * sizeof(int32_t))
    return 0


cdef void expand(Quadratic* model) noexcept nogil:
    """The gradient, and the parts of the Hessian that coordinate descent needs, in one pass."""
    cdef Restricted* f = model.f
    cdef Py_ssize_t a, m = f.size
    cdef double[4] sums
    drop_faint_rows(model)
    for a in range(m):
        column_profile(f.columns[a], f.loss.slope, model.weight, f.loss.curvature, sums)
        model.gradient[a], model.coupling[a], model.diagonal[a] = sums[0], sums[1], sums[2]
        model.omitted[a] = max(sums[3] - sums[2], 0)
        if f.past != NULL:
            model.coupling[a] += f.past[(m - 1) * m + a]
            model.diagonal[a] += f.past[a * m + a]
    add_past_gradient(f, f.coef, model.gradient)


cdef void drop_faint_rows(Quadratic* model) noexcept nogil:
    cdef RowLoss* loss = model.f.loss
    cdef Py_ssize_t i, kept = 0
    cdef double mean, floor = 0
    if loss.n > WORTH_THINNING and not model.keeps_faint_rows:
        mean = column_dot(model.f.columns[model.f.size - 1], loss.curvature) / loss.n
        for i in range(loss.n if model.columns[0].rows else 0):
            kept += loss.curvature[i] > FAINT * mean
        floor = mean * (FAINT if kept >= ROWS_PER_FEATURE * model.f.size else VERY_FAINT)
    for i in range(loss.n):
        model.weight[i] = loss.curvature[i] * (loss.curvature[i] > floor)


cdef void thin_columns(Quadratic* model) noexcept nogil:
    """Copy the columns that may move. One at zero whose KKT condition holds waits for the next
    model."""
    cdef Restricted* f = model.f
    cdef Py_ssize_t a, i, n = f.loss.n
    cdef Thin room = model.columns[0]
    model.depth = model.moving = 0
    for i in range(n):
        model.kept[model.depth], model.root[model.depth] = i, sqrt(model.weight[i])
        model.depth += room.rows != NULL or model.weight[i] > 0
    for a in range(f.size - 1):
        model.columns[a] = Thin(room.values, room.rows, model.depth)
        if f.coef[a] == 0 and not fabs(model.gradient[a]) > f.l1[a]:
            continue
        if room.rows == NULL:
            thin_dense(f.columns[a], 1 / f.scale[a], model.kept, model.root, &model.columns[a])
        else:
            thin_sparse(f.columns[a], 1 / f.scale[a], model.root, n, &model.columns[a])
            room.rows += model.columns[a].size
        room.values += model.columns[a].size
        model.order[model.moving] = a
        model.moving += 1
    if room.rows != NULL:
        order_by_length(model)


cdef void order_by_length(Quadratic* model) noexcept nogil:
    """Longest first, so that the processor can foresee where each column's loops end."""
    cdef Py_ssize_t[LENGTHS + 1] start
    cdef Py_ssize_t k, rank
    cdef Py_ssize_t* listed = model.order + model.f.size
    memcpy(listed, model.order, model.moving * sizeof(Py_ssize_t))
    memset(start, 0, sizeof(start))
    for k in range(model.moving):
        start[1 + length_rank(model.columns[listed[k]])] += 1
    for rank in range(LENGTHS):
        start[rank + 1] += start[rank]
    for k in range(model.moving):
        rank = length_rank(model.columns[listed[k]])
        model.order[start[rank]] = listed[k]
        start[rank] += 1


cdef inline Py_ssize_t length_rank(Thin x) noexcept nogil:
    return max(LENGTHS - 1 - x.size // 4, 0)


cdef int form_hessian(Quadratic* model) except -1 nogil:
    cdef Restricted* f = model.f
    cdef Py_ssize_t m = f.size
    model.formed = True
    if f.loss.n == 0 and f.past != NULL:
        model.hessian = f.past
        return 0
    if model.hessian == NULL:
        model.hessian = doubles(model.arena, m * m)
    if f.past != NULL:
        memcpy(model.hessian, f.past, m * m * sizeof(double))
    else:
        memset(model.hessian, 0, m * m * sizeof(double))
    add_column_gram(f.columns, m, f.loss.n, model.weight, model.hessian)
    mirror(m, model.hessian)
    return 0
