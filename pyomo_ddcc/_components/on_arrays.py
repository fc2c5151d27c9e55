"""Working out Pyomo expressions for many samples at once."""

import math
from collections.abc import Callable, Iterable
from functools import partial, reduce

import numpy as np
from pyomo.core import value
from pyomo.core.expr.numeric_expr import UnaryFunctionExpression

from .._pyomo.expressions import Expression
from .._types import Array
from . import nodes
from .fold import DESCEND, Descend, fold

_OPERATIONS = {
    nodes.SUM: np.add,
    nodes.PRODUCT: np.multiply,
    nodes.MONOMIAL: np.multiply,
    nodes.DIVISION: np.divide,
    nodes.POWER: np.power,
}
_FUNCTIONS = {
    name: getattr(np, name)
    for name in ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan", "sinh", "cosh", "tanh")
} | {"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan}


def on_arrays(
    expressions: Iterable[Expression], of_leaf: Callable[[Expression], Array | float]
) -> list[Array | float]:
    """Return each expression's values, given those of each variable, parameter and entry.

    A value is NaN where a function is undefined.
    """

    def visit(node: Expression, kind: int) -> Array | float | Descend:
        if kind == nodes.NUMBER:
            return float(node)
        return of_leaf(node) if kind < nodes.NAMED else DESCEND

    known: dict[int, Array | float] = {}
    with np.errstate(all="ignore"):
        return [fold(expression, visit, _node_values, known) for expression in expressions]


def _node_values(node: Expression, kind: int, args: list[Array | float]) -> Array | float:
    """Return a node's values on the samples, given those of its arguments."""
    if kind == nodes.NAMED:
        return args[0]
    if kind in _OPERATIONS:
        return reduce(_OPERATIONS[kind], args) if args else 0.0
    if kind == nodes.NEGATION:
        return -args[0]
    if kind == nodes.CHOICE:
        return np.where(np.isnan(args[0]), np.nan, np.where(*args))
    if isinstance(node, UnaryFunctionExpression) and (function := _FUNCTIONS.get(node.getname())):
        result = function(args[0])
        return np.where(np.isinf(result) & np.isfinite(args[0]), np.nan, result)
    return np.vectorize(partial(_by_pyomo, node), otypes=[float])(*args)


def _by_pyomo(node: Expression, *args: float) -> float:
    """Have Pyomo work out the node on one sample's arguments; NaN where it is undefined."""
    if any(map(math.isnan, args)):  # a comparison would call it false
        return np.nan
    try:
        return float(value(node.create_node_with_local_data(args), exception=False))
    except (ArithmeticError, TypeError, ValueError):
        return np.nan
