"""Solving a large program without its states, and without the limits on them that do not bind.

Each round solves a small program in the other variables, works out the states, and puts back the
limits that they break. Once none is broken, the answer is proved optimal on the whole program.
"""

from dataclasses import replace
from functools import cached_property
from itertools import count

import numpy as np
from scipy import sparse

from .._types import Array
from .basis import Basis
from .continuous import first_results, proved
from .elimination import Elimination
from .program import Pattern, Program
from .proof import Check, in_dual_cones, zero_tiny_values
from .result import LIMITS, Claim, Result, Status
from .screen import Hints, Margins
from .settings import Options, Settings

#: Up to this many nonzeros, one solve of the whole program is quicker.
LARGE = 25_000
#: A row without its states is dense. With more such rows than this share of the states, the
#: program is solved whole.
MOST_DENSE = 0.2
# A round puts back this many limits at most, or as many as it had.
_FIRST_LIMITS = 30
_MOST_ROUNDS = 40
_MOST_TRIES = 7  # in one round, before the program is solved whole
# The dense rows magnify a solver's error.
_TIGHT = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
# Clarabel's plain factorisation is the quicker one, unless a cone is larger than this.
_WIDE_CONE = 30
_SUPERNODAL = {
    "direct_solve_method": "faer",
    "max_threads": 1,
    "static_regularization_constant": 1e-7,  # with less, it breaks down on the free states
}


class _Broken(Exception):
    """Ends a round as soon as a point breaks limits that were left out, as it needs no proof."""

    def __init__(self, limits: Array) -> None:
        self.limits = limits


class Rounds:
    """Solves programs in rounds, and remembers for the next one which limits mattered."""

    def __init__(self) -> None:
        self._pattern: Pattern | None = None
        self._elimination: Elimination | None = None
        #: A mask of the limits that are put back: each row, then each lower and each upper bound.
        self._active = np.zeros(0, dtype=bool)

    def solve(
        self, program: Program, settings: Settings, check: Check, hints: Hints
    ) -> Result | None:
        """Return the result, or None if the program has to be solved another way."""
        pattern = program.pattern
        if not pattern.zeros:
            return None
        if pattern is not self._pattern or (
            self._elimination and not self._elimination.fits(program)
        ):
            self._margins = Margins(pattern, hints)
            self._elimination = Elimination.of(program, hints, self._margins)
            self._pattern = pattern
            if self._elimination is None:
                settings.show("too few states can be eliminated, so the whole program is solved")
            self._active = np.zeros(pattern.height + 2 * pattern.width, dtype=bool)
        if self._elimination is None:
            return None
        whole = _Whole(program, self._elimination, self._margins, hints)
        result = self._rounds(whole, settings, check)
        if result is None:
            settings.show("the states stay in after all, and the whole program is solved")
            self._active[:] = False
        return result

    def _rounds(self, whole: "_Whole", settings: Settings, check: Check) -> Result | None:
        states = len(whole.elimination.states)
        self._active &= whole.is_lazy
        self._active[whole.hints.likely] = whole.is_lazy[whole.hints.likely]
        for number in count(1):
            if number > _MOST_ROUNDS or whole.dense_rows(self._active) > MOST_DENSE * states:
                return None
            part = _Relaxation(whole, self._active, check)
            settings.show(
                f"round {number}, without {states:,} states: {part.program.pattern.width:,} "
                f"variables, and {self._active.sum():,} of the {whole.is_lazy.sum():,} limits on "
                "those states"
            )
            try:
                return _outcome_of(whole, part, settings, check)
            except _Broken as broken:
                self._active[broken.limits[: max(_FIRST_LIMITS, self._active.sum())]] = True
        return None


def _outcome_of(
    whole: "_Whole", part: "_Relaxation", settings: Settings, check: Check
) -> Result | None:
    """Solve one round, and return what that proves of the whole program, or None."""
    inner = replace(settings, clarabel={**_options_for(part.program), **settings.clarabel})
    for result in first_results(part.program, inner, part.check, part.preview, _MOST_TRIES):
        solver = f"{result.solver}, without the states"
        if result.status in LIMITS:
            return Result(result.status, solver)
        if result.duals is None:
            continue
        duals = part.whole_duals(result.duals)
        if result.status is Status.INFEASIBLE and _proves_infeasible(whole.program, duals):
            return Result(result.status, solver, None, duals)
        if result.status is Status.OPTIMAL and result.x is not None:
            x, sizes = part.whole_point(result.x)
            claim = Claim(result.status, x, duals)
            if found := proved(whole.program, settings, check, claim, result.solver, sizes):
                return found._replace(solver=solver)
    return None


