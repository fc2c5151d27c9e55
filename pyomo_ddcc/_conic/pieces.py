"""Solving a large program in pieces, where only inequalities tie the pieces together.

The hours of a schedule are such pieces, tied by ramps that seldom bind. Solve each alone; join
those whose ties are broken; solve only those again. Once no tie is broken, the relaxation's
optimum is the program's. Small programs also take fewer interior-point steps than their union.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .continuous import Continuous
from .program import Array, Program
from .proof import Check, tidied
from .result import LIMITS, Result, Status
from .scaling import Scaling
from .settings import Settings

LARGE = 40_000  # nonzeros, below which one solve is quicker
_SMALLEST_PIECE = 500  # columns; smaller pieces are solved together
_BUDGET = 3  # times the program's columns, after which one solve of it all is the better bet


def solve_in_pieces(
    program: Program, settings: Settings, check: Check, may_tie: Array
) -> Result | None:
    """`may_tie` lists inequality rows. None if the program has to be solved whole."""
    pattern, matrix = program.pattern, program.matrix().tocsr()
    holds_together = np.ones(pattern.height, dtype=bool)
    holds_together[may_tie] = False
    x, duals = np.zeros(pattern.width), np.zeros(pattern.height)
    gaps = np.zeros(pattern.width)  # each piece's, shared among its columns
    stale = np.ones(pattern.width, dtype=bool)
    spent = 0
    while stale.any():
        piece_of_column, piece_of_row = _pieces(program, holds_together)
        chosen = np.unique(piece_of_column[stale])
        sizes = np.bincount(piece_of_column)[chosen]
        spent += sizes.sum()
        if sizes.max() > 0.7 * pattern.width or spent > _BUDGET * pattern.width:
            return None
        batch = np.full(piece_of_column.max() + 2, -1)  # the last is for piece -1, the ties
        batch[chosen] = np.cumsum(sizes) // _SMALLEST_PIECE
        by_column, by_row = _members(batch[piece_of_column]), _members(batch[piece_of_row])
        for number, columns in by_column.items():
            rows = by_row.get(number, columns[:0])
            part = replace(program.part(rows, columns, matrix), constant=0.0)
            result = Continuous().solve(part, settings, lambda _: None)
            if result.status in LIMITS:
                return Result(result.status, result.solver)
            if result.status is not Status.OPTIMAL or result.x is None:
                return None
            x[columns], duals[rows] = result.x, result.duals
            gaps[columns] = (part.objective(result.x) - result.bound) / len(columns)
        slack, size = program.slack(x)
        broken = (piece_of_row < 0) & (slack < -1e-9 * size)
        holds_together |= broken
        stale[:] = False
        stale[matrix[broken].indices] = True
    point = tidied(program, x, check, cache(lambda: Scaling.balanced(program).columns))
    if point is None:
        return None
    objective, gap = program.objective(point), gaps.sum() + abs(program.rise(x, point))
    relative, absolute = settings.gaps(integer=False)
    if gap > max(relative * abs(objective), absolute):
        return None
    return Result(Status.OPTIMAL, "Clarabel, in pieces", point, duals, objective - gap)


def _pieces(program: Program, holds_together: Array) -> tuple[Array, Array]:
    """Each column's piece, and each row's; -1 for a row that spans several, or none."""
    pattern = program.pattern
    width, blocks = pattern.width, pattern.blocks[pattern.rows]
    used = holds_together[pattern.rows]
    edges = [(pattern.columns[used], width + blocks[used])]
    if program.quadratic is not None:
        edges.append(program.quadratic.nonzero())
    first, second = np.hstack(edges)
    size = width + pattern.height
    graph = sparse.coo_matrix((np.ones(len(first), dtype=bool), (first, second)), (size, size))
    piece = connected_components(graph, directed=False)[1][:width]
    low, high = np.full(pattern.height, size), np.full(pattern.height, -1)
    np.minimum.at(low, blocks, piece[pattern.columns])
    np.maximum.at(high, blocks, piece[pattern.columns])
    return piece, np.where(low == high, low, -1)[pattern.blocks]


def _members(groups: Array) -> dict[int, Array]:
    """The places of each group but -1, in order."""
    order = np.argsort(groups, kind="stable")
    numbers, starts = np.unique(groups[order], return_index=True)
    return {n: part for n, part in zip(numbers.tolist(), np.split(order, starts[1:])) if n >= 0}
