"""Columns of an approximate inverse, each solved on its own few candidates.

Every column is to meet CLIME's constraint, |H theta - e_j|_inf <= delta. It is solved on a block of
candidates. The caller then multiplies all columns by the whole of H at once, which shows the
constraints that were wrongly left out, and these join the block.

A column minimises theta'H theta / 2 - theta_j + delta |theta|_1, whose KKT conditions are that
constraint (Javanmard and Montanari 2014). Least angle regression does so while the nonzeros are
few, and coordinate descent after that. Where the constraint is infeasible descent is unbounded, and
the former takes over again to find the least delta: a null vector of a block of a positive
semidefinite matrix is one of the whole.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from fastsvm._core.column cimport Column
from fastsvm._core.descent cimport minimise
from fastsvm._core.homotopy cimport FULL, REACHED, STOPPED, Homotopy
from fastsvm._core.lars cimport Lars
from fastsvm._core.objective cimport RowLoss, Restricted
from fastsvm._core.quadratic cimport Quadratic, expand, prepare
from fastsvm._core.runtime cimport Arena, allocate, doubles, indices, release, spend, zeros
from fastsvm._core.selection cimport kth_largest
from fastsvm._core.source cimport Submatrix, Source

import numpy as np

cdef enum Method:
    SHORT_PATH
    DESCENT
    WHOLE_PATH
    PROGRAMME
    DONE

cdef enum:
    SHORT = 128  # nonzeros
    NEWCOMERS = 32  # the least room for them in a round
    MAX_ROUNDS = 100

cdef double NEAR = 0.85  # a residual above this share of delta may soon pass it
cdef double IDLE = 0.93  # below this share, a candidate that is not in use gives up its place
cdef double LEEWAY = 1e-2  # descent aims this much below delta, so as to end within it
cdef double SLACK = 1e-9


cdef struct State:
    Py_ssize_t size  # of the candidates, of which the target is the first
    Py_ssize_t* index
    double* theta
    double* dual
    double goal, reached
    int outcome, rounds
    Method method


cdef class Screening:
    """Some columns of one matrix, on one thread. Call `advance` until `pending` is empty.

    A column has at most `capacity` candidates. At `budget` nonzeros it settles for a larger delta.
    If `exact`, it solves CLIME's linear programme instead. The dual vector is then checked as well,
    which proves the solution optimal for the whole programme.
    """

    cdef Source source
    cdef const double[::1] scale
    cdef State* states
    cdef Py_ssize_t count, width, capacity, budget
    cdef bint exact
    cdef Lars lars
    cdef Homotopy homotopy
    cdef double* urgency
    cdef double* ranked
    cdef Submatrix block
    cdef Py_ssize_t block_size
    cdef double work
    cdef readonly double cells  # of blocks worked out; those of a fill count as a quarter
    cdef Arena arena, block_arena

    def __init__(
        self, Source source, const double[::1] scale, const Py_ssize_t[::1] targets,
        const double[::1] delta, Py_ssize_t capacity, Py_ssize_t budget, bint exact,
    ):
        """`scale` is the root of the matrix's diagonal."""
        cdef Py_ssize_t c
        cdef State* state
        self.source, self.scale, self.exact = source, scale, exact
        self.count, self.width = targets.shape[0], scale.shape[0]
        self.capacity = min(capacity, self.width)
        self.budget = min(budget, self.capacity)
        if exact:
            self.homotopy = Homotopy.for_blocks(self.capacity, self.budget)
        else:
            self.lars = Lars(source, self.capacity, self.budget)
        self.urgency = doubles(&self.arena, self.width)
        self.ranked = doubles(&self.arena, self.width)
        self.states = <State*>allocate(&self.arena, self.count * sizeof(State))
        for c in range(self.count):
            if not (0 <= targets[c] < self.width and c < delta.shape[0]):
                raise IndexError(f"No column {targets[c]}.")
            state = &self.states[c]
            state[0] = State(
                size=0, index=NULL, theta=NULL, dual=NULL, goal=delta[c], reached=delta[c],
                outcome=REACHED, rounds=0, method=PROGRAMME if exact else SHORT_PATH,
            )
            self.make_room(state, 1)
            state.size, state.index[0] = 1, targets[c]
            state.dual[0] = 1 / (scale[targets[c]] * scale[targets[c]])
            state.theta[0] = (1 - delta[c]) * state.dual[0]

    def __dealloc__(self):
        release(&self.arena)
        release(&self.block_arena)

    def pending(self):
        """The CSR arrays of what `advance` needs multiplied: a row for each unfinished column, and
        if exact, a second for its dual vector."""
        return self.rows(False)

    def result(self):
        """The CSR arrays of the solutions, the delta that each reached, and its Outcome."""
        reached = np.array([self.states[c].reached for c in range(self.count)])
        outcome = np.array([self.states[c].outcome for c in range(self.count)], dtype=np.intp)
        return self.rows(True), reached, outcome

    cdef rows(self, bint everything):
        cdef Py_ssize_t c, a, side, sides = 1 + (self.exact and not everything), row = 0, entry = 0
        cdef Py_ssize_t most = sides * sum([self.states[c].size for c in range(self.count)])
        values, index = np.empty(most), np.empty(most, np.intp)
        starts = np.zeros(sides * self.count + 1, np.intp)
        cdef double[::1] value = values
        cdef Py_ssize_t[::1] place = index, start = starts
        cdef const double* vector
        for c in range(self.count):
            for side in range(sides if everything or self.states[c].method != DONE else 0):
                vector = self.states[c].dual if side else self.states[c].theta
                for a in range(self.states[c].size):
                    if vector[a] != 0:
                        value[entry], place[entry] = vector[a], self.states[c].index[a]
                        entry += 1
                row += 1
                start[row] = entry
        return values[:entry], index[:entry], starts[:row + 1]

    def advance(self, double[:, ::1] product):
        """Given `pending` times the matrix, finish each column or solve it on more candidates."""
        cdef Py_ssize_t c, row = 0, sides = 1 + self.exact
        cdef State* state
        cdef Py_ssize_t left = sum([self.states[c].method != DONE for c in range(self.count)])
        if product.shape[0] != sides * left or product.shape[1] != self.width:
            raise ValueError("The product does not match the pending columns.")
        with nogil:
            for c in range(self.count):
                state = &self.states[c]
                if state.method != DONE:
                    if self.extend(state, &product[row, 0], &product[row + sides - 1, 0]):
                        self.solve(state)
                    row += sides

    cdef int make_room(self, State* state, Py_ssize_t size) except -1 nogil:
        cdef Py_ssize_t* index = indices(&self.arena, size)
        cdef double* theta = zeros(&self.arena, 2 * size)
        if state.size:
            memcpy(index, state.index, state.size * sizeof(Py_ssize_t))
            memcpy(theta, state.theta, state.size * sizeof(double))
        state.index, state.theta, state.dual = index, theta, theta + size
        return 0

    cdef int extend(self, State* state, double* residual, const double* load) except -1 nogil:
        """Add the most urgent candidates. Tells whether the column is to be solved again."""
        cdef Py_ssize_t a, j, kept = 0, near = 0, room
        cdef double worst = 0, most = 0, cutoff = NEAR, unit = 1 / max(state.reached, SLACK)
        cdef double* urgency = self.urgency
        cdef double* ranked = self.ranked
        residual[state.index[0]] -= 1
        for j in range(self.width):
            urgency[j] = fabs(residual[j]) * unit
        for j in range(self.width if self.exact else 0):
            urgency[j] = max(urgency[j], fabs(load[j]))
        for a in range(state.size):
            if state.method == DESCENT:  # it may have stopped short
                most = max(most, urgency[state.index[a]])
            urgency[state.index[a]] = 0
        for j in range(self.width):
            ranked[near] = urgency[j]
            near += urgency[j] > NEAR
        for a in range(near):
            most = max(most, ranked[a])
        spend(&self.work, 4 * self.width)
        if most <= 1 + SLACK:
            state.method = DONE
            return False

        for a in range(state.size):
            kept += state.theta[a] != 0
        room = max(kept, <Py_ssize_t>NEWCOMERS)
        if state.method == DESCENT or (not self.exact and 3 * state.rounds < MAX_ROUNDS):
            self.drop_idle(state, residual, IDLE / unit)
        room, state.rounds = min(room, self.capacity - state.size), state.rounds + 1
        if (near and room == 0) or state.rounds > MAX_ROUNDS:
            for j in range(self.width):
                worst = max(worst, fabs(residual[j]))
            if worst > state.reached + SLACK:
                state.reached, state.outcome = worst, FULL if worst < 0.5 else STOPPED
            state.method = DONE
            return False
        if near > room:
            cutoff = kth_largest(ranked, near, room - 1) * (1 - SLACK)
        room = min(near, 2 * room, self.capacity - state.size)  # ties come in together if they can
        self.make_room(state, state.size + room)
        room += state.size
        for j in range(self.width):
            if urgency[j] > cutoff and state.size < room:
                state.index[state.size] = j
                state.size += 1
        return True

    cdef void drop_idle(self, State* state, const double* residual, double bound) noexcept nogil:
        """Descent never loses ground, so it need not keep candidates that are far from entering. A
        path that stops at its budget might cycle, and so keeps them in its later rounds."""
        cdef Py_ssize_t a, size = 1
        for a in range(1, state.size):
            if state.theta[a] != 0 or fabs(residual[state.index[a]]) > bound:
                state.index[size], state.theta[size] = state.index[a], state.theta[a]
                size += 1
        state.size = size

    cdef int solve(self, State* state) except -1 nogil:
        cdef Arena arena = Arena(NULL)
        cdef Py_ssize_t a, k = state.size, nonzeros = 0
        cdef bint outgrows
        cdef double* scale
        if (k + 1) * (k + 1) > self.block_size:
            release(&self.block_arena)
            self.block_size = 0
            self.block.cells = doubles(&self.block_arena, 2 * (k + 1) * (k + 1))
            self.block_size = 2 * (k + 1) * (k + 1)
        try:
            self.source.choose(&self.block, state.index, k, &arena)
            scale = doubles(&arena, k + 1)
            for a in range(k + 1):
                scale[a] = self.scale[state.index[a]] if a < k else 1
            for a in range(k):
                nonzeros += state.theta[a] != 0
            # A path that is nearly at its limit, with as many newcomers again, would be cut short.
            outgrows = self.budget > SHORT and SHORT - NEWCOMERS < nonzeros <= k // 2
            if state.method == SHORT_PATH and outgrows:
                state.method = DESCENT
            if state.method != DESCENT:
                self.source.expect(&self.block, nonzeros)
            if state.method == SHORT_PATH:
                self.follow(state, scale, min(self.budget, <Py_ssize_t>SHORT))
                if state.outcome == FULL and self.budget > SHORT:
                    state.method, state.reached, state.outcome = DESCENT, state.goal, REACHED
            if state.method == DESCENT and not self.descend(state, scale, &arena):
                state.method = WHOLE_PATH
            if state.method == WHOLE_PATH:
                self.follow(state, scale, self.budget)
            if state.method == PROGRAMME:
                self.source.fill(&self.block)
                state.outcome = self.homotopy.solve_block(
                    self.block.cells, k, k + 1, scale, state.goal, state.theta, state.dual
                )
                state.reached = self.homotopy.delta
            for a in range(k):
                self.cells += self.block.known[a] * (k / 4.0 if self.block.is_filled else k)
            spend(&self.work, 8.0 * k * k)
        finally:
            release(&arena)
        return 0

    cdef int follow(self, State* state, const double* scale, Py_ssize_t budget) except -1 nogil:
        state.outcome = self.lars.solve(&self.block, scale, state.goal, budget, state.theta)
        state.reached = self.lars.delta
        return 0

    cdef int descend(self, State* state, double* scale, Arena* arena) except -1 nogil:
        """Newton's model of a problem that has only a past. Tells whether it found the minimum."""
        cdef Py_ssize_t a, nonzeros, k = state.size, m = state.size + 1
        cdef double* vectors = zeros(arena, 5 * m)
        cdef RowLoss loss
        cdef Quadratic model
        cdef Restricted f = Restricted(
            loss=&loss, size=m, columns=<Column*>zeros(arena, 3 * m), coef=vectors,
            scale=vectors + m, l1=vectors + 2 * m, l2=vectors + 3 * m, past=self.block.cells,
            past_slope=vectors + 4 * m, entries=0, box=NULL,
        )
        self.source.fill_roughly(&self.block, arena)  # `extend` checks the result exactly
        if not self.block.is_filled:  # a rough fill leaves no known lines for `solve` to count
            self.cells += k * k / 4.0
        memset(&loss, 0, sizeof(RowLoss))
        memcpy(f.coef, state.theta, k * sizeof(double))
        f.past_slope[0] = -1
        prepare(&model, &f, arena)
        model.damping = 1e-12
        while True:
            for a in range(m):
                f.scale[a], f.l1[a] = 1, (1 - LEEWAY) * state.reached if a < k else INFINITY
            expand(&model)
            # After so many epochs, least angle regression would have been quicker.
            if not minimise(&model, LEEWAY / 4 * state.reached, k // 5):
                return False
            nonzeros = 0
            for a in range(k):
                f.coef[a] += model.step[a]
                nonzeros += f.coef[a] != 0
            if nonzeros <= self.budget:
                memcpy(state.theta, f.coef, k * sizeof(double))
                return True
            state.reached, state.outcome = sqrt(sqrt(2)) * state.reached, FULL
