"""The features of a row, from its cells. Tables and records both run this.

A cell is a number, NaN for a gap, or a level's place, which is -1 for the reference. A factor turns
one cell into a short sparse vector, and a term's features are the products of its factors' entries.
"""

from libc.math cimport isnan, log, log1p

from fastsvm._core.runtime cimport allocate, doubles, release, spend

import numpy as np

cdef enum:
    DEGREE = 3


cdef class Products:
    def __init__(self, products, Py_ssize_t fields, Py_ssize_t width):
        """Each product is its first feature and its factors. Each of those is a Kind, a field, a
        width, a fill and knots. All is checked here, and trusted from then on."""
        cdef CompiledProduct* product
        self.fields, self.width = fields, width
        self.products = <CompiledProduct*>allocate(
            &self.arena, len(products) * sizeof(CompiledProduct)
        )
        for start, factors in products:
            product, size, most = &self.products[self.count], 1, 1
            product.start, product.size = start, len(factors)
            product.factors = <Factor*>allocate(&self.arena, len(factors) * sizeof(Factor))
            for place, (kind, field, own, fill, knots) in enumerate(factors):
                if not (0 <= field < fields and own >= (kind < SPLINE)):
                    raise ValueError("A factor does not fit the fields.")
                product.factors[place] = Factor(kind, field, own, fill, NULL)
                if kind == SPLINE and own:
                    set_knots(&product.factors[place], knots, &self.arena)
                size, most = size * own, most * min(own, DEGREE + 1 if kind == SPLINE else 1)
            if not (factors and 0 <= start <= start + size <= width):
                raise ValueError("A term does not fit the features.")
            if size:
                self.count, self.entries = self.count + 1, self.entries + most
                self.room = max(self.room, most)

    def __dealloc__(self):
        release(&self.arena)

    def fill(self, const double[::1, :] cells, double[:, :] out):
        """Write the nonzero features into a matrix."""
        cdef Py_ssize_t k, i, e, count = cells.shape[0], step = cells.strides[1] // sizeof(double)
        cdef Py_ssize_t[::1] index = np.empty(self.room + 1, np.intp)
        cdef double[::1] value = np.empty(self.room + 1)
        cdef double work = 0
        if not (cells.shape[1] == self.fields and out.shape[0] == count):
            raise ValueError("The cells do not match the fields.")
        if out.shape[1] != self.width:
            raise ValueError("The matrix does not match the features.")
        with nogil:
            for k in range(self.count if count else 0):
                for i in range(count):
                    for e in range(self.evaluate(k, &cells[i, 0], step, &index[0], &value[0])):
                        out[i, index[e]] = value[e]
                spend(&work, 20.0 * count)

    def nonzeros(self, const double[::1, :] cells):
        """Their values, rows and features."""
        cdef Py_ssize_t k, i, e, count = cells.shape[0], step = cells.strides[1] // sizeof(double)
        cdef Py_ssize_t own, size = 0, most = count * self.entries
        arrays = np.empty(most), np.empty(most, np.intp), np.empty(most, np.intp)
        cdef double[::1] value = arrays[0]
        cdef Py_ssize_t[::1] row = arrays[1], index = arrays[2]
        cdef double work = 0
        if cells.shape[1] != self.fields:
            raise ValueError("The cells do not match the fields.")
        with nogil:
            for k in range(self.count if count else 0):
                for i in range(count):
                    own = self.evaluate(k, &cells[i, 0], step, &index[size], &value[size])
                    for e in range(own):
                        row[size + e] = i
                    size += own
                spend(&work, 20.0 * count)
        return tuple([array[:size] for array in arrays])

    cdef Py_ssize_t evaluate(
        self, Py_ssize_t k, const double* cells, Py_ssize_t step, Py_ssize_t* index, double* value
    ) noexcept nogil:
        """The entries of the k-th product, and their number. The first factor varies fastest."""
        cdef Py_ssize_t f, a, b, own, first = 0, size = 1, stride = 1
        cdef double[DEGREE + 1] values
        cdef Factor* factor
        index[0], value[0] = self.products[k].start, 1
        for f in range(self.products[k].size):
            factor = &self.products[k].factors[f]
            own = entries_of(factor, cells[factor.field * step], &first, values)
            for b in range(own - 1, -1, -1):
                for a in range(size):
                    index[b * size + a] = index[a] + (first + b) * stride
                    value[b * size + a] = value[a] * values[b]
            size, stride = size * own, stride * factor.width
        return size


cdef int set_knots(Factor* factor, knots, Arena* arena) except -1:
    """`knots` has each end once."""
    cdef Py_ssize_t a, last = len(knots) - 1
    if not (last > 0 and factor.width == last + DEGREE - 1 and list(knots) == sorted(knots)):
        raise ValueError("A spline does not fit its knots.")
    factor.knots = doubles(arena, last + 1 + 2 * DEGREE)
    for a in range(last + 1 + 2 * DEGREE):
        factor.knots[a] = knots[min(max(a - DEGREE, 0), last)]
    return 0


cdef inline Py_ssize_t entries_of(
    Factor* factor, double x, Py_ssize_t* first, double* values
) noexcept nogil:
    """How many there are. They follow one another from `first`."""
    first[0], values[0] = 0, 1
    if factor.kind == GAP:
        return isnan(x)
    if factor.kind == LEVELS or factor.kind == ALL_LEVELS:
        x += factor.kind == ALL_LEVELS
        if not 0 <= x < factor.width:
            return 0
        first[0] = <Py_ssize_t>x
        return 1
    x = factor.fill if isnan(x) else x
    if factor.kind == SPLINE:
        return spline(factor, x, first, values)
    if factor.kind == VALUE or factor.kind == SQUARE:
        values[0] = x if factor.kind == VALUE else x * x
    else:
        values[0] = log(x) if factor.kind == LOG else log1p(x)
    return values[0] != 0


cdef Py_ssize_t spline(Factor* factor, double x, Py_ssize_t* first, double* values) noexcept nogil:
    """The cubic B-splines that are not zero at x, by Cox and de Boor's recursion. Beyond the knots
    they keep their values at the end. The first of all is left out, as the intercept spans it."""
    cdef const double* t = factor.knots
    cdef Py_ssize_t d, r, span = DEGREE
    cdef double carried, share
    x = min(max(x, t[0]), t[factor.width + 1])
    while span < factor.width and x >= t[span + 1]:
        span += 1
    for d in range(1, DEGREE + 1):
        carried = 0
        for r in range(d):
            share = values[r] / (t[span + r + 1] - t[span + r + 1 - d])
            values[r] = carried + (t[span + r + 1] - x) * share
            carried = (x - t[span + r + 1 - d]) * share
        values[d] = carried
    if span > DEGREE:
        first[0] = span - DEGREE - 1
        return DEGREE + 1
    for r in range(DEGREE):
        values[r] = values[r + 1]
    return DEGREE
