"""Reading a model's objective and constraints into a table of linear terms.

A row of a chance constraint is a'g + h <= 0, where a is random, and g and h are expressions in the
variables. In the table, each expression has a number. Column 0 is the constant term, and column j +
1 is variable j.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pyomo.core import Objective
from pyomo.core.base.component import ComponentData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData

from .._components.balance import Balance, balance_of
from .._components.block import (
    ChanceConstraintData,
    epsilon_of,
    inequalities_of,
    is_rewritten,
    method_of,
    pilot_of,
    title_of,
)
from .._components.inequality import Sides, relation_of
from .._components.inventory import Inventory
from .._components.measure import SolvedRows
from .._components.random_vector import RandomVector
from .._components.requests import rows_of
from .._components.term_table import TermTable
from .._components.terms import NotQuadratic, TermReader, Terms
from .._conic.program import INFINITE
from .._errors import DDCCError, MisplacedEntry, about
from .._forms.curvature import curvature_of_terms
from .._pyomo.expressions import Expression
from .._types import Array
from ..methods._base import Method
from .groups import read_groups
from .quadratic import Cone, cone_of

OBJECTIVE = 0  # its place in the table


class NotConic(Exception):
    """The model is beyond Clarabel and HiGHS; the message says where."""


#: The constraint that an expression of the table comes from, and the two sides of that row.
Origin = tuple[ConstraintData, Sides]


class Quadratic(NamedTuple):
    """A convex quadratic constraint. See `Cone` for its parts."""

    edges: list[int]  # the table's expressions in its cone, the head first
    expressions: Array  # those of its squares, and then of its rest or head
    width: float
    origin: Origin


@dataclass(eq=False)
class Equations:
    """The equations that make one random equality hold for every outcome.

    They follow each other in the table: first that of its constant part, then one for each entry.
    """

    vector: RandomVector
    entries: list[int]
    first: int  # its place in the table


class Compiled:
    """A model's objective and constraints as a table of numbers, kept for re-solves.

    Raises NotConic for a model that is not a cone program. `method`, if given, replaces the methods
    that the chance constraints declare.
    """

    def __init__(self, inventory: Inventory, method: Method | None) -> None:
        self.method = method
        self.table = table = TermTable()
        self.equalities: list[int] = []
        self.inequalities: list[int] = []  # each at most zero
        self.origins: dict[int, Origin] = {}
        #: The random equality that each of these equations is a part of.
        self.balances: dict[int, Equations] = {}
        self.quadratics: list[Quadratic] = []
        self._cone_heads: list[int] = []  # columns taken to be nonnegative
        self.rows = rows_of(inventory.chance, method)
        self._held, self._settings = _signature(inventory)
        self._read_objective(inventory.objectives)
        for constraint in inventory.constraints:
            self._read_constraint(constraint)
        self.groups = read_groups(self.rows, table, self._read_linear)
        table.close()
        table.require_values()
        self._refuse_generated_variables()
        self._drop_infinite_limits()
        self.ordinary = np.array(self.equalities + self.inequalities, dtype=np.intp)
        # An ordinary row is broken by a positive value, and by a value of this sign.
        self.ordinary_signs = np.repeat([-1.0, 1.0], [len(self.equalities), len(self.inequalities)])
        self._bounds: list[tuple[float | None, ...]] | None = None
        self._read_bounds()
        places = np.zeros(len(self.rows), dtype=np.intp)
        for group in self.groups:
            places[group.rows] = group.h
        #: Saves reading the rows again after the solve; None if an infinite limit was dropped.
        self.recall = None if self.unlimited.any() else SolvedRows(table, self.rows, places)

    def refresh(self, inventory: Inventory, method: Method | None) -> bool:
        """Read the current parameters and bounds. False if the model has to be compiled again."""
        held, settings = _signature(inventory)
        if method is not self.method or settings != self._settings or len(held) != len(self._held):
            return False
        if list(map(id, held)) != list(map(id, self._held)):
            return False
        try:
            if not self.table.refresh():
                return False
            self._read_bounds()
        except (NotQuadratic, NotConic, MisplacedEntry):
            return False
        return True

    def _read(self, plus: Expression, minus: Expression, part: ComponentData) -> Terms:
        """Return the terms of plus - minus. An error names the component `part`."""
        try:
            with about(_quoted_name, part):
                terms = self.table.reader.read(plus, minus)
                if self.table.reader.lost and part.ctype is not Objective:
                    _refuse_limit_lost_to_big_m(terms, self.table.reader)
        except NotQuadratic:
            raise NotConic(f"'{part.name}' is nonlinear") from None
        return terms

    def _read_linear(self, expression: Expression, block: ChanceConstraintData) -> Terms:
        terms = self._read(expression, 0, block)
        if self.table.reader.saw_product:
            raise NotConic(f"'{block.name}' is nonlinear")
        return terms

    def _read_objective(self, objectives: list[ObjectiveData]) -> None:
        """Add the objective to the table, negated if it is maximised, since a program minimises."""
        self.sense, self.quadratic = 1, None
        if not objectives:
            self.table.add_derived({})
            return
        objective = objectives[0]
        self.sense = int(objective.sense)
        source = (objective.expr, 0) if self.sense > 0 else (0, objective.expr)
        terms = self._read(source[0], source[1], objective)
        if self.table.reader.saw_product:
            products = {key: c for key, c in terms.items() if isinstance(key, tuple)}
            separable = all(i == j and c >= 0 for (i, j), c in products.items())
            if not (separable or curvature_of_terms(products).convex):
                raise NotConic(f"'{objective.name}' is quadratic but not convex")
            self.quadratic = products
        self.table.add(terms, source)

    def _read_constraint(self, constraint: ConstraintData) -> None:
        rows, is_equality = relation_of(constraint)
        try:
            self._read_rows(constraint, rows, is_equality)
        except MisplacedEntry:
            if not is_equality:
                raise
            self._read_balance(constraint, balance_of(rows[0], constraint.name))

    def _read_balance(self, constraint: ConstraintData, balance: Balance) -> None:
        """Add a random equality, as one equation for its constant part and one for each entry."""
        self.table.reader.named.update((id(pair[0]), pair) for pair in balance.named)
        first = self.table.size
        parts = [balance.constant, *(coefficient for _, coefficient in balance.coefficients)]
        self._read_rows(constraint, [Sides(part, 0) for part in parts], True)
        if entries := [entry for entry, _ in balance.coefficients]:
            own = Equations(entries[0].parent_component(), [e.position for e in entries], first)
            self.balances.update(dict.fromkeys(range(first, self.table.size), own))

    def _read_rows(self, constraint: ConstraintData, rows: list[Sides], is_equality: bool) -> None:
        for sides in rows:
            terms = self._read(sides.smaller, sides.larger, constraint)
            is_quadratic, has_inputs = self.table.reader.saw_product, self.table.reader.saw_input
            if not is_quadratic:
                index = self.table.add(terms, sides[:2])
                (self.equalities if is_equality else self.inequalities).append(index)
                self.origins[index] = (constraint, sides)
            elif not is_equality and terms.get(0, 0.0) <= -INFINITE:
                pass
            elif not is_equality and (cone := cone_of(sides, terms, self.table.reader)):
                self._add_cone(cone, (constraint, sides))
            else:
                raise NotConic(f"'{constraint.name}' is quadratic but not convex")
            if is_quadratic and has_inputs:
                self.table.has_frozen_inputs = True

    def _add_cone(self, cone: Cone, origin: Origin) -> None:
        edges = [self.table.add_derived(edge) for edge in cone.edges()]
        if cone.rest is None:
            self._cone_heads += cone.head
            expressions = [*edges[1:], edges[0]]
        else:
            expressions = [*edges[2:], self.table.add_derived(cone.rest)]
        self.quadratics.append(Quadratic(edges, np.array(expressions), cone.width, origin))

    def _refuse_generated_variables(self) -> None:
        """Raise NotConic if the model uses a variable that only the reformulated rows define."""
        parents = (variable.parent_component() for variable in self.table.variables)
        for component in {id(parent): parent for parent in parents}.values():
            owner = component.parent_block()
            is_output = component.local_name in ("y", "auxiliary")
            if is_output and isinstance(owner, ChanceConstraintData) and not is_rewritten(owner):
                raise NotConic(f"the model uses '{component.name}', a part of the reformulation")

    def _drop_infinite_limits(self) -> None:
        """Mark the inequalities with an infinite limit as `unlimited`, since they always hold.

        Any other term that is NaN or infinite raises a DDCCError.
        """
        table = self.table
        is_far = (table.columns == 0) & (table.coefficients <= -INFINITE)
        limits = {*self.inequalities, *(h for group in self.groups for h in group.h.tolist())}
        far_limits = [i for i in np.flatnonzero(is_far) if table.owners[i] in limits]
        table.coefficients[far_limits] = -np.inf
        not_finite = ~np.isfinite(table.coefficients)
        self.unlimited = np.zeros(table.count, dtype=bool)
        if not not_finite.any():
            return
        is_open = not_finite & (table.columns == 0) & (table.coefficients < 0)
        self.unlimited[table.owners[is_open]] = True
        for index in table.owners[not_finite].tolist():
            if index not in limits or (not_finite & ~is_open)[table.owners == index].any():
                raise DDCCError(f"{self._name_of(index)} has a NaN or infinite term. Correct it.")
        self.inequalities = [index for index in self.inequalities if not self.unlimited[index]]
        table.coefficients[is_open] = 0

    def _name_of(self, index: int) -> str:
        """Name the component that an expression of the table comes from, for a message."""
        for group in self.groups:
            has_index = (group.h - group.g.shape[1] <= index) & (index <= group.h)
            for place in group.rows[has_index]:
                return title_of(self.rows[place].block)
        if index in self.origins:
            return f"Constraint '{self.origins[index][0].name}'"
        return "The objective" if index == OBJECTIVE else "A quadratic constraint"

    def _read_bounds(self) -> None:
        """Read the variables' bounds and domains. The arrays are replaced only on a change."""
        variables = self.table.variables
        bounds = [(*v.bounds, id(v.domain)) for v in variables]
        if bounds == self._bounds:
            return
        lower, upper = np.array([pair[:2] for pair in bounds], dtype=float).reshape(-1, 2).T
        self.lower = np.where(lower > -INFINITE, lower, -np.inf)
        self.upper = np.where(upper < INFINITE, upper, np.inf)
        self.integers = np.flatnonzero([not variable.is_continuous() for variable in variables])
        for i in self.integers:
            if not variables[i].is_integer():
                raise DDCCError(
                    f"the domain of '{variables[i].name}' is neither an interval nor a range of "
                    "integers. Model the choice with binary variables."
                )
        if any(self.lower[head - 1] < 0 for head in self._cone_heads):
            raise NotConic("a quadratic constraint is not convex")
        self._bounds = bounds


