"""Changing a stream's matrices in place, all or nothing."""

from libc.math cimport INFINITY

from fastsvm._core.gram cimport Scratch, reserve_gram
from fastsvm._core.rows cimport Rows
from fastsvm._core.runtime cimport Arena, release


cdef class GramUpdate:
    """A promise to make the lower triangle of `gram` decay * gram + X'WX.

    All that could fail happens here, and nothing is changed until `commit`.
    """

    cdef Rows rows
    cdef const double[::1] weight
    cdef double[:, ::1] gram
    cdef double decay
    cdef Scratch scratch
    cdef Arena arena

    def __init__(self, double[:, ::1] gram, double decay, Rows rows, const double[::1] weight):
        if not (gram.shape[0] == gram.shape[1] == rows.n_features + 1
                and weight.shape[0] == rows.n_rows):
            raise ValueError("The update's arrays do not match the design.")
        self.gram, self.decay, self.rows, self.weight = gram, decay, rows, weight
        reserve_gram(&self.scratch, rows.columns, rows.n_features + 1, rows.n_rows, &self.arena)
        self.scratch.work = -INFINITY

    def __dealloc__(self):
        release(&self.arena)

    cdef int apply(self) except -1 nogil:
        cdef Py_ssize_t a, b
        cdef double decay = self.decay
        cdef double* line
        for a in range(self.gram.shape[0] if decay != 1 else 0):
            line = &self.gram[a, 0]
            for b in range(a + 1):
                line[b] *= decay
        return self.rows.accumulate(&self.weight[0], &self.gram[0, 0], &self.scratch)


def commit(list updates, dict attributes, name, value):
    """Apply the updates and set `attributes[name]`. No Python code runs between them, so no
    exception can, Ctrl-C included."""
    cdef GramUpdate update
    for update in updates:
        with nogil:
            update.apply()
    attributes[name] = value
