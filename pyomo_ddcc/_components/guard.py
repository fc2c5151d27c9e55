"""The two rows, named `declared`, that guard a chance constraint until it is reformulated.

The first holds a parameter without a value. Every solver interface fails on that, and prints its
name. The second is always true, and carries each side of each inequality. So a transformation
that substitutes variables does so in the chance constraint too, where it is read back.
Reformulating removes the first and deactivates the second.
"""

from pyomo.core import Constraint, Param, Reals
from pyomo.core.base.block import BlockData
from pyomo.core.expr.numeric_expr import AbsExpression, ProductExpression
from pyomo.core.expr.relational_expr import InequalityExpression

from .._errors import DDCCError
from .._pyomo.components import append_constraint, new_constraints, retire_all_but
from .._pyomo.expressions import Expression
from .fold import DESCEND, Descend, fold
from .inequality import Sides
from .nodes import NAMED, VARIABLE, kind_of, leaves

_ROWS = "declared"
FIRST_RELEASES_ROW = "awaits_reformulate"
PARAMETER = "apply_TransformationFactory_ddcc_reformulate_before_solving"

#: The two rows, the second of them, and its relation as we last saw it.
Guard = tuple[Constraint, Constraint, InequalityExpression]


def add(block: BlockData, sides: list[Sides]) -> Guard:
    """Put the two rows on the block."""
    rows = add_first_row(block, _ROWS)
    carried = [AbsExpression((side,)) for pair in sides for side in pair[:2]]
    relation = InequalityExpression((0, _product(carried)), False)
    return rows, append_constraint(rows, relation), relation


def add_first_row(block: BlockData, name: str) -> Constraint:
    """Put the row on the block that every solver fails on, in a new component of this name."""
    parameter = Param(mutable=True, domain=Reals)
    block.add_component(PARAMETER, parameter)
    rows = new_constraints(block, name)
    append_constraint(rows, InequalityExpression((parameter[None], 0), False))
    return rows


def _product(factors: list[Expression]) -> Expression:
    """Multiply the factors, in a shallow tree. Unlike a sum, a product allows any units."""
    half = len(factors) // 2
    if not half:
        return factors[0]
    return ProductExpression((_product(factors[:half]), _product(factors[half:])))


def remove(block: BlockData, guard: Guard | None) -> None:
    """Remove the first row and deactivate the second, so that solvers accept the block."""
    block.del_component(PARAMETER)
    if guard is None:
        block.del_component(FIRST_RELEASES_ROW)
    else:
        retire_all_but(guard[0], guard[1])


def is_rewritten(guard: Guard) -> bool:
    """Tell whether a transformation has changed the second row since it was last read."""
    return guard[1].expr is not guard[2]


def _side_at(node: Expression, kind: int) -> list[Expression] | Descend:
    if isinstance(node, AbsExpression):
        return [node.args[0]]
    return [] if kind < NAMED else DESCEND


def _joined(node: Expression, kind: int, sides: list[list[Expression]]) -> list[Expression]:
    return [side for own in sides for side in own]


def read(guard: Guard, declared: list[Sides]) -> tuple[list[Sides], Guard]:
    """Return the sides as a transformation has left them, and the guard brought up to date."""
    rows, carrier, _ = guard
    found = fold(carrier.expr, _side_at, _joined)
    has_slack = 1 in rows and any(kind_of(leaf) == VARIABLE for leaf in leaves(rows[1].expr))
    if has_slack or len(found) != 2 * len(declared):
        raise DDCCError(
            "another transformation has changed it in a way that needs its deterministic rows. "
            "Apply TransformationFactory('ddcc.reformulate') before that transformation."
        )
    pairs = zip(found[::2], found[1::2], declared)
    sides = [old._replace(smaller=low, larger=high) for low, high, old in pairs]
    return sides, (rows, carrier, carrier.expr)
