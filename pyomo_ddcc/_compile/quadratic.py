"""Writing convex quadratic constraints as second-order cones."""

import math
from typing import NamedTuple

import numpy as np

from .._components import nodes
from .._components.inequality import Sides
from .._components.nodes import kind_of
from .._components.terms import NotQuadratic, TermReader, Terms
from .._forms.curvature import is_semidefinite, quadratic_form
from .._pyomo.expressions import Expression
from .._stats.summary import correlation, square_root
from .._types import Array

_FLAT = 1e-13  # a smaller eigenvalue is round-off, and would close a direction that is open


class Cone(NamedTuple):
    """A convex quadratic row, whose parts are all linear expressions.

    It is ||squares||^2 + rest <= 0, or, if `rest` is None, ||squares|| <= head.
    """

    squares: list[Terms]
    rest: Terms | None
    head: Terms
    #: With a rest, the cone is ||(w - head, squares)|| <= head = (w - rest / w) / 2, at this w.
    width: float = 0.0

    def edges(self) -> list[Terms]:
        """Return the rows of the second-order cone, with the head first."""
        if self.rest is None:
            return [self.head, *self.squares]
        second = {key: -c for key, c in self.head.items()}
        second[0] += self.width
        return [self.head, second, *self.squares]


def cone_of(sides: Sides, terms: Terms, reader: TermReader) -> Cone | None:
    """Return the cone of a quadratic row with these sides and terms, or None if it is not convex.

    For a cone without a rest, the caller must check that the head's variable is nonnegative.
    """
    return _as_written(sides, reader) or _multiplied_out(terms)


def _with_rest(squares: list[Terms], rest: Terms) -> Cone:
    """Build the cone of ||squares||^2 + rest <= 0, with a width that suits the rest's constant."""
    width = math.sqrt(abs(rest.get(0, 0.0))) or 1.0
    head = {0: 0.0} | {key: -c / (2 * width) for key, c in rest.items()}
    head[0] += width / 2
    return Cone(squares, rest, head, width)


def _as_written(sides: Sides, reader: TermReader) -> Cone | None:
    """Return the cone of a row that is written as a sum of squares, or else None.

    The squares are kept, since a disc far from the origin loses its digits when multiplied out.
    """
    squares: list[Terms] = []
    rest: Terms = {}
    stack = [(sides.smaller, 1.0), (sides.larger, -1.0)]
    while stack:
        node, weight = stack.pop()
        kind = kind_of(node)
        if kind in (nodes.SUM, nodes.NAMED, nodes.NEGATION):
            stack += [(arg, -weight if kind == nodes.NEGATION else weight) for arg in node.args]
        elif kind == nodes.PRODUCT and (factor := _number(node.args[0], reader)):
            stack.append((node.args[1], weight * factor))
        elif kind in (nodes.PRODUCT, nodes.DIVISION) and (factor := _number(node.args[1], reader)):
            stack.append((node.args[0], weight * (factor if kind == nodes.PRODUCT else 1 / factor)))
        elif kind == nodes.POWER and weight > 0 and _number(node.args[1], reader) == 2:
            squares.append({j: math.sqrt(weight) * c for j, c in reader.read(node.args[0]).items()})
        else:
            for column, c in reader.read(node).items():
                rest[column] = rest.get(column, 0.0) + weight * c
    is_linear = not any(isinstance(key, tuple) for part in (rest, *squares) for key in part)
    return _with_rest(squares, rest) if is_linear else None


def _number(node: Expression, reader: TermReader) -> float | None:
    """Return an expression's value if it is constant, or else None."""
    try:
        terms = reader.read(node)
    except NotQuadratic:
        return None
    return None if any(terms) else terms.get(0)


def _multiplied_out(terms: Terms) -> Cone | None:
    """Return the cone of a row by factoring its quadratic form, or None if it is not convex.

    One negative square is allowed if there are no linear or constant terms, as in x^2 + y^2 <= t^2.
    """
    columns, matrix = quadratic_form(terms)
    rest = {key: c for key, c in terms.items() if not isinstance(key, tuple)}
    lowest, head = int(matrix.diagonal().argmin()), None
    if matrix[lowest, lowest] < 0 and not any(rest.values()):
        head = {columns[lowest]: math.sqrt(-matrix[lowest, lowest])}
        matrix[lowest, lowest] = 0
    if not is_semidefinite(matrix):
        return None
    used = np.flatnonzero(matrix.diagonal())
    root = _root(matrix[np.ix_(used, used)]).tolist()
    squares = [{columns[j]: c for j, c in zip(used, row) if c} for row in root]
    return _with_rest(squares, rest) if head is None else Cone(squares, None, head)


def _root(matrix: Array) -> Array:
    """Return R with R'R = matrix, with a row for each direction in which the matrix curves."""
    unit, std = correlation(matrix)
    values, vectors = np.linalg.eigh(unit)
    if (values > 1e-8).all() and len(values):
        return square_root(matrix)  # it keeps the matrix's zeros
    curved = values > _FLAT * values.max(initial=0)
    return np.sqrt(values[curved])[:, None] * vectors.T[curved] * std
