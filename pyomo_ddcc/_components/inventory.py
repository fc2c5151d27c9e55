"""Searching a model for its active constraints, objectives, variables and random vectors."""

from collections.abc import Iterable, Iterator

from pyomo.core import (
    Block,
    Constraint,
    LogicalConstraint,
    Objective,
    Suffix,
    Var,
    value,
)
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.var import VarData
from pyomo.gdp import Disjunct, Disjunction
from pyomo.gdp.disjunct import DisjunctData

from .._errors import DDCCError, listing
from .._pyomo.components import active_components, components, is_attached, members
from .._pyomo.subclassing import is_made_by_big_m
from .block import (
    ChanceConstraintData,
    alpha_source_of,
    generated_of,
    inequalities_of,
    is_ours,
    is_rewritten,
)
from .derived import WATCH, Derived, derived_in, derived_of
from .nodes import VARIABLE, kind_of, leaves
from .random_vector import RandomVector, moment_parameters

LOGICAL = (Disjunct, Disjunction, LogicalConstraint)
_OWNER = "_ddcc_owner"


class Inventory:
    """The active parts of a block and its sub-blocks, sorted by kind.

    Every solve makes one, so it avoids Pyomo's slower searches. It does not look inside disjuncts,
    nor inside the block `without`.
    """

    def __init__(self, model: BlockData, without: BlockData | None = None) -> None:
        self.constraints: list[ConstraintData] = []
        self.objectives: list[ObjectiveData] = []
        self.chance: list[ChanceConstraintData] = []
        #: Chance constraints whose rows another transformation has changed. Those are ordinary.
        self.rewritten: list[ChanceConstraintData] = []
        #: Chance constraints in disjuncts that have been reformulated, and not rewritten.
        self.switched: list[ChanceConstraintData] = []
        self.has_big_m = False  # whether gdp.bigm has relaxed some disjunct
        #: Active components of other kinds, such as disjunctions.
        self.others: list[ComponentData] = []
        self.derived: list[Derived] = []  # that of each Uncertainty
        self._saw_reference, self._without = False, without
        for block in members(model):
            self._visit(block)
        if self._saw_reference:
            for name in ("constraints", "objectives", "chance", "rewritten", "others"):
                setattr(self, name, list({id(part): part for part in getattr(self, name)}.values()))
        for derived in self.derived:
            self.objectives = list(map(derived.in_place_of, self.objectives))

    def _visit(self, block: BlockData) -> None:
        if block is self._without:
            return
        if (derived := derived_of(block)) is not None:
            self.derived.append(derived)
        if (owner := block.__dict__.get(_OWNER)) is not None:
            if is_switched_off(owner):
                return
            if disjuncts_around(owner):
                (self.rewritten if is_rewritten(owner) else self.switched).append(owner)
            if not is_rewritten(owner):
                return
        is_chance = isinstance(block, ChanceConstraintData)
        if is_chance:
            is_chance = not is_rewritten(block)
            (self.chance if is_chance else self.rewritten).append(block)
        for component in active_components(block):
            ctype = component.ctype
            if ctype is Suffix or (is_chance and is_ours(block, component)):
                continue
            if derived is not None and component.local_name == WATCH:
                continue
            active = [member for member in members(component) if member.active]
            self._saw_reference |= component.is_reference()
            if ctype is Constraint:
                self.constraints += active
            elif ctype is Objective:
                self.objectives += active
            elif ctype is Block:
                self.has_big_m |= is_made_by_big_m(component)
                for member in active:
                    self._visit(member)
            else:
                self.others += active


def _blocks(roots: Iterable[BlockData], chosen_only: bool) -> Iterator[BlockData]:
    for block in roots:
        if block.ctype is Disjunct:
            if not block.active and block.transformation_block is None:
                continue
            if chosen_only and block.indicator_var.value is False:
                continue
        elif not block.active:
            continue
        yield block
        for component in components(block):
            if isinstance(component, Block):
                yield from _blocks(members(component), chosen_only)


def chance_constraints(model: BlockData, chosen_only: bool = False) -> list[ChanceConstraintData]:
    """List the active chance constraints, including those in disjuncts.

    `chosen_only` leaves out those in disjuncts that the loaded solution did not choose.
    """
    found = _blocks(members(model), chosen_only)
    return list({id(b): b for b in found if isinstance(b, ChanceConstraintData)}.values())


def _blocks_around(part: ComponentData) -> Iterator[BlockData]:
    while (part := part.parent_block()) is not None:
        yield part


def disjuncts_around(part: ComponentData) -> list[BlockData]:
    """List the disjuncts that contain a component, from the innermost out."""
    return [block for block in _blocks_around(part) if block.ctype is Disjunct]


