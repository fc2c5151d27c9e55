"""A copy of a model, reformulated and made fit for another solver."""

import math

from pyomo.common.modeling import unique_component_name
from pyomo.core import Block, Constraint, Objective, Reals, Suffix, value
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component, ComponentData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.initializer import InitializerBase
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.expr.numeric_expr import LinearExpression
from pyomo.gdp import Disjunct

from .._components import nodes
from .._components.block import is_rewritten
from .._components.derived import derived_in
from .._components.fold import DESCEND, Descend, fold
from .._components.inventory import (
    LOGICAL,
    Inventory,
    chance_constraints,
    disjuncts_around,
    ordinary_parts,
    random_vectors,
    variables_of,
)
from .._components.measure import free_variables
from .._components.nodes import is_constant
from .._components.random_vector import moment_parameters
from .._components.requests import rows_of
from .._components.sizes import finite_ends
from .._components.terms import NotQuadratic, TermReader
from .._forms.balances import apply_steps, steps_to_write
from .._forms.emit import emit_all
from .._forms.live import LiveParameter
from .._forms.plan import RowPlan, plan_rows
from .._pyomo.components import append_constraint, components, disown, new_constraints
from .._pyomo.expressions import Expression
from .outcome import Task

_CLONED_TYPES = (str, int, float, Component, ComponentData, ModelSolutions)


