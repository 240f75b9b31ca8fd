from fastsvm._core.quadratic cimport Model


cdef int minimise(Model* model, double tol) except -1 nogil
