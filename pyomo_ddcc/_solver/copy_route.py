"""The copy route: solve a reformulated copy of the model, and check the point.

It serves other Pyomo solvers, and the built-in one where disjunctions or a method need binaries.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from pyomo.core import Block, BooleanVar, Suffix, TransformationFactory, value
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.gdp import Disjunct, GDP_Error
from pyomo.opt import TerminationCondition as Condition

from .._components.advice import advise_on_data, advise_on_margins
from .._components.balance import balances_in
from .._components.block import generated_of, is_rewritten
from .._components.inventory import (
    LOGICAL,
    Inventory,
    chance_constraints,
    disjuncts_around,
    is_discrete,
    settled_rows,
    variables_of,
)
from .._components.measure import free_variables
from .._components.requests import needs_binaries, rows_of
from .._errors import DDCCError, listing
from .._forms.big_m import largest_excess, unbounded
from .._forms.emit import check_form
from .._forms.plan import RowPlan, advise_on_convexity
from .known_solvers import family_of, require
from .model_copy import ModelCopy
from .named_solver import Answer, NamedSolverRun, checked
from .outcome import Numbers, Outcome, Task

_TOLERANCE = 1e-4  # of the linear form

#: Solves a model by the built-in route. The router passes it in, as this module cannot import that.
BuiltinSolve = Callable[[BlockData, Task], Outcome]


def solve_on_copy(
    model: BlockData,
    task: Task,
    advise: bool,
    builtin: BuiltinSolve | None = None,
    reason: str = "",
) -> Outcome:
    """Reformulate a copy of the model, relax its disjunctions by big-M, and solve it.

    The solver is the one that the task names, or else `builtin`. With neither, it is Ipopt, or SCIP
    for a model with integers, and `reason` says why one of them is needed.
    """
    balances_in(model)  # it refuses misplaced entries
    inventory, discrete, solver = Inventory(model), is_discrete(model), task.solver
    discrete = discrete or needs_binaries(inventory.chance, task.method)
    if solver is None and builtin is None:
        solver = "scip" if discrete else "ipopt"
    for other in inventory.others:
        if solver is None and other.ctype not in LOGICAL:
            raise DDCCError(
                f"SolverFactory('ddcc') cannot take '{other.name}', a {other.ctype.__name__}. "
                "Transform it first, or name a solver that can with solver=."
            )
    family = family_of("" if solver is None else solver)
    if discrete and not family.takes_integers:
        raise DDCCError("Ipopt would ignore that some variables are integers. Name another solver.")
    form = task.form or family.form
    check_form(form, _TOLERANCE)
    interface = None if solver is None else require(solver, reason)
    rows = rows_of([b for b in chance_constraints(model) if not is_rewritten(b)], task.method)
    if advise:
        advise_on_data(model, [row.request for row in rows])
        advise_on_margins(model, rows)
    copy = ModelCopy(model)
    plans = copy.reformulate(task, form, _TOLERANCE)
    if advise:
        advise_on_convexity(model, plans)
    copy.open_far_bounds()
    if copy.has_logic:
        copy.lift_settled_rows(settled_rows(model))
        _relax_logic(copy, plans)
    written = _ordinary_rows(copy)
    if solver is None:
        assert builtin is not None
        answer = checked(_solve_builtin(copy, task, builtin), copy.model, written, plans)
    else:
        answer = NamedSolverRun(copy, plans, written, task, form).solve(solver, interface)
    sense = next((int(objective.sense) for objective in inventory.objectives), 1)
    outcome = Outcome(answer.condition, answer.message, sense, bound=answer.bound, rows=rows)
    if not answer.has_point:
        return outcome
    _read_values(model, copy, outcome, answer.scale)
    if answer.faults:
        condition = Condition.error if outcome.is_optimal else outcome.condition
        message = f"{outcome.message}, but its point violates {listing(answer.faults)}"
        return Outcome(
            condition, message, sense, rejected=replace(outcome, objective=answer.claimed)
        )
    _read_suffixes(model, copy, plans, outcome, answer.scale)
    return outcome


def _relax_logic(copy: ModelCopy, plans: list[RowPlan]) -> None:
    """Apply `gdp.bigm` to the copy, and turn its error into one that names the cause."""
    try:
        TransformationFactory("gdp.bigm").apply_to(copy.model)
    except GDP_Error as error:
        rows = (plan.row for plan in plans if disjuncts_around(plan.row.block))
        for row in (row for row in rows if largest_excess(row) == math.inf):
            raise unbounded(row) from None
        raise DDCCError(
            f"big-M cannot relax the disjunctions, and a bound of 1e20 counts as none: {error}"
        ) from None


def _ordinary_rows(copy: ModelCopy) -> list[ConstraintData]:
    """Return the copy's constraints, without those generated for chance constraints.

    The chance constraints are checked as they were declared.
    """
    blocks = (block for block in chance_constraints(copy.model) if not is_rewritten(block))
    generated = {id(row) for own in map(generated_of, blocks) if own for row in own.rows()}
    return [row for row in Inventory(copy.model).constraints if id(row) not in generated]


def _solve_builtin(copy: ModelCopy, task: Task, builtin: BuiltinSolve) -> Answer:
    """Solve the copy by the built-in route, and leave the point and duals in it.

    The rows outside disjuncts are still chance constraints, so they take the task's method.
    """
    blocks = Inventory(copy.model).chance
    records = [record for record in map(generated_of, blocks) if record]
    multipliers = None
    if task.multipliers is not None:
        multipliers = np.array([m for record in records for m in record.multipliers])
    method = task.method if blocks else None
    found = builtin(copy.model, replace(task, method=method, multipliers=multipliers))
    copy.import_only(task.suffixes & {"dual", "rc"})
    if found.values is not None:
        found.load()
    for name in task.suffixes & {"dual", "rc"} if found.has_duals else ():
        copy.model.component(name).update(found.suffix(name))
    if "dual" in task.suffixes and found.row_duals is not None:
        limits = [pair for record in records for pair in zip(record.limits(), record.scales)]
        for (limit, scale), dual in zip(limits, found.row_duals):
            copy.model.dual[limit] = dual * scale
    return Answer(found.condition, found.message, found.values is not None, found.bound)


def _read_values(model: BlockData, copy: ModelCopy, outcome: Outcome, scale: float) -> None:
    """Fill in the outcome's values and objective from the copy, and drop a false bound."""
    inventory = Inventory(copy.model)
    used = set(map(id, free_variables(*(part.expr for part in inventory.objectives))))
    pairs = [
        (variable, own.value)
        for variable in variables_of(model)
        if not variable.fixed and (not (own := copy[variable]).stale or id(own) in used)
    ]
    for boolean in model.component_data_objects(BooleanVar, descend_into=(Block, Disjunct)):
        binary = copy[boolean].get_associated_binary()
        if not boolean.fixed and binary is not None and not binary.stale:
            pairs.append((boolean, bool(round(binary.value))))
    outcome.variables = [variable for variable, _ in pairs]
    outcome.values = [number for _, number in pairs]
    outcome.objective = objective = (
        sum(value(o, exception=False) or 0.0 for o in inventory.objectives) / scale
    )
    if outcome.bound is not None:
        beyond = outcome.sense * (outcome.bound - objective)
        # A bound that a checked point beats by more than round-off is no bound.
        if beyond > 0:
            outcome.bound = objective if beyond <= 1e-5 * abs(objective) + 1e-6 / scale else None


def _read_suffixes(
    model: BlockData, copy: ModelCopy, plans: list[RowPlan], outcome: Outcome, scale: float
) -> None:
    """Fill in the outcome's suffixes and chance constraints' duals from the copy, unscaled."""

    def suffix(name: str) -> Numbers:
        found = copy.model.component(name)
        if not (isinstance(found, Suffix) and found.import_enabled()):
            return []
        is_price = name in ("dual", "rc") or name.startswith("ipopt_z")
        parts = [*settled_rows(model), *variables_of(model)]
        pairs = [(part, found[copy[part]]) for part in parts if copy[part] in found]
        return [(part, number / scale if is_price else number) for part, number in pairs]

    outcome.suffix = suffix
    duals = copy.model.component("dual")
    if isinstance(duals, Suffix) and len(duals):
        blocks = {id(plan.row.block): generated_of(plan.row.block) for plan in plans}
        limits = (pair for own in blocks.values() if own for pair in zip(own.limits(), own.scales))
        outcome.row_duals = [duals.get(row, 0.0) / unit / scale for row, unit in limits]
