"""Reading and building components faster than Pyomo's public methods can."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager

from pyomo.core import Constraint, PositiveIntegers, Reals, Suffix, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent, Component, ComponentData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.param import Param, ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr.relational_expr import RelationalExpression

from .expressions import Expression


def members(component: Component | ComponentData) -> Iterable[ComponentData]:
    """Return a component's existing members, without the sorting and checking of `values`."""
    data = getattr(component, "_data", None)
    if data is None:
        return [component]
    return data.values() if data.__class__ is dict else component.values()


def components(block: BlockData) -> list[Component]:
    """Return a block's own components, in the order of their declaration."""
    return [component for component, _ in block._decl_order if component is not None]


def active_components(block: BlockData) -> list[Component]:
    return [c for c, _ in block._decl_order if isinstance(c, ActiveComponent) and c._active]


def suffixes_of(block: BlockData) -> list[Suffix]:
    """Return a block's own active suffixes."""
    if Suffix not in block._ctypes:
        return []
    return list(block.component_map(Suffix, active=True).values())


def new_variables(block: BlockData, name: str) -> Var:
    """Add an empty Var to the block, for `append_variable` to fill.

    It is indexed from 1 by a global set, since a set of its own would cost more than its members.
    """
    block.add_component(name, variables := Var(PositiveIntegers, dense=False))
    return variables


def variables_to_append() -> Var:
    """Return such a Var that is on no block yet."""
    variables = Var(PositiveIntegers, dense=False)
    variables.construct()
    return variables


def new_constraints(block: BlockData, name: str) -> Constraint:
    """Add an empty Constraint, indexed from 1, to the block, for `append_constraint` to fill."""
    block.add_component(name, constraints := Constraint(PositiveIntegers))
    return constraints


def append_variable(variables: Var, lower: float | None, start: float | None) -> VarData:
    """Add a real variable with this lower bound and starting value, without Pyomo's checks."""
    data = variables._data
    member = data[len(data) + 1] = VarData(variables)
    member._index, member._domain, member._lb, member._value = len(data), Reals, lower, start
    return member


def append_constraint(constraints: Constraint, relation: RelationalExpression) -> ConstraintData:
    """Add a constraint at the next index, without Pyomo's checks."""
    data = constraints._data
    member = data[len(data) + 1] = ConstraintData(component=constraints)
    member._index, member._expr = len(data), relation
    return member


def retire_all_but(constraints: Constraint, kept: ConstraintData) -> None:
    """Remove every member but `kept`, and deactivate that one and the component."""
    constraints._data = {kept._index: kept}
    constraints._active = kept._active = False


def is_attached(member: ComponentData) -> bool:
    """Whether a member is still on a block: neither it nor its component has been deleted."""
    component = member.parent_component()
    if component is None or component.parent_block() is None:
        return False
    return component._data.get(member._index) is member


def is_on(part: Component | ComponentData | None, model: BlockData) -> bool:
    """Whether a part is on this model. Pyomo's `model()` fails on one whose component is gone."""
    while part is not None and part is not model and part.parent_component() is not None:
        part = part.parent_block()
    return part is model


def remove_entries(suffix: Suffix, block: BlockData) -> None:
    """Remove from a suffix whatever it has for the block, and for the parts within it."""
    for part in [part for part in suffix if _is_within(part, block)]:
        del suffix[part]


def _is_within(part: BlockData | None, block: BlockData) -> bool:
    while part is not None and part is not block:
        part = part.parent_block()
    return part is not None


def owners_of(parts: Iterable[ComponentData]) -> list[Component]:
    """Return the components that these members belong to.

    Whoever stores the members should store these too. A member refers to its component only weakly,
    and Pyomo cannot clone one whose component is gone.
    """
    references = {id(part._component): part._component for part in parts}
    return [reference() for reference in references.values() if reference is not None]


def put_parameter(parameters: Param, index: Hashable, member: ParamData) -> None:
    """Put a member, which may be of our own subclass, into a Param at this index."""
    member._index, parameters._data[index] = index, member


def declared_bounds(variable: VarData) -> tuple[Expression | None, Expression | None]:
    """Return a variable's bounds as they were given, without those of its domain."""
    return variable._lb, variable._ub


def poke(leaf: VarData | ParamData, number: float | None) -> None:
    """Set a value without validation, and without touching a variable's stale flag."""
    leaf._value = number


@contextmanager
def values_poked(variables: list[VarData], numbers: Iterable[float]) -> Iterator[None]:
    """Give variables these values inside a `with` block, as `poke` does, then restore them."""
    before = [variable.value for variable in variables]
    try:
        for variable, number in zip(variables, numbers):
            variable._value = number
        yield
    finally:
        for variable, number in zip(variables, before):
            variable._value = number


def adopt(owner: Component, component: Component, suffix: str) -> Component:
    """Construct a component that belongs to `owner`, and is named after it.

    It is cloned with its owner, but the owner's block does not list it.
    """
    component._parent = owner._parent
    component._name = f"{owner.local_name}_{suffix}"
    for anonymous in component._anonymous_sets or ():
        anonymous._parent = owner._parent
    component.construct()
    return component


def disown(component: Component) -> None:
    """Undo `adopt`, so that a block can list the component."""
    component._parent = None


@contextmanager
def held_fixed(variables: list[VarData], fixed: bool) -> Iterator[None]:
    """Fix free variables, or free fixed ones, inside a `with` block."""
    try:
        for variable in variables:
            variable.fixed = fixed
        yield
    finally:
        for variable in variables:
            variable.fixed = not fixed
