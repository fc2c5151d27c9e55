"""The type of an expression, and its text for a message."""

from textwrap import shorten
from typing import TypeAlias

from pyomo.core.expr.numeric_expr import SumExpression
from pyomo.core.expr.numvalue import NumericValue
from pyomo.core.expr.visitor import _ToStringVisitor

#: A Pyomo expression, variable or parameter, or a plain number.
Expression: TypeAlias = NumericValue


def plus(own: Expression, added: Expression) -> Expression:
    """Add something of ours to a user's expression.

    Pyomo's + would append it to a list that their sum shares, which could then not be cloned once
    our part is deleted.
    """
    return own if isinstance(added, int | float) and not added else SumExpression([own, added])


class _ByName(_ToStringVisitor):
    """Pyomo's printer of expressions, changed to show a named expression by its name."""

    def visiting_potential_leaf(self, node: Expression) -> tuple[bool, str | None]:
        if isinstance(node, NumericValue) and node.is_named_expression_type():
            return True, node.name
        return super().visiting_potential_leaf(node)


def as_written(node: Expression) -> str:
    """Return an expression's text for a message, with a Recourse or the like shown by name."""
    return shorten(_ByName(False, None).dfs_postorder_stack(node), 200)
