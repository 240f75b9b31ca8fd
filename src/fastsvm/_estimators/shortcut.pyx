"""The commonest small update, in a straight line: one plain row, between two moves of the point.

The general update spends four fifths of such a call in Python, passing from one compiled step to
the next. This takes the same steps to the same state, and declines every other case.
"""

cimport numpy as cnp
from cpython.tuple cimport PyTuple_GET_ITEM

from fastsvm._core.buffers cimport is_plain

import numpy as np

from fastsvm._core.arrays import NonFiniteError
from fastsvm._core.moments import are_parted, measure, merge, scales, strays
from fastsvm._core.dense import RowMajor
from fastsvm._core.solver import Solver, elastic_net
from fastsvm._core.terms import add_rows, brace, evaluate, spread
from fastsvm._core.update import GramUpdate, commit
from fastsvm._debiasing.methods import method_of
from fastsvm._fitting.constants import CONSTANTS
from fastsvm._fitting.penalty import rule_alpha
from fastsvm._fitting.problem import rule_bandwidth
from fastsvm._inputs.tables import as_vector
from fastsvm._streaming.stream import Stream

cnp.import_array()

cdef enum:
    UNTHREADED = 128  # features, too few for BLAS to use threads on, so that it needs no limit

cdef object ONE = np.ones(1), new = tuple.__new__
cdef tuple SIGNS = (-ONE, ONE)


cdef inline like(record, tuple fields):
    """A named tuple of the same type."""
    return new(type(record), fields)


cdef inline item(record, Py_ssize_t place):
    return <object>PyTuple_GET_ITEM(record, place)


cdef merged(first, second):
    cdef double mass = item(first, 0), more = item(second, 0)
    if mass == 0:
        return like(first, tuple(second))
    table = merge(mass, item(first, 2), more, item(second, 2))
    return like(first, (mass + more, <double>item(first, 1) + <double>item(second, 1), table))


cdef with_row(classes, int code, row):
    negative, positive = item(classes, 0), item(classes, 1)
    if code:
        return like(classes, (negative, merged(positive, row)))
    return like(classes, (merged(negative, row), positive))


cdef counted(counts, int code):
    more = cnp.PyArray_NewCopy(counts, cnp.NPY_CORDER)
    (<double*>cnp.PyArray_DATA(more))[code] += 1
    return more