def _quoted_name(part: ComponentData) -> str:
    return f"'{part.name}'"


def _refuse_limit_lost_to_big_m(terms: Terms, reader: TermReader) -> None:
    """Raise a DDCCError if a big-M is so large that round-off changes its row's limit.

    In x <= 5 + M (1 - y), a large enough M leaves nothing of the 5.
    """
    constant, others = terms[0], [0.0]
    switches: list[float] = []
    for column, c in terms.items():
        if column and isinstance(column, int):
            (switches if reader.variables[column - 1].is_integer() else others).append(abs(c))
    for big in (size for size in switches if size >= 1e5):
        left = abs(abs(constant) - big + math.copysign(1, constant) * reader.lost)
        if abs(reader.lost) > max(1e-4 * left, 1e-10 * max(others)) and max(others):
            raise DDCCError(
                f"it has a big-M of {big:.1g}, beside which floats cannot hold the rest of its "
                "limit. Use a smaller one; in a disjunction, give the variables tighter bounds."
            )


def _signature(inventory: Inventory) -> tuple[list[object], list[float]]:
    """Return the objects and numbers that must stay the same for a compiled model to hold."""
    held = inventory.constraints + [constraint.expr for constraint in inventory.constraints]
    settings: list[float] = [len(held)]
    for objective in inventory.objectives:
        held.append(objective.expr)
        settings.append(objective.sense)
    for block in inventory.chance:
        held += (inequalities_of(block), method_of(block), pilot_of(block))
        settings += (block.alpha, epsilon_of(block))
    return held, settings