def set_owner(outside: BlockData, block: ChanceConstraintData) -> None:
    """Note that a block outside a disjunct holds the rows of a chance constraint in it."""
    outside.__dict__[_OWNER] = block


def is_switched_off(block: ChanceConstraintData) -> bool:
    """Tell whether a block whose rows stand outside its disjunct is deactivated or deleted.

    A disjunct's own flag says nothing, since every transformation deactivates it.
    """
    generated = generated_of(block)
    if generated is None or generated.outside is None:
        return False
    host = generated.outside.parent_block()
    for own in (block, *_blocks_around(block)) if is_attached(block) else ():
        if own is host:
            return False
        if not (own.active or isinstance(own, DisjunctData)):
            break
    return True


def random_vectors(model: BlockData) -> list[RandomVector]:
    """List the whole model's vectors. Inactive blocks count, since their means may be in use."""
    return list(_vectors_on(model.model()))


def _vectors_on(block: BlockData) -> Iterator[RandomVector]:
    """Yield the vectors on a block and its sub-blocks.

    A ledger asks at each step, and Pyomo's own search would take a tenth of the step's time.
    """
    for component in components(block):
        if isinstance(component, RandomVector):
            yield component
        elif isinstance(component, Block) and not component.is_reference():
            for member in members(component):
                yield from _vectors_on(member)


def in_use(model: BlockData, vectors: list[RandomVector]) -> list[RandomVector]:
    """Return those vectors whose entries or moments are in a constraint, objective or bound."""
    if not vectors:
        return []
    parts = [part.expr for part in ordinary_parts(model)]
    parts += [end for v in variables_of(model) for end in (v.lower, v.upper) if end is not None]
    for block in chance_constraints(model):
        parts += [side for row in inequalities_of(block) for side in (row.smaller, row.larger)]
        parts.append(alpha_source_of(block))
    used = {id(leaf.parent_component()) for leaf in leaves(*parts) if leaf.is_component_type()}
    used.update(id(derived.vector) for derived in derived_in(model))
    return [v for v in vectors if not used.isdisjoint(map(id, [v, *moment_parameters(v)]))]


def others_in_use(model: BlockData, constrained: list[RandomVector]) -> list[RandomVector]:
    """Return the vectors, besides these, whose entries or moments the model uses."""
    known = set(map(id, constrained))
    return in_use(model, [vector for vector in random_vectors(model) if id(vector) not in known])


def variables_of(model: BlockData) -> list[VarData]:
    """List all variables of the whole model, including those on inactive blocks."""
    found = model.model().component_objects(Var, descend_into=(Block, Disjunct), active=None)
    return list({id(v): v for component in found for v in members(component)}.values())


def ordinary_parts(model: BlockData) -> Iterator[ConstraintData | ObjectiveData]:
    """Yield the active ordinary constraints and objectives, including those in disjuncts."""
    inventory = Inventory(model)
    yield from inventory.constraints
    yield from inventory.objectives
    for other in inventory.others:
        if other.ctype is Disjunct:
            yield from ordinary_parts(other)


def settled_rows(model: BlockData) -> list[ConstraintData]:
    """List the active constraints outside disjuncts, and in those that are fixed as chosen."""
    inventory = Inventory(model)
    chosen = (d for d in inventory.others if d.ctype is Disjunct and _is_fixed_as_chosen(d))
    return inventory.constraints + [row for disjunct in chosen for row in settled_rows(disjunct)]


def _is_fixed_as_chosen(disjunct: BlockData) -> bool:
    return disjunct.binary_indicator_var.fixed and disjunct.binary_indicator_var.value == 1


def _has_choices(model: BlockData) -> bool:
    """Tell whether the model has a logical constraint, or a disjunct that is not fixed."""
    for other in Inventory(model).others:
        if other.ctype is LogicalConstraint:
            return True
        if other.ctype is Disjunct and (
            not other.binary_indicator_var.fixed or _has_choices(other)
        ):
            return True
    return False


def is_discrete(model: BlockData) -> bool:
    """Tell whether a solve has to choose integers, disjuncts or truth values."""
    parts = [part.expr for part in ordinary_parts(model)]
    for block in chance_constraints(model):
        parts += [part for row in inequalities_of(block) for part in row.parts()]
    free = (v for v in leaves(*parts) if kind_of(v) == VARIABLE and not v.fixed)
    return any(not v.is_continuous() for v in free) or _has_choices(model)


def require_one_objective(objectives: list[ObjectiveData]) -> None:
    """Raise if there are several of these active objectives."""
    if len(objectives) > 1:
        names = listing(objective.name for objective in objectives)
        raise DDCCError(f"the model has several active objectives, {names}. Keep one active.")


def objective_of(model: BlockData) -> float:
    """Return the objective's value at the loaded solution, or 0 if there is no objective."""
    return next((value(objective) for objective in Inventory(model).objectives), 0.0)
