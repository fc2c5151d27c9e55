"""Listing the parts of the user's model that errors may reach, each with its leaves."""

from typing import NamedTuple

from pyomo.core import LogicalConstraint, SOSConstraint, value
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.var import VarData
from pyomo.core.expr.compare import compare_expressions
from pyomo.gdp import Disjunct, Disjunction

from .._components import nodes
from .._components.block import ChanceConstraintData, generated_of, inequalities_of
from .._components.inequality import Sides, relation_of
from .._components.inventory import Inventory, require_one_objective
from .._components.nodes import KINDS, kind_of, leaves
from .._components.sizes import finite_ends
from .._errors import DDCCError
from .._forms.balances import written_balances
from .._pyomo.components import declared_bounds
from .._pyomo.expressions import Expression
from .arguments import Declaration, members_of

_RANDOM = "has random terms of its own. Name it in exempt= to have it read the plan"


class Part(NamedTuple):
    """A member of the model, the expressions that it consists of, and what is inside those."""

    member: ComponentData
    expressions: tuple[Expression, ...]
    leaves: dict[int, Expression]  # by id
    named: list[Expression]


def part_of(member: ComponentData, *expressions: Expression) -> Part:
    """Look through the expressions of one member."""
    named: list[Expression] = []
    found = {id(leaf): leaf for leaf in leaves(*expressions, named=named)}
    return Part(member, expressions, found, named)


