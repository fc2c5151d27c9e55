"""The named route: another Pyomo solver solves a reformulated copy, and we check its point."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from pyomo.core import Block, BooleanVar, Constraint, Suffix, TransformationFactory, value
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.gdp import Disjunct
from pyomo.opt import OptSolver
from pyomo.opt import TerminationCondition as Condition

from .._compile.inspect import faults_of
from .._components.advice import advise_on_data, advise_on_margins
from .._components.block import ChanceConstraintData, generated_of, is_rewritten
from .._components.measure import free_variables
from .._components.requests import rows_of
from .._components.walk import (
    LOGICAL,
    Inventory,
    chance_constraints,
    is_discrete,
    outermost_disjunct,
    refuse_misplaced_entries,
)
from .._conic.settings import Options
from .._errors import DDCCError, listing
from .._forms.curvature import is_convex_model
from .._forms.plan import RowPlan
from .._forms.reformulate import advise_on_convexity, check_form
from . import drivers
from .copy import Copy, variables_of
from .external import Family, family_of, name_of, require
from .outcome import NamedSolver, Numbers, Outcome, Task

_TOLERANCE = 1e-4  # of the linear form
_OPTIMAL = (Condition.optimal, Condition.locallyOptimal, Condition.globallyOptimal)

Embedded = Callable[[BlockData, Task], Outcome]


def delegate(
    model: BlockData, task: Task, advise: bool, embedded: Embedded | None = None, reason: str = ""
) -> Outcome:
    """With no solver named, `embedded` takes the copy once its disjunctions are relaxed.

    Failing that too, the solver is Ipopt or SCIP, and `reason` says why one is needed.
    """
    refuse_misplaced_entries(model)
    inventory, discrete, solver = Inventory(model), is_discrete(model), task.solver
    if solver is None and embedded is None:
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
    copy = Copy(model)
    plans = copy.reformulate(task, form, _TOLERANCE)
    if advise:
        advise_on_convexity(model, plans)
    written = Inventory(copy.model).constraints
    if copy.has_logic:
        written = _relax_logic(copy, written)
    if solver is None:
        assert embedded is not None
        outcome, scale = _solve_embedded(copy, task, embedded), 1.0
    else:
        outcome, scale = _solve_named(copy, plans, solver, interface, task, form)
    outcome.rows, outcome.sense = rows, next((int(o.sense) for o in inventory.objectives), 1)
    if outcome.values is None:
        return outcome
    claimed = (
        sum(value(o, exception=False) or 0.0 for o in Inventory(copy.model).objectives) / scale
    )
    faults = faults_of(copy.model, written, plans)
    _read_values(model, copy, outcome, scale)
    if faults:
        condition = Condition.error if outcome.is_optimal else outcome.condition
        message = f"{outcome.message}, but its point violates {listing(dict.fromkeys(faults))}"
        return Outcome(
            condition, message, outcome.sense, rejected=replace(outcome, objective=claimed)
        )
    _read_suffixes(model, copy, plans, outcome, scale)
    return outcome


def _relax_logic(copy: Copy, written: list[ConstraintData]) -> list[ConstraintData]:
    """Big-M. Returns the ordinary constraints, with those that it makes of the user's."""
    cones = {
        id(row)
        for block in chance_constraints(copy.model)
        if (generated := generated_of(block)) is not None and not is_rewritten(block)
        for row in generated.rows()
    }
    relaxation = TransformationFactory("gdp.bigm")
    relaxation.apply_to(copy.model)
    for block in copy.model.block_data_objects(descend_into=(Block, Disjunct), active=None):
        if isinstance(block, ChanceConstraintData) and outermost_disjunct(block) is not None:
            for limit in (generated := generated_of(block)) and generated.limits() or ():
                if id(limit) in cones:
                    cones.update(map(id, relaxation.get_transformed_constraints(limit)))
    return [row for row in Inventory(copy.model).constraints if id(row) not in cones]


def _solve_embedded(copy: Copy, task: Task, embedded: Embedded) -> Outcome:
    """The rows outside disjuncts are still chance constraints, so they take the task's method."""
    multipliers = None
    if task.multipliers is not None:
        records = map(generated_of, Inventory(copy.model).chance)
        multipliers = np.array([m for record in records if record for m in record.multipliers])
    found = embedded(copy.model, replace(task, multipliers=multipliers))
    if found.values is not None:
        found.load()
    return Outcome(found.condition, found.message, values=found.values, bound=found.bound)


