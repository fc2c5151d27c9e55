"""Evaluating a row's level, which is what its bound puts in place of a'g, at a solution."""

import numpy as np
from scipy import sparse

from .._components.measure import Measured
from .._components.requests import Request, Row
from .._conic.program import Program
from .._conic.settings import Settings
from .._conic.solver import Solver
from .._types import Array
from ..methods._bound import RowBound
from .template import Rows, numbers, shape_of, template


def level_at(row: Row, point: Measured, multiplier: float = 1.0) -> float:
    """Return the row's level at the point, with its margin times `multiplier`."""
    bound, g = row.request.fit().bound, point.g[None]
    splits = bound.cap is not None and not row.request.is_constant and g.any()
    part = _best_part(bound, point.g, multiplier)[None] if splits else None
    return float(bound.level(g, multiplier, part)[0])


def levels_at(rows: list[Row], points: list[Measured]) -> list[float]:
    """Return each row's level at its point, working on those that share a request at once."""
    groups: dict[Request, list[int]] = {}
    for place, row in enumerate(rows):
        groups.setdefault(row.request, []).append(place)
    levels = np.empty(len(rows))
    for places in groups.values():
        request = rows[places[0]].request
        bound = request.fit().bound
        if bound.cap is None or request.is_constant:
            levels[places] = bound.level(np.array([points[i].g for i in places]))
        else:
            levels[places] = [level_at(rows[i], points[i]) for i in places]
    return levels.tolist()


def holds(row: Row, point: Measured, multiplier: float = 1.0) -> bool:
    """Tell whether the row's bound is met at the point, with its margin times `multiplier`."""
    rough = row.request.fit().bound.level(point.g[None], multiplier)[0]
    if rough + point.h <= point.tolerance:
        return True
    return level_at(row, point, multiplier) + point.h <= point.tolerance


def _best_part(bound: RowBound, g: Array, multiplier: float) -> Array:
    """Find the part of g to leave to the margin, while the rest takes the cap's worst case.

    Any part gives a valid bound, and this one gives the lowest.
    """
    pattern, values = template(shape_of(bound), (0,) * len(g), nested=False), numbers(bound)

    def matrix(rows: Rows) -> sparse.csc_matrix:
        entries = (rows.sign * values[rows.place], (rows.row, rows.column))
        return sparse.csc_matrix(entries, (rows.count, pattern.width))

    size, rows = len(g), sparse.vstack([matrix(pattern.nonnegative), matrix(pattern.cone)]).tocsc()
    cost = (multiplier * matrix(pattern.margin) + matrix(pattern.rest)).toarray()[0, size:]
    free = np.full(len(cost), np.inf)
    program = Program.of(
        -rows[:, size:], rows[:, :size] @ g, cost, -free, free, 0, pattern.cone_sizes
    )
    x = Solver().solve(program, Settings()).x
    return g if x is None else x[:size]
