from fastsvm._core.quadratic cimport Quadratic


cdef int minimise(Quadratic* model, double tol, Py_ssize_t epochs) except -1 nogil