class _Whole:
    """The whole program, with its limits numbered: each row, each lower bound, each upper bound.

    A limit is *lazy* if it holds a state, or its margin does. A cone has the number of its head.
    """

    def __init__(
        self, program: Program, elimination: Elimination, margins: Margins, hints: Hints
    ) -> None:
        self.program, self.elimination, self.margins, self.hints = (
            program,
            elimination,
            margins,
            hints,
        )
        pattern, identity = program.pattern, sparse.eye(program.pattern.width, format="csr")
        #: The slack of each limit is ``ends - matrix @ x``.
        self.matrix = sparse.vstack([program.matrix().tocsr(), -identity, identity], "csr")
        self.ends = np.concatenate([program.b, -program.lower, program.upper])
        self._heads = np.append(np.arange(pattern.linear), pattern.heads)[pattern.blocks]
        on_states = self.matrix[:, elimination.states]
        on_states.eliminate_zeros()
        self.on_states = on_states
        self.has_state = (on_states.getnnz(axis=1) > 0) & np.isfinite(self.ends)
        in_rows = self.has_state[: pattern.height]
        self.is_lazy = self.has_state.copy()
        is_lazy = np.zeros(pattern.height, dtype=bool)
        is_lazy[self._heads[in_rows]] = True
        is_lazy[: pattern.zeros] = False
        self.is_lazy[: pattern.height] = (is_lazy & ~margins.rows) | margins.needing(in_rows)
        self._substituted: dict[int, tuple[sparse.csr_matrix, float]] = {}

    def kept(self, active: Array) -> tuple[Array, Array]:
        """Return the rows and the columns, other than states, for a round with these limits."""
        height = self.program.pattern.height
        is_kept = (~self.is_lazy | active)[self._heads] & ~self.elimination.is_pivot
        rows, columns = self.margins.needed_by(is_kept)
        rows = np.flatnonzero(np.append(rows, active[height:]))
        return rows, np.flatnonzero(columns & ~self.elimination.is_state)

    def shown(self, rows: Array) -> Array | None:
        """Return the states to keep as variables, or None if substituting them is leaner.

        They are given by their places among the states. Each gets a dense equation of its own.
        """
        limits = rows[self.has_state[rows] & (rows >= self.program.pattern.zeros)]
        entries = self.on_states[limits].indices
        states, most_if_substituted = np.unique(entries), len(limits) * self.elimination.inputs
        return states if len(states) <= len(limits) and len(entries) < most_if_substituted else None

    def dense_rows(self, active: Array) -> int:
        """Count the dense rows of a round with these limits."""
        rows = self.kept(active)[0]
        if (shown := self.shown(rows)) is None:
            return int(self.has_state[rows].sum())
        return len(shown) + int(self.has_state[rows[rows < self.program.pattern.zeros]].sum())

    def substituted(self, rows: Array) -> tuple[sparse.csr_matrix, Array]:
        """Return these limits without the states. Each is worked out once for all rounds."""
        if new := [row for row in rows.tolist() if row not in self._substituted]:
            ends = np.where(np.isfinite(self.ends[new]), self.ends[new], 0)
            matrix, ends = self.elimination.substituted(self.matrix[new], ends, self.program.b)
            self._substituted.update((row, (matrix[i], ends[i])) for i, row in enumerate(new))
        found = [self._substituted[row] for row in rows.tolist()]
        parts = [sparse.csr_matrix((0, self.matrix.shape[1])), *(row for row, _ in found)]
        return sparse.vstack(parts, "csr"), np.array([end for _, end in found])

    @cached_property
    def repeated_equalities(self) -> Array:
        """The equalities that say nothing new once the states are gone. They stall a solver."""
        zeros = self.program.pattern.zeros
        is_spare = self.has_state[:zeros] & ~self.elimination.is_pivot[:zeros]
        rows = np.flatnonzero(is_spare & ~self.margins.rows[:zeros])
        matrix, ends = self.substituted(rows)
        return rows[Basis(sparse.hstack([matrix, ends[:, None]])).spare_rows] if len(rows) else rows

    def broken(self, x: Array, active: Array) -> Array:
        """Return the lazy limits that were left out and are broken, the worst first."""
        program, pattern = self.program, self.program.pattern
        slack, size = program.slack(x)
        room = (pattern.depth(slack) / np.maximum(pattern.by_block(size), 1e-300))[pattern.blocks]
        room[self.hints.limits] = self.hints.room(x)
        with np.errstate(invalid="ignore"):  # an infinite bound is not lazy
            inside = np.concatenate([x - program.lower, program.upper - x])
            inside /= np.maximum(
                np.abs(self.ends[pattern.height :]) + np.tile(np.abs(x), 2), 1e-300
            )
        room = np.concatenate([room, inside])
        broken = np.flatnonzero(self.is_lazy & ~active & ~(room >= -1e-12))
        return broken[np.argsort(room[broken], kind="stable")]


