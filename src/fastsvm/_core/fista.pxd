from fastsvm._core.objective cimport Restricted
from fastsvm._core.runtime cimport Arena


cdef Py_ssize_t fista(Restricted* f, double tol, Py_ssize_t budget, Arena* arena) except -1 nogil
