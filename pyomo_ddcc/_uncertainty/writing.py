"""Putting the derived components on the block of an `Uncertainty`, and taking them off again."""

from collections.abc import Callable, Hashable, Iterator
from typing import TypeVar

from pyomo.core import Any as AnyIndex
from pyomo.core import Block, Constraint, Objective
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component, ComponentData
from pyomo.core.expr.relational_expr import EqualityExpression

from .._components.block import ChanceConstraintData
from .._components.chance_constraint import derived_constraint
from .._components.inequality import Inequality
from .._forms.emit import clear
from .._pyomo.components import (
    append_constraint,
    components,
    members,
    new_constraints,
    remove_entries,
    suffixes_of,
)
from .._pyomo.expressions import Expression
from .._pyomo.results import forget_solution
from ..methods._base import Method
from .contents import ADDED_COST, COPIES, Contents, Limit

GAINS, COPY_EQUATIONS, EXPECTED = "gain", "response_equations", "objective"
_Item = TypeVar("_Item")
LIMITS = ("lower", "upper", "joint")


def write(
    block: BlockData,
    contents: Contents,
    alphas: list[Expression],
    method: Method | None,
    is_joint: bool,
) -> None:
    """Add the contents to the block. `alphas` has one for each limit."""
    for name, variables in contents.variables.items():
        block.add_component(name, variables)
    if contents.copy_equations:
        rows = new_constraints(block, COPY_EQUATIONS)
        for body in contents.copy_equations:
            append_constraint(rows, EqualityExpression((body, 0)))
    balances = [(original, EqualityExpression((body, 0))) for original, body in contents.balances]
    _mirror(block, "always", balances, _balance)
    if is_joint and contents.limits:
        rows = [limit.inequality for limit in contents.limits]
        block.joint = derived_constraint({None: (rows, alphas[0])}, method)
    elif contents.limits:
        _write_singly(block, contents.limits, alphas, method)
    if contents.objective is not None:
        expected = Objective(expr=contents.expected, sense=contents.objective.sense)
        block.add_component(EXPECTED, expected)
        expected.deactivate()


def _write_singly(
    block: BlockData, limits: list[Limit], alphas: list[Expression], method: Method | None
) -> None:
    for name in ("lower", "upper"):
        # A bound that is a parameter and the domain's end make one constraint together.
        grouped: dict[int, tuple[ComponentData, tuple[list[Inequality], Expression]]] = {}
        for (original, row), alpha in zip(limits, alphas):
            if row.is_lower_end == (name == "lower"):
                grouped.setdefault(id(original), (original, ([], alpha)))[1][0].append(row)
        _mirror(block, name, list(grouped.values()), lambda _, own: derived_constraint(own, method))


def _balance(original: Component, relations: dict[Hashable, Expression]) -> Component:
    if original.is_indexed():
        return Constraint(AnyIndex, rule=relations)
    return Constraint(expr=relations[None])


def _mirror(
    block: BlockData,
    name: str,
    items: list[tuple[ComponentData, _Item]],
    make: Callable[[Component, dict[Hashable, _Item]], Component],
) -> None:
    """Add a block of this name, on which the items stand where their originals do on the model.

    `make` gets an original component and its members' items by index, and returns its counterpart.
    """
    grouped: dict[int, tuple[Component, dict[Hashable, _Item]]] = {}
    for original, item in items:
        component = original.parent_component()
        grouped.setdefault(id(component), (component, {}))[1][original.index()] = item
    if grouped:
        block.add_component(name, root := Block(concrete=True))
    for component, own in grouped.values():
        holder = _counterpart(root, component.parent_block())
        holder.add_component(component.local_name, make(component, own))


def _counterpart(root: BlockData, block: BlockData | None) -> BlockData:
    """Return the block that stands under `root` where `block` stands on its model."""
    if block is None or block.parent_block() is None:
        return root
    holder, original = _counterpart(root, block.parent_block()), block.parent_component()
    if holder.component(original.local_name) is None:
        holder.add_component(original.local_name, Block(*[AnyIndex] * original.is_indexed()))
    return holder.component(original.local_name)[block.index()]


def limits_on(block: BlockData) -> Iterator[tuple[ChanceConstraintData, bool]]:
    """Yield each chance constraint that was derived, and whether it is active."""

    def inside(
        component: Component, is_active: bool
    ) -> Iterator[tuple[ChanceConstraintData, bool]]:
        for member in members(component):
            active = is_active and component.active and member.active
            if isinstance(member, ChanceConstraintData):
                yield member, active
            else:
                for own in components(member):
                    yield from inside(own, active) if isinstance(own, Block) else ()

    for name in LIMITS:
        if (component := block.component(name)) is not None:
            yield from inside(component, True)


def forget_results(block: BlockData) -> None:
    """Take the block's parts out of the solver's results. Pyomo cannot clone deleted ones there."""
    outer = block
    while (outer := outer.parent_block()) is not None:
        for suffix in suffixes_of(outer):
            remove_entries(suffix, block)
    forget_solution(block.model())


def erase(block: BlockData) -> None:
    """Remove all that was written but the gains, which keep their values."""
    forget_results(block)
    for limit, _ in limits_on(block):
        clear(limit)
    for name in (*LIMITS, "always", COPIES, COPY_EQUATIONS, EXPECTED, ADDED_COST):
        block.del_component(name)