cdef class Shortcut:
    """For the models of a stream that have these parameters and columns."""

    cdef readonly dict params
    cdef readonly object columns
    cdef list labels
    cdef object settings
    cdef Py_ssize_t width, folds
    cdef bint usable
    cdef double window

    def __init__(self, model, folds):
        self.params, self.settings, self.folds = model.params, model.settings, folds
        self.labels, self.columns = model.coding.classes.tolist(), model.columns
        self.width = model.columns.width
        settings, self.window = model.settings, CONSTANTS.window
        self.usable = bool(
            len(self.labels) == 2 and self.width <= UNTHREADED
            and self.params["class_weight"] is None and self.params["forgetting"] == 1
            and method_of(settings).keeps_point
            and settings.standardize and settings.penalty == "l1"
            and not (settings.cross_validate or settings.target_ridge or settings.probability)
        )

    def learn(self, dict attributes, model, X, y):
        """Tells whether it took the row in, and replaced the "_model" among these attributes."""
        if not self.usable:
            return False
        if not (cnp.PyArray_CheckExact(X) and self.columns.is_plain):
            X = self.columns.encode_few(X) if getattr(X, "shape", (0,))[:1] == (1,) else None
            y = as_vector(y)
        cdef int code = self.class_of(X, y)
        params, settings, coding, columns, tally, parts, calibration, _ = tuple(model)
        if code < 0 or type(item(parts, 0)) is not Stream or len(item(tally, 3)):
            return False
        cdef list pending = []
        try:
            stream = self.advance(item(parts, 0), X, code, pending)
        except NonFiniteError:  # the long way names the value
            return False
        if stream is None:
            return False
        counts = counted(item(tally, 0), code), counted(item(tally, 1), code)
        tally = like(tally, counts + (item(tally, 2), item(tally, 3)))
        parts = (stream,)
        model = like(model, (params, settings, coding, columns, tally, parts, calibration, None))
        commit(pending, attributes, "_model", model)
        return True

    cdef int class_of(self, X, y) except -2:
        """-1 unless this is one row of doubles, with a label that is known."""
        if not (
            is_plain(X, cnp.NPY_FLOAT64) and cnp.PyArray_NDIM(<cnp.ndarray>X) == 2
            and cnp.PyArray_DIM(<cnp.ndarray>X, 0) == 1
            and cnp.PyArray_DIM(<cnp.ndarray>X, 1) == self.width
        ):
            return -1
        if cnp.PyArray_CheckExact(y) and cnp.PyArray_SIZE(<cnp.ndarray>y) == 1:
            y = cnp.PyArray_ToList(y)
        if type(y) is not list or len(y) != 1 or not isinstance(y[0], (int, float, str)):
            return -1
        return 0 if y[0] == self.labels[0] else 1 if y[0] == self.labels[1] else -1

    cdef advance(self, stream, X, int code, list pending):
        fit, at, classes, sums, monitor, wild, turn = tuple(stream)
        settings, rows, sign = self.settings, RowMajor(X), SIGNS[code]
        row = measure(rows, sign, ONE, ONE, 0)
        classes, recent = with_row(classes, code, row), with_row(item(monitor, 1), code, row)
        negative, positive = item(classes, 0), item(classes, 1)
        mass, square_mass, table = tuple(merged(negative, positive))
        if (
            item(item(recent, 0), 0) + item(item(recent, 1), 0) >= self.window * mass
            or strays(row[2], table, 0.5 * min(mass / square_mass, 1))  # a wild cell is most of it
            or are_parted(item(negative, 2), item(positive, 2))
        ):
            return None

        size, kernel, origin = mass / square_mass * mass, settings.kernel, fit.origin
        alpha, tol = settings.alpha, settings.tol
        alpha = rule_alpha(self.width, size, at.square_score) if alpha is None else alpha
        bandwidth = settings.bandwidth or rule_bandwidth(self.width, size)
        hessian, variance, held_out, held, slope, points, marginals, overfit, offsets, groups = (
            tuple(sums)
        )
        scale, fixed = scales(mass, table, settings.fit_intercept)
        rows.set_origin(origin)
        point, bandwidth_there = at.point, at.loss.bandwidth
        l1, l2 = elastic_net(scale, settings.penalty_factor, fixed, alpha, 0)
        hold = brace(marginals, 1, mass, scale, l1, point, bandwidth_there)
        solver = Solver(
            rows, sign, ONE, mass, bandwidth, kernel, scale, fit.point, hessian, slope, 1, hold
        )
        violation, steps = solver.solve(
            l1, l2, tol, settings.max_iter, settings.fista, settings.box
        )
        if not violation <= tol:
            return None

        decision = rows.dot(point)
        _, score, curvature = evaluate(sign, decision, bandwidth_there, kernel, at.loss.sharpening)
        curvature = spread(rows, curvature, bandwidth_there, at.centre, at.error)
        terms = point, decision, score, curvature, score
        slope, points, marginals, overfit, bend, square = add_rows(
            rows, sign, ONE, ONE, terms, at.loss, 1 - at.sparsity, at.noise, 1, slope, points,
            marginals, overfit,
        )
        pending += GramUpdate(hessian, 1, rows, bend), GramUpdate(variance, 1, rows, square)
        if turn % self.folds == 0:
            pending.append(GramUpdate(held_out[0], 1, rows, bend))
            held = counted(held, 0)
        earlier, _, clumps, memory, suspect, in_run = tuple(monitor)
        return like(stream, (
            like(fit, (solver.coef, origin, alpha, bandwidth, steps, None, True, 0)),
            at,
            classes,
            like(sums, (
                hessian, variance, held_out, held, slope, points, marginals, overfit, offsets,
                groups,
            )),
            like(monitor, (earlier, recent, clumps + 1, memory, suspect, in_run)),
            wild,
            turn + 1,
        ))