class Survey:
    """The active parts of the whole model, apart from the `Uncertainty` on `block`.

    `replaced` is the user's objective, if the expected one has been made active in its place.

    Attributes:
        rows: The ordinary constraints that are not exempt.
        closed: The other constraints that are not exempt, each with why no error may reach it.
        objective: The objective, or None.
        variables: Those in any active constraint or the objective, by id.
        bounded: Those of them whose bounds hold parameters, and are not exempt.
        chance_constraints: The user's own.
        excused: The active constraints that are exempt.
    """

    def __init__(
        self, block: BlockData, declaration: Declaration, replaced: ObjectiveData | None
    ) -> None:
        self._exempt = set(map(id, members_of(declaration["exempt"])))
        self._has_exempt_blocks = any(
            isinstance(own, BlockData) for own in members_of(declaration["exempt"])
        )
        self._targets = {id(target) for target, _ in declaration["errors"]}
        self.rows: list[Part] = []
        self.closed: list[tuple[Part, str]] = []
        self.chance_constraints: list[ChanceConstraintData] = []
        self.excused: list[ComponentData] = []
        self.variables: dict[int, VarData] = {}
        inventory = Inventory(block.model(), without=block)
        if inventory.derived:
            raise DDCCError(
                f"the model already has the active Uncertainty '{inventory.derived[0].block.name}',"
                " and each would miss the other's errors. Put all errors in one, or deactivate one."
            )
        self._balances, self._generated = written_balances(block.model())
        self._read(inventory, "")
        self.objective = self._objective(
            inventory.objectives or [replaced] * (replaced is not None)
        )
        self.bounded = [
            part_of(variable, *ends)
            for variable in self.variables.values()
            if (ends := _symbolic_bounds(variable)) and not self.is_exempt(variable)
        ]

    def is_exempt(self, member: ComponentData | None) -> bool:
        """Tell whether the user has exempted a constraint or variable, or a block around it."""
        while member is not None and id(member) not in self._exempt:
            member = member.parent_block() if self._has_exempt_blocks else None
        return member is not None

    def _objective(self, objectives: list[ObjectiveData]) -> Part | None:
        require_one_objective(objectives)
        if not objectives:
            return None
        self._note_variables(part := part_of(objectives[0], objectives[0].expr))
        return part

    def _read(self, inventory: Inventory, obstacle: str) -> None:
        for block in (*inventory.chance, *inventory.rewritten, *inventory.switched):
            self._add_chance_constraint(block)
        for row in inventory.constraints:
            if id(row) not in self._generated:
                self._add(
                    part_of(row, row.expr), _RANDOM if id(row) in self._balances else obstacle
                )
        for other in inventory.others:
            if other.ctype is Disjunct:
                in_disjunct = "is in a disjunct. Apply gdp.bigm first, or name it in exempt="
                self._read(Inventory(other), in_disjunct)
            elif other.ctype in (SOSConstraint, LogicalConstraint):
                held = other.get_variables() if other.ctype is SOSConstraint else [other.expr]
                kind = "is no inequality. Write it with binary variables, or name it in exempt="
                self._add(part_of(other, *held), kind)
            elif other.ctype is not Disjunction and not self.is_exempt(other):
                raise DDCCError(
                    f"it cannot see what the {other.ctype.__name__} '{other.name}' holds. "
                    "Transform that first, or name it in exempt=."
                )

    def _add_chance_constraint(self, block: ChanceConstraintData) -> None:
        sides = (side for row in inequalities_of(block) for side in (row.smaller, row.larger))
        self._add(part_of(block, *sides), _RANDOM)
        self.chance_constraints.append(block)
        if (generated := generated_of(block)) is not None:
            self._generated.update(map(id, generated.rows()))

    def _add(self, part: Part, obstacle: str) -> None:
        if self._note_variables(part):
            obstacle = _RANDOM
        if self.is_exempt(part.member):
            self.excused.append(part.member)
        elif obstacle:
            self.closed.append((part, obstacle))
        else:
            self.rows.append(part)

    def _note_variables(self, part: Part) -> bool:
        """Note the part's variables, and return whether it has a random entry."""
        is_random = False
        for key, leaf in part.leaves.items():
            kind = KINDS[leaf.__class__]
            if kind == nodes.VARIABLE:
                self.variables[key] = leaf
            is_random |= kind == nodes.ENTRY
        return is_random

    def relation(self, part: Part) -> tuple[list[Sides], bool]:
        """Return a row's limits, or else its one equality; and whether it is an equality.

        A range whose ends are equal counts as one.
        """
        rows, is_equality = relation_of(part.member)
        if len(rows) == 2 and self._are_equal(rows[0].smaller, rows[1].larger):
            return rows[1:], True
        return rows if is_equality else list(filter(_is_finite, rows)), is_equality

    def is_held(self, variable: VarData) -> bool:
        """Tell whether a variable is fixed, or has equal bounds that no error moves."""
        return variable.fixed or (
            self._has_equal_bounds(variable) and not self._moves(variable.upper)
        )

    def is_tied_to_bounds(self, variable: VarData) -> bool:
        """Tell whether a variable has equal bounds that an error moves."""
        return (
            not variable.fixed and self._has_equal_bounds(variable) and not self.is_held(variable)
        )

    def _has_equal_bounds(self, variable: VarData) -> bool:
        low, high = declared_bounds(variable)
        if self._moves(low) or self._moves(high):
            return self._are_equal(low, high)
        low, high = variable.bounds
        return low is not None and low == high

    def _are_equal(self, low: Expression | None, high: Expression | None) -> bool:
        """Tell whether two ends are equal now, and stay so whatever the errors are."""
        if low is None or high is None:
            return False
        if self._moves(low) or self._moves(high):
            return low is high or compare_expressions(low, high)
        return (number := value(low, exception=False)) is not None and number == value(high, False)

    def _moves(self, end: Expression | None) -> bool:
        return kind_of(end) != nodes.NUMBER and not self._targets.isdisjoint(map(id, leaves(end)))


def _symbolic_bounds(variable: VarData) -> list[Expression]:
    return [end for end in declared_bounds(variable) if kind_of(end) != nodes.NUMBER]


def _is_finite(sides: Sides) -> bool:
    """Tell whether neither side is a number so large that it stands for no limit."""
    ends = [side if kind_of(side) == nodes.NUMBER else 0 for side in sides[:2]]
    return None not in finite_ends(*ends)


def bounds_of(variable: VarData) -> list[Sides]:
    """Return the limits that a variable's bounds and its domain set."""
    found = []
    for is_upper, ends in enumerate(zip(declared_bounds(variable), variable.domain.bounds())):
        given = [end for end in ends if end is not None]
        if len(given) == 2 and kind_of(given[0]) == nodes.NUMBER:
            given = [min(given) if is_upper else max(given)]
        found += [Sides(variable, end) if is_upper else Sides(end, variable, True) for end in given]
    return list(filter(_is_finite, found))
