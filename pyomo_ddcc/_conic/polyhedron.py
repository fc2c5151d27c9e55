"""Linear rows that approximate the cone ||z|| <= t, after Ben-Tal and Nemirovski.

The norms of pairs of entries are bounded first, then those of pairs of the results, and so on up a
binary tree. For one pair, the point is reflected into the first quadrant, and then rotated and
reflected again and again, which halves its possible angle with the axis each time. After n turns
that angle is at most pi / 2^(n+1), so the first coordinate is the norm to within that angle's
cosine.
"""

import math
from functools import lru_cache
from typing import NamedTuple

_Row = dict[int, float]


class Polyhedron(NamedTuple):
    """Linear rows that contain the whole cone, and only points with ||z|| <= stretch * t.

    The columns are t, then z, then nonnegative auxiliary variables. Each row maps columns to
    coefficients, and is at least zero.
    """

    rows: list[_Row]
    width: int
    stretch: float


def _combine(a: float, first: _Row, b: float, second: _Row) -> _Row:
    return {key: a * first.get(key, 0.0) + b * second.get(key, 0.0) for key in first | second}


@lru_cache(maxsize=64)
def polyhedron(entries: int, tolerance: float) -> Polyhedron:
    """Build the polyhedron for a z of that many entries, with stretch at most 1 + tolerance."""
    floors = max(math.ceil(math.log2(entries)), 1)
    turns = max(math.ceil(math.log2(math.pi / math.acos((1 + tolerance) ** (-1 / floors)))) - 1, 1)
    rows: list[_Row] = []
    width = 1 + entries

    def variable() -> _Row:
        nonlocal width
        width += 1
        return {width - 1: 1.0}

    def absolute(inner: _Row) -> _Row:
        outer = variable()
        rows.extend(_combine(1, outer, sign, inner) for sign in (1, -1))
        return outer

    def plane_norm(along: _Row, across: _Row, head: _Row) -> _Row:
        for turn in range(1, turns + 1):
            cos, sin = math.cos(math.pi / 2 ** (turn + 1)), math.sin(math.pi / 2 ** (turn + 1))
            turned = _combine(-sin, along, cos, across)
            along = _combine(cos, along, sin, across)
            if turn < turns:
                across = absolute(turned)
        rows.append(_combine(1, head, -1, along))
        return head

    level = [absolute({column: 1.0}) for column in range(1, entries + 1)]
    if entries == 1:
        rows.append(_combine(1, {0: 1.0}, -1, level[0]))
    while len(level) > 1:
        pairs = zip(level[::2], level[1::2])
        upper = [plane_norm(a, b, variable() if len(level) > 2 else {0: 1.0}) for a, b in pairs]
        level = upper + level[2 * len(upper) :]
    return Polyhedron(rows, width, math.cos(math.pi / 2 ** (turns + 1)) ** -floors)
