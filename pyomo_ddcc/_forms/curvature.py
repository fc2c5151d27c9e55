"""Proving that an expression is convex or concave, from the curvature of its parts."""

import math
from typing import NamedTuple

import numpy as np
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import value
from pyomo.core.base.block import BlockData
from pyomo.core.expr.numeric_expr import UnaryFunctionExpression
from pyomo.core.expr.relational_expr import RelationalExpression

from .._components import nodes
from .._components.fold import DESCEND, Descend, fold
from .._components.inventory import Inventory
from .._components.nodes import is_constant
from .._components.terms import NotQuadratic, TermReader, Terms
from .._conic.screen import connected_labels
from .._pyomo.expressions import Expression
from .._types import Array


class Curvature(NamedTuple):
    """What is proved of an expression. An affine one is both, and an unknown one neither."""

    convex: bool
    concave: bool

    def times(self, factor: float) -> "Curvature":
        """Return the curvature of the expression times a number."""
        return self if factor >= 0 else Curvature(self.concave, self.convex)


_AFFINE, _UNKNOWN = Curvature(True, True), Curvature(False, False)


def quadratic_form(terms: Terms) -> tuple[list[int], Array]:
    """Return the columns that occur in products, and the symmetric Q of their x'Qx."""
    products = {key: c for key, c in terms.items() if isinstance(key, tuple)}
    columns = sorted({column for pair in products for column in pair})
    place = {column: i for i, column in enumerate(columns)}
    matrix = np.zeros((len(columns), len(columns)))
    for (i, j), c in products.items():
        matrix[place[i], place[j]] = c
    return columns, (matrix + matrix.T) / 2


def is_semidefinite(matrix: Array) -> bool:
    """Tell whether a symmetric matrix is positive semidefinite, but for round-off."""
    diagonal = matrix.diagonal()
    if (diagonal < 0).any() or matrix[diagonal == 0].any():
        return False
    size = np.sqrt(np.where(diagonal > 0, diagonal, 1))
    return not len(size) or bool(np.linalg.eigvalsh(matrix / size / size[:, None])[0] >= -1e-9)


def _independent_parts(terms: Terms) -> list[Terms]:
    """Group the products so that no two groups share a column."""
    pairs = [key for key in terms if isinstance(key, tuple)]
    if not pairs:
        return []
    rows, columns = np.array(pairs).T
    size = int(columns.max()) + 1
    parts: dict[int, Terms] = {}
    for label, pair in zip(connected_labels(size, rows, columns)[rows].tolist(), pairs):
        parts.setdefault(label, {})[pair] = terms[pair]
    return list(parts.values())


class QuadraticCurvature:
    """The curvature of a sum of forms x'Qx. Each test runs only when its answer is read."""

    def __init__(self, matrices: list[Array]) -> None:
        self._matrices = matrices

    @property
    def convex(self) -> bool:
        return all(is_semidefinite(matrix) for matrix in self._matrices)

    @property
    def concave(self) -> bool:
        return all(is_semidefinite(-matrix) for matrix in self._matrices)


def curvature_of_terms(terms: Terms) -> QuadraticCurvature:
    """Return the curvature of a linear or quadratic expression, given its terms."""
    return QuadraticCurvature([quadratic_form(part)[1] for part in _independent_parts(terms)])


def curvature(expression: Expression) -> Curvature:
    """Return what the rules of composition can prove of the expression's curvature."""
    return fold(expression, _if_quadratic, _by_rules)


def is_convex_model(model: BlockData) -> bool:
    """Tell whether the objective and ordinary constraints are provably convex, integers aside."""
    inventory = Inventory(model)
    if not all(curvature(o.expr).times(o.sense).convex for o in inventory.objectives):
        return False
    for constraint in inventory.constraints:
        proved = curvature(constraint.body)
        if (constraint.has_ub() and not proved.convex) or (
            constraint.has_lb() and not proved.concave
        ):
            return False
    return not inventory.others


def _if_quadratic(node: Expression, kind: int) -> Curvature | Descend:
    if isinstance(node, str | RelationalExpression):  # an argument of a function that has no rule
        return _UNKNOWN
    try:
        quadratic = curvature_of_terms(TermReader().read(node))
    except NotQuadratic:
        return DESCEND
    return Curvature(quadratic.convex, quadratic.concave)


def _by_rules(node: Expression, kind: int, parts: list[Curvature]) -> Curvature:
    args = node.args
    if kind in (nodes.SUM, nodes.NAMED):
        return Curvature(all(p.convex for p in parts), all(p.concave for p in parts))
    if kind == nodes.NEGATION:
        return parts[0].times(-1)
    if kind in (nodes.PRODUCT, nodes.DIVISION) and is_constant(args[1]):
        return parts[0].times(value(args[1]))
    if kind == nodes.PRODUCT and is_constant(args[0]):
        return parts[1].times(value(args[0]))
    if kind == nodes.DIVISION and is_constant(args[0]):
        return _power(args[1], parts[1], -1).times(value(args[0]))
    if kind == nodes.POWER and is_constant(args[1]):
        return _power(args[0], parts[0], value(args[1]))
    if isinstance(node, UnaryFunctionExpression):
        inner, name = parts[0], node.getname()
        convex = (name == "exp" and inner.convex) or (name == "abs" and inner == _AFFINE)
        return Curvature(convex, name in ("log", "log10", "sqrt") and inner.concave)
    return _UNKNOWN


def _power(base: Expression, inner: Curvature, exponent: float) -> Curvature:
    """Return the curvature of ``base ** exponent``, where `inner` is that of the base."""
    if exponent > 0 and exponent % 2 == 0 and inner == _AFFINE:
        return Curvature(True, False)
    low = compute_bounds_on_expr(base)[0]
    if (-math.inf if low is None else low) < 0:
        return _UNKNOWN
    convex = (exponent >= 1 and inner.convex) or (exponent < 0 and inner.concave)
    return Curvature(convex, 0 < exponent <= 1 and inner.concave)