def _solve_named(
    copy: Copy,
    plans: list[RowPlan],
    solver: NamedSolver,
    interface: OptSolver,
    task: Task,
    form: str,
) -> tuple[Outcome, float]:
    """The solver's word, weighed; and the factor by which the copy's objective was scaled."""
    model, family, discrete = copy.model, family_of(solver), is_discrete(copy.model)
    is_convex = all(plan.convex for plan in plans) and is_convex_model(model)
    has_cone = any(plan.has_cone for plan in plans)
    wanted = task.suffixes - {"slack"} | (set() if family.has_bound else {"dual"})
    is_priced = not discrete and (family.prices_cones or _is_linear(model))
    wanted = frozenset(wanted - ({"dual", "rc"} - (family.suffixes if is_priced else set())))
    constant_rows = copy.make_plain(wanted)
    if faults := faults_of(model, constant_rows, []) if constant_rows else []:
        return Outcome(Condition.infeasible, f"{listing(faults)} cannot hold"), 1.0
    options = {**drivers.own_options(interface), **task.options}
    scale = copy.scale_objective() if family.objective_options is not None or not options else 1.0
    call = _call(family, options, task, scale)
    sense = int(Inventory(model).objectives[0].sense)
    reply = drivers.run(interface, model, sense, call)
    condition = reply.condition
    if condition in _OPTIMAL:
        is_global = family.is_global and condition is not Condition.locallyOptimal
        condition = Condition.optimal if is_global or is_convex else Condition.locallyOptimal
    elif condition is Condition.maxIterations and task.settings.seconds_left == 0:
        condition = Condition.maxTimeLimit
    outcome = Outcome(condition, f"{name_of(solver)}: {condition}")
    outcome.values = [] if reply.has_point or outcome.is_optimal else None
    # The linear form lies inside the cones, so what bounds it does not bound the model.
    is_inner = form == "linear" and has_cone
    hides_gap = discrete and any(name.lower().startswith(family.hidden_gaps) for name in options)
    is_sound = family.has_bound and (family.is_global or is_convex) and not (is_inner or hides_gap)
    if reply.bound is not None and is_sound:
        outcome.bound = reply.bound / scale
    return outcome, scale


def _is_linear(model: BlockData) -> bool:
    rows = model.component_data_objects(Constraint, active=True)
    return all(row.body.polynomial_degree() in (0, 1) for row in rows)


def _call(family: Family, given: Options, task: Task, scale: float) -> drivers.Call:
    """The user's options with their meaning kept, and the time that is left."""
    options = {
        name: float(str(setting)) * scale
        if name.lower().endswith(family.objective_options or ())
        else setting
        for name, setting in {**family.defaults, **given}.items()
    }
    spelling = {name.lower(): name for name in options}
    seconds = None
    if task.settings.deadline < math.inf:
        seconds = max(task.settings.seconds_left, 1e-3)
    if seconds is not None and family.time_option:
        name = spelling.get(family.time_option.lower(), family.time_option)
        seconds = min(seconds, float(str(options.get(name, math.inf))))
        options[name], seconds = math.ceil(seconds) if name == "tmlim" else seconds, None
    return drivers.Call(options, task.settings.log, seconds, task.warmstart)


def _read_values(model: BlockData, copy: Copy, outcome: Outcome, scale: float) -> None:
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
    model: BlockData, copy: Copy, plans: list[RowPlan], outcome: Outcome, scale: float
) -> None:
    def suffix(name: str) -> Numbers:
        found = copy.model.component(name)
        if not (isinstance(found, Suffix) and found.import_enabled()):
            return []
        is_price = name in ("dual", "rc") or name.startswith("ipopt_z")
        parts = [*Inventory(model).constraints, *variables_of(model)]
        pairs = [(part, found[copy[part]]) for part in parts if copy[part] in found]
        return [(part, number / scale if is_price else number) for part, number in pairs]

    outcome.suffix = suffix
    duals = copy.model.component("dual")
    if isinstance(duals, Suffix) and len(duals):
        blocks = {id(plan.row.block): generated_of(plan.row.block) for plan in plans}
        limits = (row for record in blocks.values() if record for row in record.limits())
        outcome.row_duals = [duals.get(c, 0.0) / p.scale / scale for c, p in zip(limits, plans)]
