from fastsvm._core.objective cimport Restricted
from fastsvm._core.runtime cimport Arena


# Newton's quadratic model of the objective, and the step that minimises it.
cdef struct Model:
    Restricted* f
    Arena* arena
    double* gradient
    double* coupling  # the Hessian's column for the intercept
    double* diagonal
    double damping  # times scale^2, added to the diagonal
    double* hessian  # NULL until it is worth forming
    bint formed  # whether `hessian` is in use
    double passes  # epochs spent on the rows so far
    double* step
    double* shift  # what the step adds to each decision value
    double work

    # With the intercept eliminated:
    double* centre
    double* pivot
    double* slope
    double intercept_slope


cdef int prepare(Model* model, Restricted* f, Arena* arena) except -1 nogil
cdef int minimise(Model* model, double tol) except -1 nogil
