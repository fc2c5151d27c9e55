"""Solving a large program in pieces, where only inequalities tie the pieces together.

The hours of a schedule are such pieces, and the ramp limits between them, which seldom bind, are
the ties. Each piece is solved alone. Those whose ties are then broken are joined, and only they are
solved again. Once no tie is broken, the point is optimal for the whole program. Small programs also
take fewer interior-point steps than their union.

The first pieces show which limits the others can do without (see `screen`). Those limits are
checked afterwards, as the ties are.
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

#: Up to this many nonzeros, one solve of the whole program is quicker.
LARGE = 40_000
# Pieces are solved together, in batches of about this many columns or more.
_SMALLEST_PIECE = 500
# A tie stays left out while its slack is above this share of its right-hand side.
_IDLE = 0.75
# Give up on pieces once the columns solved add up to this many times the program's.
_BUDGET = 3


class Pieces:
    """Solves a program in pieces, and remembers for the next one which limits mattered."""

    def __init__(self) -> None:
        self._screen: Screen | None = None

    def solve(
        self, program: Program, settings: Settings, check: Check, hints: Hints
    ) -> Result | None:
        """Return the result, or None if the program has to be solved whole.

        Each round solves some of the pieces that are stale, which means not yet solved with all
        that they need. It takes three times as many batches as the round before. A batch with over
        70% of the columns would save nothing, and ends the attempt.
        """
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
            settings.show(f"solving {sizes.sum():,} variables in {len(sizes)} batches of pieces")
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
    """The point, duals and gap of the whole program, filled in as its pieces are solved."""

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
        """Solve some batches. Returns OPTIMAL, or else the first other status.

        `by_row` and `by_column` give each row's and column's batch, or -1. `rows` and `columns` are
        masks of those to keep.
        """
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
        """Return the assembled optimum, or None if it fails the check or its gap is too wide."""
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
        """Solve the parts with these columns again, under the check. Returns whether that worked.

        The check reads the whole program, so it is too slow to use on every part.
        """
        for number in np.unique(self._part_of[suspects]).tolist():
            rows, columns = self._parts[number]
            if (self._part_of[columns] != number).any():  # a later part has taken some over
                return False
            if self._solve((rows, columns), _within(check, self.x, columns)) is not Status.OPTIMAL:
                return False
        return True


def _within(check: Check, x: Array, columns: Array) -> Check:
    """Return a check of these columns alone, with the others held at x."""

    def own(values: Array) -> Array | None:
        point = x.copy()
        point[columns] = values
        suspects = check(point)
        places = () if suspects is None else np.flatnonzero(np.isin(columns, suspects))
        return np.array(places) if len(places) else None

    return own


def _batches(piece_of_column: Array, stale: Array, kept: Array, most: int) -> Array:
    """Choose at most `most` batches of stale pieces, evenly spread over the program.

    Returns each piece's batch, or -1 for a piece that is not chosen.
    """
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
    """Find the pieces that the rows in the mask `holds_together` connect.

    Returns each column's piece and each row's. A row that spans several pieces, or none, has -1.
    """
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
    """Return the positions that hold each group's number, in order, leaving out group -1."""
    order = np.argsort(groups, kind="stable")
    numbers, starts = np.unique(groups[order], return_index=True)
    return {n: part for n, part in zip(numbers.tolist(), np.split(order, starts[1:])) if n >= 0}
