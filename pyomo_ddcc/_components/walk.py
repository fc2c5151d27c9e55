"""Finding the parts of a model that are in force."""

from collections.abc import Iterable, Iterator

from pyomo.core import Block, Constraint, LogicalConstraint, Objective, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component, ComponentData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData
from pyomo.gdp import Disjunct, Disjunction

from .._errors import DDCCError
from .._pyomo import active_components, components, members
from .block import ChanceConstraintData, inequalities_of, is_ours, is_rewritten
from .nodes import VARIABLE, kind_of, leaves
from .random_vector import RandomVector

LOGICAL = (Disjunct, Disjunction, LogicalConstraint)


class Inventory:
    """The active parts of a block and its sub-blocks. A re-solve takes one, so it is terse."""

    def __init__(self, model: BlockData) -> None:
        self.constraints: list[ConstraintData] = []
        self.objectives: list[ObjectiveData] = []
        self.chance: list[ChanceConstraintData] = []
        #: Chance constraints whose rows another transformation has changed. Those are ordinary.
        self.rewritten: list[ChanceConstraintData] = []
        #: Active components of other kinds, such as disjunctions.
        self.others: list[ComponentData] = []
        self._saw_reference = False
        for block in members(model):
            self._visit(block)
        if self._saw_reference:
            for name in ("constraints", "objectives", "chance", "rewritten", "others"):
                setattr(self, name, list({id(part): part for part in getattr(self, name)}.values()))

    def _visit(self, block: BlockData) -> None:
        is_chance = isinstance(block, ChanceConstraintData)
        if is_chance:
            is_chance = not is_rewritten(block)
            (self.chance if is_chance else self.rewritten).append(block)
        for component in active_components(block):
            ctype = component.ctype
            if ctype is Suffix or (is_chance and is_ours(block, component)):
                continue
            active = [member for member in members(component) if member.active]
            self._saw_reference |= component.is_reference()
            if ctype is Constraint:
                self.constraints += active
            elif ctype is Objective:
                self.objectives += active
            elif ctype is Block:
                for member in active:
                    self._visit(member)
            else:
                self.others += active


def _blocks(roots: Iterable[BlockData], chosen_only: bool) -> Iterator[BlockData]:
    for block in roots:
        if block.ctype is Disjunct and chosen_only:
            if block.indicator_var.value is False:
                continue
            if not block.active and block.transformation_block is None:
                continue
        elif not block.active:
            continue
        yield block
        for component in components(block):
            if isinstance(component, Block):
                yield from _blocks(members(component), chosen_only)


def chance_constraints(model: BlockData, chosen_only: bool = False) -> list[ChanceConstraintData]:
    """The active ones, in disjuncts too; or those in force at the solution that is loaded."""
    found = _blocks(members(model), chosen_only)
    return list({id(b): b for b in found if isinstance(b, ChanceConstraintData)}.values())


def outermost_disjunct(block: BlockData) -> BlockData | None:
    found = None
    while (block := block.parent_block()) is not None:
        if block.ctype is Disjunct:
            found = block
    return found


def random_vectors(model: BlockData) -> list[RandomVector]:
    """Those on the whole model, inactive blocks included, since their means may be in use."""
    found = model.model().component_objects(descend_into=(Block, Disjunct), active=None)
    return [component for component in found if isinstance(component, RandomVector)]


def ordinary_parts(model: BlockData) -> Iterator[ConstraintData | ObjectiveData]:
    """The active constraints and objectives, in disjuncts too."""
    inventory = Inventory(model)
    yield from inventory.constraints
    yield from inventory.objectives
    for other in inventory.others:
        if other.ctype is Disjunct:
            yield from ordinary_parts(other)


def is_discrete(model: BlockData) -> bool:
    parts = [part.expr for part in ordinary_parts(model)]
    for block in chance_constraints(model):
        parts += [side for row in inequalities_of(block) for side in (row.smaller, row.larger)]
    free = (v for v in leaves(*parts) if kind_of(v) == VARIABLE and not v.fixed)
    return any(not v.is_continuous() for v in free) or any(
        other.ctype in LOGICAL for other in Inventory(model).others
    )


def require_model(model: BlockData, caller: str) -> None:
    if not hasattr(model, "component_objects") and not isinstance(model, Block):
        raise DDCCError(f"{caller}: got a {type(model).__name__}. Give a Pyomo model or block.")
    if not Component.is_constructed(model.parent_component()):
        raise DDCCError(f"{caller}: the model is abstract. Call create_instance first.")


def notes(model: BlockData) -> dict:
    """What the library remembers about a model; it clones and pickles with it."""
    return model.model().private_data("pyomo_ddcc")
