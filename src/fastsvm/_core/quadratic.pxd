from fastsvm._core.anderson cimport History
from fastsvm._core.column cimport Column
from fastsvm._core.objective cimport Restricted
from fastsvm._core.runtime cimport Arena


# Newton's quadratic model of the objective, and the step that minimises it.
cdef struct Model:
    Restricted* f
    Arena* arena
    double* gradient
    double* weight  # each row's curvature, or 0 if the model leaves the row out
    Column* columns  # without the entries of those rows
    double* omitted  # what those entries would add to the diagonal
    double* coupling  # the Hessian's column for the intercept
    double* diagonal
    double damping  # times scale^2, added to the diagonal
    double* hessian  # NULL until it is worth forming
    bint formed  # whether `hessian` is in use
    double passes  # epochs spent on the rows so far
    History history
    double* step  # followed in memory by `slope` and `shift`, which are affine in it
    double* shift  # what the step adds to each decision value
    double work

    # With the intercept eliminated:
    double* centre
    double* ridge  # all that is added to the diagonal
    double* pivot
    double* slope
    double intercept_slope


cdef int prepare(Model* model, Restricted* f, Arena* arena) except -1 nogil
cdef void expand(Model* model) noexcept nogil
cdef void thin_columns(Model* model) noexcept nogil
cdef int form_hessian(Model* model) except -1 nogil
