"""Working out a value for an expression from those of its parts, without recursion.

Expressions can be chains of any length, such as a store's level over a year of hours. Every walk
that builds a result goes through `fold`, but for the reader of terms, which has to be faster.
"""

from collections.abc import Callable, Iterator
from enum import Enum
from typing import TypeVar

from .._pyomo.expressions import Expression
from .nodes import KINDS, NAMED, kind_of

_Result = TypeVar("_Result")


class Descend(Enum):
    """The type of DESCEND, so that a type checker can tell it from a result."""

    DESCEND = "descend"


#: What `visit` returns for a node whose result needs those of its arguments.
DESCEND = Descend.DESCEND


def fold(
    root: Expression,
    visit: Callable[[Expression, int], _Result | Descend],
    combine: Callable[[Expression, int, list[_Result]], _Result],
    known: dict[int, _Result] | None = None,
) -> _Result:
    """The root's result.

    Args:
        visit: Gets each node and its kind. It returns the node's result, as it must for a leaf, or
            else DESCEND.
        combine: Gets such a node, its kind and its arguments' results, and returns its own.
        known: The results of named expressions, by their id. Each is worked out only once, and
            several calls may share them.
    """
    known = {} if known is None else known
    parents: list[tuple[Expression, int, Iterator[Expression], list[_Result]]] = []
    node, kind, waiting = None, -1, iter((root,))
    results: list[_Result] = []
    while True:
        for child in waiting:
            own = KINDS.get(child.__class__) or kind_of(child)
            found = known[id(child)] if own == NAMED and id(child) in known else visit(child, own)
            if found is DESCEND:
                parents.append((node, kind, waiting, results))
                node, kind, results = child, own, []
                waiting = iter((child.expr,) if own == NAMED else child.args)
                break
            results.append(found)
        else:
            if not parents:
                return results[0]
            result = combine(node, kind, results)
            if kind == NAMED:
                known[id(node)] = result
            node, kind, waiting, results = parents.pop()
            results.append(result)
