"""Checking the point that another solver has left in a model, of whatever form."""

from collections.abc import Container, Iterator

import numpy as np
from pyomo.core import value
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData

from .._components.block import ChanceConstraintData
from .._components.inequality import Sides, relation_of
from .._components.inventory import Inventory, chance_constraints
from .._components.measure import free_variables, measure, read_at_solution
from .._components.roundoff import ValuesAtPoint
from .._components.sizes import bounds_of
from .._conic.proof import ROUND_OFF
from .._forms.balances import equations_of_balances
from .._forms.levels import holds
from .._forms.plan import RowPlan
from .._pyomo.components import poke
from .._pyomo.expressions import Expression
from .._types import Array

# A value up to this size in a broken row may be meant as zero.
_NEAR_ZERO = 1e-5
_HARMLESS = 1e-5  # the share of the objective by which tidying may move it

# A broken component, with the expressions whose variables may be at fault.
_Broken = tuple[ComponentData, list[Expression]]


def faults_of(
    model: BlockData, constraints: list[ConstraintData], plans: list[RowPlan]
) -> list[str]:
    """Tidy the model's point in place, and return the names of what it still breaks.

    Tidying puts variables within their bounds and domains, and sets tiny values in broken rows to
    zero. If that moves the objective noticeably, what needed the tidying is named too. The chance
    constraints are checked as declared, not in their squared form.
    """
    in_force = set(map(id, chance_constraints(model, chosen_only=True)))
    plans = [plan for plan in plans if id(plan.row.block) in in_force]
    sides = [(c, *relation_of(c)) for c in constraints]
    parts = [part for plan in plans for part in plan.row.inequality.parts()]
    objectives = [objective.expr for objective in Inventory(model).objectives]
    variables = free_variables(*parts, *(c.expr for c in constraints), *objectives)
    for variable in variables:  # a solver leaves out one whose coefficients are all zero
        if variable.value is None:
            variable.set_value(_admissible(variable, 0.0), True)
    before = sum(value(part, exception=False) or 0.0 for part in objectives)
    moved = [v for v in variables if _admissible(v, v.value) != v.value]
    moved.sort(key=lambda v: -abs(_admissible(v, v.value) - v.value))
    for variable in moved:
        poke(variable, _admissible(variable, variable.value))
    culprits = [variable.name for variable in moved[:1]]
    balances = set(map(id, equations_of_balances(model)))
    while broken := [*broken_rows(sides, balances), *_broken_chance_rows(plans)]:
        culprits = [part.name for part, _ in broken]
        suspects = free_variables(*(part for _, parts in broken for part in parts))
        tiny = [v for v in suspects if 0 < abs(v.value) <= _NEAR_ZERO and _admissible(v, 0.0) == 0]
        if not tiny:
            return culprits
        for variable in tiny:
            poke(variable, 0.0)
    after = sum(value(part, exception=False) or 0.0 for part in objectives)
    return [] if abs(after - before) <= _HARMLESS * abs(before) + _NEAR_ZERO * 100 else culprits


def _admissible(variable: VarData, number: float) -> float:
    """Return the number moved into the variable's bounds, and rounded if that is an integer."""
    low, high = bounds_of(variable)
    number = min(max(number, low), high)
    return float(round(number)) if variable.is_integer() else number


def excesses_of(
    relations: list[tuple[ComponentData, list[Sides], bool]],
) -> tuple[list[tuple[ComponentData, Sides, bool]], Array, ValuesAtPoint]:
    """Return each row of these relations, by how much the values break it, and its reading."""
    rows = [(c, pair, is_equality) for c, sides, is_equality in relations for pair in sides]
    reading = read_at_solution(pair[:2] for _, pair, _ in rows)
    return rows, np.where([row[2] for row in rows], np.abs(reading.values), reading.values), reading


def broken_rows(
    relations: list[tuple[ComponentData, list[Sides], bool]], balances: Container[int] = ()
) -> Iterator[_Broken]:
    """Yield the rows that the variables' values break by more than round-off.

    `relations` lists components, each with its rows and whether they are equalities. `balances` has
    the ids of random equalities' equations. Gains that cancel can make the terms of those as large
    as they like, so their tolerance also has an absolute limit.
    """
    rows, excess, reading = excesses_of(relations)
    allowed = np.where([id(row[0]) in balances for row in rows], reading.absolute_limits, np.inf)
    for i in np.flatnonzero(~(excess <= np.minimum(ROUND_OFF * reading.sizes, allowed))):
        # Generated rows are in thousandths of their constraint's size.
        is_ours = isinstance(rows[i][0].parent_block(), ChanceConstraintData)
        if not (is_ours and excess[i] <= _NEAR_ZERO):
            yield rows[i][0], list(rows[i][1][:2])


def _broken_chance_rows(plans: list[RowPlan]) -> Iterator[_Broken]:
    for plan, point in zip(plans, measure([plan.row for plan in plans])):
        if not holds(plan.row, point, plan.multiplier):
            yield plan.row.block, plan.row.inequality.parts()