class ModelCopy:
    """A clone of the whole model, in which nothing outside the given block is active.

    `copy[part]` is the clone of a component of the original.
    """

    def __init__(self, block: BlockData) -> None:
        self._memo: dict[object, object] = {}
        self._share_foreign(block.model())
        self.model = block.model().clone(self._memo)
        if block is not block.model():
            self._isolate(self[block])
        for derived in derived_in(self.model):
            derived.hand_over(watched=False)

    def __getitem__(self, part: ComponentData) -> ComponentData:
        return self._memo[id(part)]

    def _share_foreign(self, model: BlockData) -> None:
        """Have the clone share the objects that other packages have attached to the model.

        Many of those cannot be copied, and none need be.
        """
        for block in model.block_data_objects(descend_into=(Block, Disjunct)):
            for name, attached in vars(block).items():
                if not (name.startswith("_") or isinstance(attached, _CLONED_TYPES)):
                    self._memo[id(attached)] = attached
            for component in components(block):
                for source in vars(component).values():
                    if isinstance(source, InitializerBase):
                        self._memo[id(source)] = source
                for index in component if component.is_indexed() else ():
                    for key in index if isinstance(index, tuple) else (index,):
                        if not isinstance(key, _CLONED_TYPES):
                            self._memo[id(key)] = key

    def _isolate(self, kept: BlockData) -> None:
        """Deactivate every constraint, objective and disjunction outside the block `kept`."""
        for disjunct in [kept, *disjuncts_around(kept)]:
            if disjunct.ctype is Disjunct:  # solved alone, it holds without being chosen
                owner = disjunct.parent_component()
                owner.parent_block().reclassify_component_type(owner, Block)
        inside = Inventory(kept)
        wanted = [*inside.constraints, *inside.objectives, *inside.others]
        ids = set(map(id, [*wanted, *chance_constraints(kept)]))
        block = kept
        while (block := block.parent_block()) is not None:
            block.activate()
        for derived in list(derived_in(self.model)):
            if derived not in inside.derived:
                derived.block.deactivate()
            elif not inside.objectives:
                derived.hand_over(watched=False)  # so that both objectives end up inactive
        whole = Inventory(self.model)
        chance = chance_constraints(self.model)
        for part in (*whole.constraints, *whole.objectives, *chance, *whole.others):
            if id(part) not in ids:
                BlockData.deactivate(part) if part.ctype is Disjunct else part.deactivate()

    def reformulate(self, task: Task, form: str, tolerance: float) -> list[RowPlan]:
        """Write the chance constraints and balances as ordinary rows, and return the plans."""
        blocks = [block for block in chance_constraints(self.model) if not is_rewritten(block)]
        plans = plan_rows(rows_of(blocks, task.method))
        if task.multipliers is not None:
            for plan, multiplier in zip(plans, task.multipliers.tolist()):
                plan.multiplier = multiplier
        emit_all(plans, form, tolerance, frozen=True)
        apply_steps(steps_to_write(self.model))
        # Pyomo's compiled writers know only the parameters that a block lists.
        for vector in random_vectors(self.model):
            block = vector.parent_block()
            for moments in moment_parameters(vector):
                disown(moments)
                block.add_component(unique_component_name(block, moments.local_name), moments)
        return plans

    @property
    def has_logic(self) -> bool:
        """Whether the copy has disjunctions or logical constraints."""
        return any(other.ctype in LOGICAL for other in Inventory(self.model).others)

    def lift_settled_rows(self, originals: list[ConstraintData]) -> None:
        """Move constraints out of disjuncts that are fixed as chosen, so that they keep duals."""
        lifted = new_constraints(self.model, unique_component_name(self.model, "_ddcc_settled"))
        for original in originals:
            if disjuncts_around(row := self[original]) and row.active:
                row.deactivate()
                self._memo[id(original)] = append_constraint(lifted, row.expr)

    def open_far_bounds(self) -> None:
        """Remove bounds of 1e20 and beyond, which some solvers and big-M would take for numbers."""
        for variable in variables_of(self.model):
            if (ends := finite_ends(*variable.bounds)) != variable.bounds:
                variable.bounds = ends
        for row in ordinary_parts(self.model):
            if row.ctype is not Constraint:
                continue
            ends = finite_ends(row.lb, row.ub)
            if ends != (row.lb, row.ub):
                if ends == (None, None):
                    row.deactivate()
                else:
                    row.set_value((ends[0], row.body, ends[1]))

    def make_plain(self, suffixes: frozenset[str]) -> list[ConstraintData]:
        """Remove what some of Pyomo's interfaces fail on, and add the suffixes to be filled.

        Returns the constraints without variables. They are now inactive, so the caller checks them.
        """
        model, inventory = self.model, Inventory(self.model)
        rows = list(model.component_data_objects(Constraint, active=True))
        for part in (*rows, *inventory.objectives):
            if (simplified := _simplified(part.expr)) is not part.expr:
                part.set_value(simplified)
        constant = [row for row in rows if not free_variables(row.expr)]
        for row in constant:
            row.deactivate()
        for variable in variables_of(model):
            if variable.fixed and not variable.is_continuous():  # or some solvers give no duals
                variable.domain = Reals
        if not inventory.objectives:
            model.add_component(unique_component_name(model, "_ddcc_objective"), Objective(expr=0))
        self.import_only(suffixes)
        return constant

    def import_only(self, suffixes: frozenset[str]) -> None:
        """Give the model empty suffixes of these names, and have a solver fill no others."""
        model = self.model
        for name, attached in list(vars(model).items()):
            is_import = isinstance(attached, Suffix) and attached.import_enabled()
            # oemof sets these two to None.
            if name in ("dual", "rc", "slack") or (is_import and not attached.export_enabled()):
                delattr(model, name)
                if isinstance(attached, Component) and not isinstance(attached, Suffix):
                    # Interfaces take whatever has one of those names for a suffix.
                    model.add_component(unique_component_name(model, f"own_{name}"), attached)
            elif is_import:
                attached.direction = Suffix.IMPORT_EXPORT if name in suffixes else Suffix.EXPORT
        for name in suffixes:
            if not hasattr(model, name):
                model.add_component(name, Suffix(direction=Suffix.IMPORT))

    def split_ranges(self) -> None:
        """Replace each constraint lower <= body <= upper by two inequalities."""
        rows = self.model.component_data_objects(Constraint, active=True)
        ranges = [row for row in rows if len(row.expr.args) == 3]
        halves = new_constraints(self.model, unique_component_name(self.model, "_ddcc_halves"))
        for row in ranges:
            row.deactivate()
            for end, is_lower in ((row.lb, True), (row.ub, False)):
                if end is not None:
                    append_constraint(halves, end <= row.body if is_lower else row.body <= end)

    def scale_objective(self, factor: float | None = None) -> float:
        """Multiply the objective by the power of two nearest `factor`, and return that power.

        Without a factor, a largest cost below 100 is brought up to about 100.
        """
        objective = Inventory(self.model).objectives[0]
        if factor is None:
            try:
                terms = TermReader().read(objective.expr)
            except NotQuadratic:
                return 1.0
            largest = max((abs(c) for column, c in terms.items() if column), default=0.0)
            factor = 100 / largest if 0 < largest < 100 else 1.0
        factor = 2.0 ** round(math.log2(factor))
        objective.expr = factor * objective.expr
        return factor


def _simplified(expression: Expression) -> Expression:
    """Return an expression without the branches and zero products that its parameters decide.

    Some of Pyomo's writers refuse those.
    """
    return fold(expression, _simplified_leaf, _simplified_node)


def _simplified_leaf(node: Expression, kind: int) -> Expression | Descend:
    if isinstance(node, LiveParameter):
        return node()
    if kind < nodes.NAMED or kind == nodes.MONOMIAL or isinstance(node, LinearExpression):
        return node
    if kind == nodes.CHOICE and not free_variables(node.args[0]):
        return _simplified(node.args[1 if value(node.args[0]) else 2])
    if kind == nodes.PRODUCT and any(is_constant(arg) and value(arg) == 0 for arg in node.args):
        return 0.0
    return DESCEND


def _simplified_node(node: Expression, kind: int, simplified: list[Expression]) -> Expression:
    if kind == nodes.NAMED:
        return node if simplified[0] is node.expr else simplified[0]
    if all(new is old for new, old in zip(simplified, node.args)):
        return node
    return node.create_node_with_local_data(tuple(simplified))