class _Relaxation:
    """The program of one round, and the way from its points and duals back to the whole one."""

    def __init__(self, whole: _Whole, active: Array, check: Check) -> None:
        self._whole, self._active, self._check = whole, active.copy(), check
        full, pattern = whole.program, whole.program.pattern
        rows, columns = whole.kept(active)
        rows = np.setdiff1d(rows, whole.repeated_equalities)
        shown = whole.shown(rows)
        states = whole.elimination.states[[] if shown is None else shown]
        is_dense = whole.has_state[rows] & ((rows < pattern.zeros) | (shown is None))
        matrix, ends = whole.matrix[rows[~is_dense]], whole.ends[rows[~is_dense]]
        dense, dense_ends = whole.substituted(rows[is_dense])
        defining, defining_ends = self._definitions(states)
        self._rows = np.concatenate([np.full(len(states), -1), rows[~is_dense], rows[is_dense]])
        is_cone = (self._rows >= pattern.linear) & (self._rows < pattern.height)
        order = np.lexsort((self._rows, is_cone))
        self._rows, self._columns = self._rows[order], np.append(columns, states)
        free = np.full(len(states), np.inf)
        cones = np.unique(pattern.blocks[self._rows[is_cone[order]]], return_counts=True)[1]
        program = Program.of(
            sparse.vstack([defining, matrix, dense], "csr")[order][:, self._columns],
            np.concatenate([defining_ends, ends, dense_ends])[order],
            full.q[self._columns],
            np.append(full.lower[columns], -free),
            np.append(full.upper[columns], free),
            int((self._rows < pattern.zeros).sum()),
            cones.tolist(),
        )
        quadratic = full.quadratic
        if quadratic is not None:
            quadratic = quadratic[self._columns][:, self._columns]
        self.program = replace(program, constant=full.constant, quadratic=quadratic)

    def _definitions(self, states: Array) -> tuple[sparse.csr_matrix, Array]:
        """Return for each state the equation that gives it from the other variables.

        It is the row of the state's upper bound, less that row without the states.
        """
        whole = self._whole
        bounds = states + whole.program.pattern.height + whole.program.pattern.width
        dense, ends = whole.substituted(bounds)
        limits = np.where(np.isfinite(whole.ends[bounds]), whole.ends[bounds], 0)
        left = limits - ends
        left[np.abs(left) <= 1e-15 * np.abs(limits)] = 0
        return whole.matrix[bounds] - dense, left

    def whole_point(self, point: Array) -> tuple[Array, Array]:
        """Return the whole program's point, and a guess at the sizes of its variables."""
        whole, width = self._whole, self._whole.program.pattern.width
        x, sizes = np.zeros(width), np.ones(width)
        x[self._columns] = point
        sizes[self._columns] = np.maximum(np.abs(point), 1e-3 * np.abs(point).max(initial=0))
        own = whole.elimination.complete(x, whole.program.b)
        # A state that is all round-off must not pass for one in tiny units.
        sizes[whole.elimination.states] = np.maximum(own, 1e-3 * np.median(own))
        return x, np.where(sizes > 0, sizes, 1)

    def preview(self, point: Array) -> None:
        """Raise if the point breaks limits that were left out, here or by the caller."""
        x = self.whole_point(point)[0]
        if self._whole.hints.preview is not None:
            self._whole.hints.preview(x)
        if len(broken := self._whole.broken(x, self._active)):
            raise _Broken(broken)

    def check(self, point: Array) -> Array | None:
        """Judge a point by the whole program's check."""
        x, sizes = self.whole_point(point)
        program = self._whole.program
        suspects = zero_tiny_values(program, program.clipped(x), self._check, lambda: sizes)[1]
        return None if suspects is None else np.flatnonzero(np.isin(self._columns, suspects))

    def whole_duals(self, duals: Array) -> Array:
        """Return the whole program's duals, given the round's."""
        whole, found = self._whole, np.zeros(len(self._whole.ends))
        is_limit = self._rows >= 0
        found[self._rows[is_limit]] = in_dual_cones(self.program, duals)[is_limit]
        found[whole.elimination.pivots] = whole.elimination.pivot_duals(found @ whole.matrix)
        return found[: whole.program.pattern.height]


def _options_for(program: Program) -> Options:
    """Return Clarabel's options for the program of a round."""
    if max(program.pattern.cone_sizes, default=0) > _WIDE_CONE:
        return {**_TIGHT, **_SUPERNODAL}
    return {**_TIGHT, "direct_solve_method": "qdldl"}


def _proves_infeasible(program: Program, weights: Array) -> bool:
    """Tell whether the rows' slacks, summed with these weights, are negative at every point."""
    pattern = program.pattern
    terms = program.a * weights[pattern.rows]
    slopes, sizes = pattern.by_column(terms), pattern.by_column(np.abs(terms))
    ends = np.where(slopes > 0, program.lower, program.upper)
    is_open = ~np.isfinite(ends)
    if (np.abs(slopes) > 1e-6 * sizes + 1e-9 * sizes.max())[is_open].any():
        return False
    parts = np.append(program.b * weights, -slopes[~is_open] * ends[~is_open])
    return bool(parts.sum() < -1e-9 * np.abs(parts).sum())
