"""Solving a large program in pieces, where only inequalities tie the pieces together.

The hours of a schedule are such pieces, tied by ramps that seldom bind. Solve each alone; join
those whose ties are broken; solve only those again. Once no tie is broken, the relaxation's
optimum is the program's. Small programs also take fewer interior-point steps than their union.
"""

from typing import Any

import numpy as np
from pyomo.opt import TerminationCondition as Condition
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._solver.outcome import Task
from .._stats.labels import Array
from .continuous import Clarabel, Verdict
from .program import Answer, Program

LARGE = 40_000  # nonzeros, below which one solve is quicker
_SMALLEST_PIECE = 500  # columns; smaller pieces are solved together
_BUDGET = 3  # times the program's columns, after which one solve of it all is the better bet


def solve_in_pieces(program: Program, may_tie: Array, task: Task) -> Answer | None:
    """`may_tie` lists inequality rows. None if the program has to be solved whole."""
    pattern = program.pattern
    a, b, q = pattern.split(program.flat)
    matrix = pattern.matrix(a).tocsr()
    holds_together = np.ones(pattern.height, dtype=bool)
    holds_together[may_tie] = False
    x, duals = np.zeros(pattern.width), np.zeros(pattern.height)
    stale = np.ones(pattern.width, dtype=bool)
    spent = 0
    while True:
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
            part = _part(program, matrix[rows][:, columns], b[rows], q[columns], rows, columns)
            answer = Clarabel().solve(part, lambda _: Verdict(True), task)
            if answer.condition in (Condition.infeasible, Condition.maxTimeLimit):
                return Answer(answer.condition, answer.message)
            if answer.x is None:
                return None
            x[columns], duals[rows] = answer.x, answer.duals
        slack = b - matrix @ x
        broken = (piece_of_row < 0) & (slack < -1e-9 * (abs(matrix) @ np.abs(x) + np.abs(b)))
        if not broken.any():
            return Answer(Condition.optimal, "Clarabel: Solved, in pieces", x, duals)
        holds_together |= broken
        stale[:] = False
        stale[matrix[broken].indices] = True
        if not stale.any():
            return None


def _pieces(program: Program, holds_together: Array) -> tuple[Array, Array]:
    """Each column's piece, and each row's; -1 for a row that spans several, or none."""
    pattern = program.pattern
    width, blocks = pattern.width, pattern.blocks[pattern.rows]
    used = holds_together[pattern.rows]
    edges = [(pattern.columns[used], width + blocks[used])]
    if pattern.quadratic is not None:
        edges.append(pattern.quadratic.nonzero())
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


def _part(
    program: Program, matrix: Any, b: Array, q: Array, rows: Array, columns: Array
) -> Program:
    pattern = program.pattern
    zeros, linear = np.searchsorted(rows, [pattern.zeros, pattern.linear]).tolist()
    cones = np.unique(pattern.blocks[rows[linear:]], return_counts=True)[1].tolist()
    quadratic = None if pattern.quadratic is None else pattern.quadratic[columns][:, columns]
    return Program.of(matrix, b, q, zeros, linear - zeros, cones, quadratic)
