"""Finding the direction of an inequality's coefficients g, where the decisions cannot turn it.

That is so if g is a vector of constants times one expression. The method `quantile` needs it.
"""

from typing import NamedTuple

import numpy as np
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import value
from pyomo.core.expr.compare import compare_expressions

from .._errors import DDCCError
from .._pyomo.expressions import Expression
from ..methods._fit import Lines
from ..methods._quantile import Line
from . import nodes
from .array_inequality import ArrayInequality
from .fold import DESCEND, Descend, fold
from .inequality import Inequality
from .nodes import is_constant, kind_of, leaves
from .random_vector import is_mean
from .sizes import Gauge


class Direction(NamedTuple):
    """g is `factors` times `multiple`. The factors are numbers, or expressions of parameters."""

    entries: tuple[int, ...]
    factors: list[Expression]
    multiple: Expression | None  # None for 1


class Directions:
    """The directions of all of a constraint's random inequalities.

    They follow changes of parameters and of bounds. `is_steady` says that no such change can affect
    them.
    """

    _trusts_bounds = True  # earlier releases pickled False for a constraint in a disjunct

    def __init__(self, directions: list[Direction]) -> None:
        self._directions = directions
        self.has_parameters = any(kind_of(c) != nodes.NUMBER for d in directions for c in d.factors)
        self.is_steady = not self.has_parameters and all(d.multiple is None for d in directions)
        self._last: Lines | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_last": None}

    def lines(self) -> Lines:
        """Return the directions as numbers, in the same object as before if none has changed."""
        if self._last is None or not self.is_steady:
            now = Lines(tuple(map(self._line, self._directions)))
            self._last = self._last if now == self._last else now
        assert self._last is not None
        return self._last

    def _line(self, direction: Direction) -> Line:
        entries, factors, multiple = direction
        sign = 1
        if multiple is not None:
            sign = _sign(multiple) if self._trusts_bounds else 0
        numbers = np.array([value(factor, exception=False) for factor in factors], dtype=float)
        if not np.isfinite(numbers).all():
            raise DDCCError(
                "a coefficient is NaN or infinite, or has no value. Check its parameters."
            )
        return Line(entries, tuple(((sign or 1) * numbers).tolist()), sign == 0)


#: Stands for the direction of any one inequality whose g is numeric, so that they share a request.
ANY_DIRECTION = Directions([Direction((), [], None)])


def direction_of(row: Inequality) -> Direction | None:
    """Return the direction of g, or None if decisions or the samples' moments can turn it."""
    if isinstance(row, ArrayInequality) and len(row.term.varying) == 1 and not row.has_constant_g:
        return _direction_with_one_decision(row)
    factors, cores = zip(*map(_factored, row.g))
    first = cores[0]
    if all(core is None for core in cores):
        return Direction(row.entries, list(factors), None)
    if all(core is not None for core in cores):
        if all(core is first or compare_expressions(core, first) for core in cores):
            return Direction(row.entries, list(factors), first)
        if (ratios := _ratios(cores)) is not None:
            return Direction(row.entries, [f * r for f, r in zip(factors, ratios)], first)
    return None


def _direction_with_one_decision(row: ArrayInequality) -> Direction | None:
    """Do the same, without writing g out, where it is numbers plus weights times one expression."""
    (factor, places, weights), numbers = row.term.varying[0], row.term.numbers
    direction = np.zeros(len(numbers))
    direction[places] = weights
    offset = float(numbers[places[0]] / weights[0])
    if (np.abs(numbers - offset * direction) > 1e-13 * np.abs(numbers)).any():
        return None
    given, core = _factored(factor + offset)
    return Direction(row.entries, [given * c for c in (row.scale * direction).tolist()], core)


def _is_given(node: Expression) -> bool:
    """Tell whether an expression is a constant that does not come from the samples."""
    return is_constant(node) and not any(map(is_mean, leaves(node)))


#: A given constant, and the core that it multiplies; None for a core of 1.
_Factored = tuple[Expression, Expression | None]


def _factored(coefficient: Expression) -> _Factored:
    """Split a coefficient into a given constant and the expression that it multiplies."""
    return fold(coefficient, _factor_leaf, _factor_node)


def _factor_leaf(node: Expression, kind: int) -> _Factored | Descend:
    if _is_given(node):
        return node, None
    is_product = kind in (nodes.NEGATION, nodes.NAMED, nodes.PRODUCT, nodes.MONOMIAL)
    if is_product or (kind == nodes.DIVISION and _is_given(node.args[1])):
        return DESCEND
    return 1, node


def _factor_node(node: Expression, kind: int, parts: list[_Factored]) -> _Factored:
    factor, core = parts[0]
    if kind in (nodes.NEGATION, nodes.NAMED):
        return -factor if kind == nodes.NEGATION else factor, core
    other, second = parts[1]
    if kind == nodes.DIVISION:
        return factor / other, core
    if core is None or second is None:
        return factor * other, second if core is None else core
    return factor * other, core * second


def _ratios(cores: tuple[Expression, ...]) -> list[float] | None:
    """Return each expression's ratio to the first, or None unless all are its multiples.

    It recognises only linear expressions with plain numbers.
    """
    gauge, table = Gauge(), []
    for core in cores:
        terms = gauge.terms(core)
        if terms is None or gauge.reader.saw_input:
            return None
        table.append(terms)
    columns = sorted({column for terms in table for column in terms})
    matrix = np.array([[terms.get(column, 0.0) for column in columns] for terms in table])
    pivot = int(np.abs(matrix[0]).argmax())
    if not matrix[0, pivot]:
        return None
    ratios = matrix[:, pivot] / matrix[0, pivot]
    is_parallel = np.allclose(matrix, np.outer(ratios, matrix[0]), rtol=1e-13, atol=0)
    return ratios.tolist() if is_parallel else None


def _sign(multiple: Expression) -> int:
    """Return +1 or -1 if bounds settle the expression's sign, or else 0.

    A mean or a fixed variable's value may have come from the samples, so it settles nothing.
    """
    found = leaves(multiple)
    variables = [leaf for leaf in found if kind_of(leaf) == nodes.VARIABLE]
    ends = [end for v in variables for end in (v.lower, v.upper) if end is not None]
    if any(map(is_mean, found + leaves(*ends))):
        return 0
    gauge = Gauge()
    if (terms := gauge.terms(multiple)) is not None:
        return gauge.sign(terms)
    if any(variable.fixed for variable in variables):
        return 0
    low, high = compute_bounds_on_expr(multiple)
    if low is not None and low >= 0:
        return 1
    return -1 if high is not None and high <= 0 else 0
