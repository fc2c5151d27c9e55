"""Reading the chance constraints' rows into the table, in groups that share a fitted bound."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from .._components.array_inequality import ArrayInequality, numbers_of
from .._components.block import ChanceConstraintData
from .._components.inequality import Inequality
from .._components.requests import Request, Row
from .._components.roundoff import ValuesAtPoint
from .._components.term_table import TermTable
from .._components.terms import Terms
from .._pyomo.expressions import Expression
from .._types import Array
from ..methods._bound import RowBound

#: Reads an expression of a chance constraint with the table's reader, or raises if it is nonlinear.
Read = Callable[[Expression, ChanceConstraintData], Terms]


@dataclass(eq=False)
class Group:
    """The chance constraints' rows that share a request, and so share one fitted bound."""

    request: Request
    rows: Array  # their places among all rows
    g: Array  # for each row, the numbers in the table of its coefficients; none if it is numeric
    h: Array  # for each row, the number in the table of its part that is not random
    twin: Array  # the first member with the same g up to its sign, which can share its cone
    numeric: Array | None = None  # the coefficients of numeric rows
    _levels: tuple[RowBound, Array | float, Array] | None = None

    def coefficients(self, values: Array, members: Array | slice = slice(None)) -> Array:
        """Return the g of some members, given the values of the table's expressions."""
        return values[self.g[members]] if self.numeric is None else self.numeric[members]

    def numeric_levels(self, bound: RowBound, multipliers: Array | float) -> Array:
        """Return the levels of numeric rows. They are kept, since they do not depend on a point."""
        assert self.numeric is not None
        known = self._levels
        if known is None or known[0] is not bound or not np.array_equal(known[1], multipliers):
            known = self._levels = bound, multipliers, bound.level(self.numeric, multipliers)
        return known[2]

    def tolerances(self, reading: ValuesAtPoint, members: Array | slice = slice(None)) -> Array:
        """Return by how much some members may be broken."""
        if self.numeric is None:
            return reading.tolerances(self.request, self.g[members], self.h[members])
        return reading.numeric_tolerances(self.request, self.numeric[members], self.h[members])


def read_groups(rows: list[Row], table: TermTable, read: Read) -> list[Group]:
    """Add the g and h of each row to the table, and group the rows by request."""
    members: dict[Request, list[tuple[int, int, int]]] = {}
    first_with: dict[Hashable, int] = {}
    for place, (block, inequality, request) in enumerate(rows):
        group = members.setdefault(request, [])
        key = None if inequality.is_numeric else _add_g(inequality, block, table, read)
        twin = len(group) if key is None else first_with.setdefault((request, key), len(group))
        group.append((place, table.add(read(inequality.h, block), (inequality.h, 0)), twin))
    groups = []
    for request, group in members.items():
        places, h, twins = np.array(group).T
        g = h[:, None] + np.arange(0 if request.is_numeric else -len(request.entries), 0)
        numeric = numbers_of([rows[i].inequality for i in places]) if request.is_numeric else None
        groups.append(Group(request, places, g, h, twins, numeric))
    return groups


def _add_g(row: Inequality, block: ChanceConstraintData, table: TermTable, read: Read) -> Hashable:
    """Add a row's g, and return a key that is equal for rows whose g differs at most in sign.

    The key is None if g rests on a parameter, since it may then change.
    """
    if isinstance(row, ArrayInequality) and _added_from_arrays(row, block, table, read):
        return id(row.term), abs(row.scale)
    parts, is_volatile = [], False
    for part in row.g:
        table.add(terms := read(part, block), (part, 0))
        parts.append(terms)
        is_volatile |= table.reader.saw_input
    if is_volatile:
        return None
    sign = -1.0 if next((c for terms in parts for c in terms.values() if c), 0) < 0 else 1.0
    return tuple((*terms, *[sign * c for c in terms.values()]) for terms in parts)


def _added_from_arrays(
    row: ArrayInequality, block: ChanceConstraintData, table: TermTable, read: Read
) -> bool:
    """Add g without writing it out. That is not done if it rests on a parameter."""
    factors = []
    for factor in row.in_g():
        factors.append(read(factor, block))
        if table.reader.saw_input:
            return False
    table.add_all_derived(row.terms_of_g(factors))
    return True
