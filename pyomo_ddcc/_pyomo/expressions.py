"""The type of an expression, and its text for a message."""

from textwrap import shorten
from typing import TypeAlias

from pyomo.core.expr.numvalue import NumericValue
from pyomo.core.expr.visitor import _ToStringVisitor

#: A Pyomo expression, variable or parameter, or a plain number.
Expression: TypeAlias = NumericValue


class _ByName(_ToStringVisitor):
    def visiting_potential_leaf(self, node: Expression) -> tuple[bool, str | None]:
        if isinstance(node, NumericValue) and node.is_named_expression_type():
            return True, node.name
        return super().visiting_potential_leaf(node)


def as_written(node: Expression) -> str:
    """For a message, with each named expression, such as a Recourse, by its name."""
    return shorten(_ByName(False, None).dfs_postorder_stack(node), 200)
