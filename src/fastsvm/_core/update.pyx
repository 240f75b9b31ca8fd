"""Changing a stream's matrices in place, all or nothing."""

cimport numpy as cnp
from libc.math cimport INFINITY

from fastsvm._core.buffers cimport read
from fastsvm._core.gram cimport Scratch, reserve_gram
from fastsvm._core.rows cimport Rows
from fastsvm._core.runtime cimport Arena, release

cnp.import_array()


cdef class GramUpdate:
    """A promise to make the lower triangle of `gram` decay * gram + X'WX.

    All that could fail happens here, and nothing is changed until `commit`.
    """

    cdef Rows rows
    cdef object arrays
    cdef const double* weight
    cdef double* gram
    cdef double decay
    cdef Scratch scratch
    cdef Arena arena

    def __init__(self, gram, double decay, Rows rows, weight):
        cdef Py_ssize_t size = rows.n_features + 1
        self.gram, self.weight = <double*>read(gram, size * size), read(weight, rows.n_rows)
        if not cnp.PyArray_ISWRITEABLE(<cnp.ndarray>gram):
            raise ValueError("The matrix is read-only.")
        self.arrays, self.decay, self.rows = (gram, weight), decay, rows
        reserve_gram(&self.scratch, rows.columns, size, rows.n_rows, &self.arena)
        self.scratch.work = -INFINITY

    def __dealloc__(self):
        release(&self.arena)

    cdef int apply(self) except -1 nogil:
        cdef Py_ssize_t a, b, size = self.rows.n_features + 1
        cdef double decay = self.decay
        cdef double* line
        for a in range(size if decay != 1 else 0):
            line = self.gram + a * size
            for b in range(a + 1):
                line[b] *= decay
        return self.rows.accumulate(self.weight, self.gram, &self.scratch)


def commit(list updates, dict attributes, name, value):
    """Apply the updates and set `attributes[name]`. No Python code runs between them, so no
    exception can, Ctrl-C included."""
    cdef GramUpdate update
    for update in updates:
        with nogil:
            update.apply()
    attributes[name] = value
