from fastsvm._core.quadratic cimport Model


cdef int minimise(Model* model, double tol, Py_ssize_t epochs) except -1 nogil
