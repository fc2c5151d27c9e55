"""The rows of a chance constraint in a disjunct, which the disjunct's binary switches on and off.

Big-M and the hull cannot relax a cone, and they turn bounds and parameters into fixed numbers. So
the rows stand outside the disjunct, where neither touches them, and have a big-M of their own that
follows the samples, the parameters and the bounds.
"""

import math

from pyomo.common.modeling import unique_component_name
from pyomo.core import Block
from pyomo.core.base.block import BlockData

from .._components.inventory import disjuncts_around, is_switched_off
from .._pyomo.expressions import Expression
from .big_m import largest_excess, unbounded
from .live import Key, Pool
from .plan import RowPlan
from .sink import Sink

_BIG_M, _IS_OFF = (0, 1.0), (1, 1.0)
_ROOM = 10.0  # a hundredth of the row's natural size


class LiveSwitch:
    """The source of one row's big-M, and of a flag that is 1 while its block is deactivated."""

    def __init__(self, plan: RowPlan) -> None:
        self.row, self.scale, self.multiplier = plan.row, plan.scale, plan.multiplier

    def evaluate(self, key: Key) -> float:
        is_off = is_switched_off(self.row.block)
        if key == _IS_OFF or is_off:
            return float(key == _IS_OFF and is_off)
        excess = largest_excess(self.row, self.multiplier)
        if excess == math.inf:
            raise unbounded(self.row)
        # With room to spare, or the row could bind at a corner of the bounds and take their price.
        return 1.1 * max(excess, 0.0) / self.scale + _ROOM


def new_block_outside(block: BlockData) -> BlockData | None:
    """Add a block beside the outermost disjunct around `block`, or return None without one."""
    if not (disjuncts := disjuncts_around(block)):
        return None
    host, outside = disjuncts[-1].parent_block(), Block()
    host.add_component(unique_component_name(host, "_ddcc_cones"), outside)
    return outside


def switched(body: Expression, plan: RowPlan, sink: Sink, pool: Pool) -> Expression:
    """Relax a row's body by its big-M, so that it asks nothing unless its disjunct is chosen."""
    source, chosen = LiveSwitch(plan), disjuncts_around(plan.row.block)[0].binary_indicator_var
    body = body - pool.new(source, _BIG_M) * (1 - chosen)
    return body if sink.is_frozen else body - pool.new(source, _IS_OFF) * sink.variable(0)
