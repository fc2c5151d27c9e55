"""Classifying the nodes of a Pyomo expression, and listing its leaves.

The kinds are ordered: those below NAMED are leaves, and those above it are operations.
"""

from numbers import Number

import numpy as np
from pyomo.core import value
from pyomo.core.expr import numeric_expr as expr

from .._pyomo.expressions import Expression
from .random_vector import RandomEntry

NUMBER, ENTRY, VARIABLE, PARAMETER, NAMED, MONOMIAL, SUM = range(7)
PRODUCT, NEGATION, DIVISION, POWER, CHOICE, OTHER = range(7, 13)

_OPERATORS = (
    (expr.MonomialTermExpression, MONOMIAL),
    (expr.SumExpression, SUM),
    (expr.ProductExpression, PRODUCT),
    (expr.NegationExpression, NEGATION),
    (expr.DivisionExpression, DIVISION),
    (expr.PowExpression, POWER),
    (expr.Expr_ifExpression, CHOICE),
)
KINDS: dict[type, int] = {}
_LONG = 20


def kind_of(node: Expression) -> int:
    """Return the node's kind. Hot loops save the call by trying ``KINDS[type(node)]`` first."""
    kind = KINDS.get(type(node))
    if kind is None:
        kind = KINDS[type(node)] = _classify(node)
    return kind


def _classify(node: Expression) -> int:
    if isinstance(node, Number | np.generic) or not hasattr(node, "is_expression_type"):
        return NUMBER
    if isinstance(node, RandomEntry):
        return ENTRY
    if node.is_named_expression_type():
        return NAMED
    if not node.is_expression_type():
        return VARIABLE if node.is_variable_type() else PARAMETER
    return next((kind for cls, kind in _OPERATORS if isinstance(node, cls)), OTHER)


def leaves(*expressions: Expression, named: list[Expression] | None = None) -> list[Expression]:
    """List the variables, fixed or not, the parameters and the random entries. Some repeat.

    The named expressions on the way are added to `named`.
    """
    found, stack, seen = [], list(expressions), set()
    while stack:
        node = stack.pop()
        kind = KINDS.get(node.__class__) or kind_of(node)
        if kind == NAMED:
            if id(node) not in seen:
                seen.add(id(node))
                stack.append(node.expr)
                if named is not None:
                    named.append(node)
        elif kind > NAMED:
            args = node.args
            if len(args) > _LONG:  # a long sum, such as a total, is often shared
                if id(node) in seen:
                    continue
                seen.add(id(node))
            stack.extend(args)
        elif kind != NUMBER:
            found.append(node)
    return found


def is_constant(expression: Expression) -> bool:
    """Tell whether it can never depend on a variable, even one that is fixed today."""
    return kind_of(expression) == NUMBER or not expression.is_potentially_variable()


def fixed_exponent(node: Expression) -> float | None:
    """Return the exponent if the node is a power whose exponent cannot change, or else None."""
    if kind_of(node) != POWER:
        return None
    exponent = node.args[1]
    return value(exponent) if kind_of(exponent) == NUMBER or exponent.is_constant() else None


def has_entries(*expressions: Expression) -> bool:
    """Tell whether any of the expressions holds a random entry."""
    return any(kind_of(leaf) == ENTRY for leaf in leaves(*expressions))
