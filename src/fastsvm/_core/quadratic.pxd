from fastsvm._core.anderson cimport History
from fastsvm._core.objective cimport Restricted
from fastsvm._core.runtime cimport Arena
from fastsvm._core.thin cimport Thin


# Newton's quadratic model of the objective, and the step that minimises it.
cdef struct Quadratic:
    Restricted* f
    Arena* arena
    double* gradient
    double* weight  # each row's curvature, or 0 if the model leaves the row out
    bint keeps_faint_rows
    double* omitted  # what those rows would add to the diagonal
    Thin* columns  # for epochs on the rows
    Py_ssize_t depth  # of those columns
    Py_ssize_t* order  # in which those epochs visit the coordinates that may move
    Py_ssize_t moving  # how many they are
    double* root  # of the weights
    Py_ssize_t* kept  # the rows that have weight
    double* coupling  # the Hessian's column for the intercept
    double* diagonal
    double damping  # times scale^2, added to the diagonal
    double* hessian  # NULL until it is worth forming
    bint formed  # whether `hessian` is in use
    double passes  # epochs spent on the rows so far
    History history
    double* step  # followed in memory by `slope`, which is affine in it
    double* shift  # what the step adds to each decision value
    float* image  # the thin columns times the step, and room for a copy
    double work

    # With the intercept eliminated:
    double* centre
    double* ridge  # all that is added to the diagonal
    double* pivot
    double* slope
    double intercept_slope


cdef int prepare(Quadratic* model, Restricted* f, Arena* arena) except -1 nogil
cdef void expand(Quadratic* model) noexcept nogil
cdef void thin_columns(Quadratic* model) noexcept nogil
cdef int form_hessian(Quadratic* model) except -1 nogil
