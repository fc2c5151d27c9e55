"""Eliminating a program's states: the costless variables that its equalities determine.

Angles, flows and levels are such variables. Any choice of them gives the same optimum, so a poor
one costs time and never the answer.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .._types import Array
from .basis import Basis
from .program import Program
from .screen import Hints, Margins, connected_labels

#: Elimination pays only with this many states for each other variable of the model.
STATES_PER_DECISION = 2.0
# With more spare equalities than this share of the states, some probably define a variable each.
_MANY_SPARE = 0.2
_MANY_FREE = 0.02  # likewise, of the offered variables that are left undetermined
_MOST_MAGNIFICATION = 1e8  # beyond it, the rows without states have too few digits
_ROUND_OFF = 1e-11
_CHUNK = 2**21  # the most numbers in the dense right-hand sides of one solve


class Elimination:
    """The states of one program, and the equalities that determine them, which are its pivots.

    It serves any later program of the same pattern for which `fits` is true.
    """

    def __init__(self, program: Program, rows: Array, columns: Array, basis: Basis) -> None:
        self.pivots, self.states, self._basis = rows[basis.rows], columns[basis.columns], basis
        pattern = program.pattern
        self.is_state, self.is_pivot = np.zeros(pattern.width, bool), np.zeros(pattern.height, bool)
        self.is_state[self.states] = self.is_pivot[self.pivots] = True
        self._entries = np.flatnonzero(self.is_pivot[pattern.rows])
        self._numbers = program.a[self._entries]
        others = sparse.diags((~self.is_state).astype(float))
        self._on_others = sparse.csr_matrix(program.matrix().tocsr()[self.pivots] @ others)
        self._sizes = abs(self._on_others)
        #: How many variables the states depend on.
        self.inputs = int(np.count_nonzero(self._sizes.sum(axis=0)))

    @classmethod
    def of(cls, program: Program, hints: Hints, margins: Margins) -> "Elimination | None":
        """Choose the states, or return None if they are too few or too ill-conditioned."""
        rows = np.flatnonzero(~margins.rows[: program.pattern.zeros])
        equalities = program.matrix().tocsr()[rows].tocsc()
        equalities.eliminate_zeros()
        counts = equalities.getnnz(axis=0)
        has_cost = _has_cost(program)
        # A cost on a slack, which no equality holds, says nothing of the margins beside it.
        is_possible = (counts > 0) & ~has_cost & ~_beside(program, margins, has_cost & (counts > 0))
        least = max(STATES_PER_DECISION / (1 + STATES_PER_DECISION) * np.count_nonzero(counts), 1)
        if is_possible.sum() < least:
            return None
        for columns, basis in _choices(program, margins, equalities, is_possible):
            if len(basis.rows) >= least and basis.magnification() <= _MOST_MAGNIFICATION:
                return cls(program, rows, columns, basis)
        return None

    def fits(self, program: Program) -> bool:
        """Tell whether the pivots have the same coefficients, and the states still no cost."""
        is_same = np.array_equal(program.a[self._entries], self._numbers)
        return is_same and not _has_cost(program)[self.states].any()

    def complete(self, x: Array, b: Array) -> Array:
        """Set the states in x from its other variables. Returns a guess at the states' sizes."""
        basis, limits = self._basis, b[self.pivots]
        right = (limits - self._on_others @ x)[:, None]
        states = basis.solve(right)
        states += basis.solve(right - basis.square @ states)
        terms = (np.abs(limits) + self._sizes @ np.abs(x))[:, None]
        sizes = np.abs(basis.sensitivity(states, right, terms))
        x[self.states] = np.where(np.abs(states) > 1e-15 * sizes, states, 0)[:, 0]
        return np.maximum(sizes, np.abs(states))[:, 0]

    def substituted(
        self, rows: sparse.csr_matrix, limits: Array, b: Array
    ) -> tuple[sparse.csr_matrix, Array]:
        """Rewrite the slacks ``limits - rows @ x`` without the states. `b` is the program's."""
        others = sparse.diags((~self.is_state).astype(float))
        parts, ends = [sparse.csr_matrix((0, rows.shape[1]))], [np.zeros(0)]
        step, pivot_limits = max(_CHUNK // len(self.states), 1), b[self.pivots]
        for first in range(0, rows.shape[0], step):
            own, end = rows[first : first + step], limits[first : first + step]
            y = self._basis.solve_transposed(own[:, self.states].toarray().T)
            y[np.abs(y) <= _ROUND_OFF * np.abs(y).max(axis=0)] = 0
            weights, own = sparse.csr_matrix(y.T), own @ others
            # Terms that cancel must leave nothing, or scaling would blow their round-off up.
            found, sizes = own - weights @ self._on_others, abs(own) + abs(weights) @ self._sizes
            parts.append(found.multiply(abs(found) > _ROUND_OFF * sizes))
            left, size = end - pivot_limits @ y, np.abs(end) + np.abs(pivot_limits) @ np.abs(y)
            ends.append(np.where(np.abs(left) > _ROUND_OFF * size, left, 0))
        return sparse.vstack(parts, "csr"), np.concatenate(ends)

    def pivot_duals(self, pull: Array) -> Array:
        """Return the pivots' duals that cancel the other rows' pull, A'z, on the states."""
        basis, right = self._basis, -pull[self.states, None]
        y = basis.solve_transposed(right)
        return (y + basis.solve_transposed(right - basis.square.T @ y))[:, 0]


def _has_cost(program: Program) -> Array:
    has_cost = program.q != 0
    return has_cost if program.quadratic is None else has_cost | (program.quadratic.diagonal() > 0)


def _beside(program: Program, margins: Margins, is_chosen: Array) -> Array:
    """Return a mask of the variables in the margin of a limit that holds a chosen variable.

    A unit's share of the errors is in the margin of its output's limits, which mostly bind.
    """
    pattern = program.pattern
    has_chosen = pattern.by_row(is_chosen[pattern.columns]) > 0
    own = margins.needed_by(has_chosen | margins.rows)[0] & margins.rows
    return pattern.by_column(own[pattern.rows]) > 0


def _choices(
    program: Program, margins: Margins, equalities: sparse.csc_matrix, is_possible: Array
) -> Iterator[tuple[Array, Basis]]:
    """Yield ways to choose the states among the possible ones, the likeliest first.

    If the equalities leave some undetermined, those are decisions without a cost. A variable in
    just one equality is the likeliest to be one, and the more so if it cannot change its sign.
    """
    is_bounded = np.isfinite(program.lower) | np.isfinite(program.upper)
    widest = _determined(equalities, is_possible, is_bounded)
    if not len(widest[1].free_columns):
        yield widest
        return
    is_single = equalities.getnnz(axis=0) == 1
    is_signed = is_single & ((program.lower >= 0) | (program.upper <= 0))
    is_signed |= _beside(program, margins, is_signed)
    if (is_possible & is_signed).any():
        widest = _determined(equalities, is_possible & ~is_signed, is_bounded)
    if is_near := len(widest[1].free_columns) <= _MANY_FREE * len(widest[1].rows):
        yield widest
    narrow = _determined(equalities, is_possible & ~is_single, is_bounded)
    if len(narrow[1].spare_rows) <= _MANY_SPARE * len(narrow[1].rows):
        yield narrow
    if not is_near:
        yield widest


def _determined(
    equalities: sparse.csc_matrix, is_offered: Array, is_bounded: Array
) -> tuple[Array, Basis]:
    """Return some of the offered columns, and the basis that the equalities have in them.

    Where the equalities leave a choice, the variables without bounds are taken.
    """
    columns = np.flatnonzero(is_offered)
    basis = Basis(equalities[:, columns])
    if not len(basis.free_columns):
        return columns, basis
    entries, count = equalities[:, columns].tocoo(), len(columns)
    labels = connected_labels(count + entries.shape[0], entries.col, count + entries.row)[:count]
    unbounded = np.bincount(labels, ~is_bounded[columns])
    is_mostly_free = unbounded > np.bincount(labels) / 2
    has_choice = np.isin(labels, labels[basis.free_columns]) & is_mostly_free[labels]
    if not (is_left_out := has_choice & is_bounded[columns]).any():
        return columns, basis
    return columns[~is_left_out], Basis(equalities[:, columns[~is_left_out]])
