"""Solving a large program in pieces, where only inequalities tie the pieces together.

The hours of a schedule are such pieces, tied by ramps that seldom bind. Solve each alone; join
those whose ties are broken; solve only those again. Once no tie is broken, the relaxation's
optimum is the program's. Small programs also take fewer interior-point steps than their union.
The first pieces show which limits the others can do without; those are checked in the same way.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from .._types import Array
from .continuous import Continuous
from .program import Program
from .proof import Check, zero_tiny_values
from .result import LIMITS, Result, Status
from .scaling import Scaling
from .screen import Hints, Screen, connected_labels
from .settings import Settings

LARGE = 40_000  # nonzeros, below which one solve is quicker
_SMALLEST_PIECE = 500  # columns; smaller pieces are solved together
_IDLE = 0.75  # the share of its limit that an idle tie leaves unused
_BUDGET = 3  # times the program's columns, after which one solve of it all is the better bet


class Pieces:
    """Remembers which limits mattered, for the next program of the same pattern."""

    def __init__(self) -> None:
        self._screen: Screen | None = None

    def solve(
        self, program: Program, settings: Settings, check: Check, hints: Hints
    ) -> Result | None:
        """None if the program has to be solved whole."""
        pattern, assembly = program.pattern, _Assembly(program, settings)
        holds_together = np.ones(pattern.height, dtype=bool)
        holds_together[hints.ties] = False
        piece_of_column, piece_of_row = _pieces(program, holds_together)
        if self._screen is None or self._screen.pattern is not pattern:
            self._screen = Screen(pattern, hints, piece_of_row)
        stale = np.ones(pattern.width, dtype=bool)
        # Even within a piece, a tie that is far from binding only fills the factorisation.
        is_idle = piece_of_row < 0
        spent, batches_at_once = 0, settings.threads
        while stale.any():
            kept_rows, kept_columns = self._screen.chosen()
            kept_rows &= ~is_idle
            batch = _batches(piece_of_column, stale, kept_columns, batches_at_once)
            by_column, by_row = batch[piece_of_column], batch[piece_of_row]
            sizes = np.bincount(by_column[kept_columns] + 1)[1:]
            spent, batches_at_once = spent + sizes.sum(), 3 * batches_at_once
            if sizes.max(initial=0) > 0.7 * pattern.width or spent > _BUDGET * pattern.width:
                return None
            status = assembly.solve(by_row, by_column, kept_rows, kept_columns)
            if status is not Status.OPTIMAL:
                return Result(status, "Clarabel") if status in LIMITS else None
            stale[by_column >= 0] = False
            broken = self._screen.learn(hints.room(assembly.x), by_row >= 0, kept_rows)
            if not (len(broken) or stale.any()):
                slack, size = program.slack(assembly.x)
                broken = np.flatnonzero((is_idle | (piece_of_row < 0)) & (slack < -1e-9 * size))
                is_idle &= slack > _IDLE * np.abs(program.b)
                if len(broken):
                    holds_together[broken], batches_at_once = True, pattern.width
                    piece_of_column, piece_of_row = _pieces(program, holds_together)
            stale[assembly.matrix[broken].indices] = True
        return assembly.result(check)


class _Assembly:
    """The pieces' answers, put together."""

    def __init__(self, program: Program, settings: Settings) -> None:
        self._program, self._threads = program, settings.threads
        self._settings = replace(settings, highs={})  # HiGHS's threads are those of the process
        self.matrix = program.matrix().tocsr()
        self._duals = np.zeros(program.pattern.height)
        # Each piece's gap is shared among its columns.
        self.x, self._gaps, self._scales = np.zeros((3, program.pattern.width))
        self._parts: list[tuple[Array, Array]] = []  # their rows and columns
        self._part_of = np.full(program.pattern.width, -1)

    def solve(self, by_row: Array, by_column: Array, rows: Array, columns: Array) -> Status:
        """Each batch, with those of its rows and columns that are kept."""
        self._duals[by_row >= 0] = self.x[by_column >= 0] = self._gaps[by_column >= 0] = 0
        own_rows = _members(np.where(rows, by_row, -1))
        own_columns = _members(np.where(columns, by_column, -1))
        parts = [(own_rows.get(batch, own[:0]), own) for batch, own in own_columns.items()]
        for part in parts:
            self._part_of[part[1]] = len(self._parts)
            self._parts.append(part)
        pool = ThreadPoolExecutor(self._threads)
        try:
            statuses = (map if self._threads == 1 else pool.map)(self._solve, parts)
            return next((s for s in statuses if s is not Status.OPTIMAL), Status.OPTIMAL)
        finally:  # neither Ctrl-C nor a failed piece waits for the others
            pool.shutdown(wait=False, cancel_futures=True)

    def _solve(self, places: tuple[Array, Array], check: Check = lambda _: None) -> Status:
        rows, columns = places
        part = replace(self._program.part(rows, columns, self.matrix), constant=0.0)
        solver = Continuous()
        result = solver.solve(part, self._settings, check)
        if result.status is Status.OPTIMAL and result.x is not None:
            self.x[columns], self._duals[rows] = result.x, result.duals
            self._gaps[columns] = (part.objective(result.x) - result.bound) / len(columns)
            self._scales[columns] = (solver.scaling or Scaling.balanced(part)).columns
        return result.status

    def result(self, check: Check) -> Result | None:
        program, x = self._program, self.x
        point, suspects = zero_tiny_values(program, x, check, lambda: self._scales)
        if suspects is not None and self._solve_again_checked(suspects, check):
            point, suspects = zero_tiny_values(program, x, check, lambda: self._scales)
        if suspects is not None:
            return None
        objective, gap = program.objective(point), self._gaps.sum() + abs(program.rise(x, point))
        relative, absolute = self._settings.gaps(integer=False)
        if gap > max(relative * abs(objective), absolute):
            return None
        return Result(Status.OPTIMAL, "Clarabel, in pieces", point, self._duals, objective - gap)

    def _solve_again_checked(self, suspects: Array, check: Check) -> bool:
        """Solve the parts that fail the check again, under it. That is too slow to do for all."""
        for number in np.unique(self._part_of[suspects]).tolist():
            rows, columns = self._parts[number]
            if (self._part_of[columns] != number).any():  # a later part has taken some over
                return False
            if self._solve((rows, columns), _within(check, self.x, columns)) is not Status.OPTIMAL:
                return False
        return True


def _within(check: Check, x: Array, columns: Array) -> Check:
    """The check of a part, whatever the rest breaks."""

    def own(values: Array) -> Array | None:
        point = x.copy()
        point[columns] = values
        suspects = check(point)
        places = () if suspects is None else np.flatnonzero(np.isin(columns, suspects))
        return np.array(places) if len(places) else None

    return own


def _batches(piece_of_column: Array, stale: Array, kept: Array, most: int) -> Array:
    """Each piece's batch, or -1, for some stale pieces that are evenly spread."""
    count = piece_of_column.max() + 1
    chosen = np.unique(piece_of_column[stale])
    sizes = np.bincount(piece_of_column[kept], minlength=count)[chosen]
    numbers = np.cumsum(sizes) // _SMALLEST_PIECE
    distinct = np.unique(numbers)
    taken = np.isin(numbers, distinct[:: -(-len(distinct) // most)])
    batch = np.full(count + 1, -1)  # the last is for piece -1, the ties
    batch[chosen[taken]] = numbers[taken]
    return batch


def _pieces(program: Program, holds_together: Array) -> tuple[Array, Array]:
    """Each column's piece, and each row's; -1 for a row that spans several, or none."""
    pattern = program.pattern
    width, blocks = pattern.width, pattern.blocks[pattern.rows]
    used = holds_together[pattern.rows]
    edges = [(pattern.columns[used], width + blocks[used])]
    if program.quadratic is not None:
        edges.append(program.quadratic.nonzero())
    size = width + pattern.height
    piece = connected_labels(size, *np.hstack(edges))[:width]
    of_block = np.full(pattern.height, -1)
    own = piece[pattern.columns]
    of_block[blocks] = own
    of_block[blocks[of_block[blocks] != own]] = -1
    return piece, of_block[pattern.blocks]


def _members(groups: Array) -> dict[int, Array]:
    """The places of each group but -1, in order."""
    order = np.argsort(groups, kind="stable")
    numbers, starts = np.unique(groups[order], return_index=True)
    return {n: part for n, part in zip(numbers.tolist(), np.split(order, starts[1:])) if n >= 0}
