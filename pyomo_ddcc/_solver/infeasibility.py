"""Finding the chance constraints or balances that make a model infeasible."""

from dataclasses import replace
from textwrap import shorten
from typing import NamedTuple

import numpy as np
from pyomo.common.modeling import unique_component_name
from pyomo.core import Block, NonNegativeReals, Objective, Var, quicksum
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData
from pyomo.opt import TerminationCondition as Condition

from .._components.block import inequalities_of, is_rewritten
from .._components.inventory import Inventory, chance_constraints, disjuncts_around
from .._components.measure import Measured, measure
from .._components.requests import rows_of
from .._components.sizes import Gauge, row_unit
from .._conic.settings import Settings
from .._errors import DDCCError, listing
from .._forms.balances import entry_rows, has_balances
from .._types import Array
from .._uncertainty.derivation import nonlinear_in
from ..methods._base import traits_of
from .model_copy import ModelCopy
from .outcome import Outcome, Task
from .router import Router


class Cause(NamedTuple):
    """Why a model is infeasible: a message for the user, and the names of the constraints."""

    words: str
    culprits: list[str]


class Loosening(NamedTuple):
    """How far each row must be loosened, and the rows' values at a point that is then feasible.

    Both are empty if the model is infeasible even without its chance constraints.
    """

    gaps: Array
    points: list[Measured]


def least_loosening(model: BlockData, task: Task) -> Loosening | None:
    """Find the least loosening of the chance constraints that makes the model feasible.

    It solves a copy with a slack in each row. Returns None if that fails, or if there are no chance
    constraints that can be loosened.
    """
    blocks = chance_constraints(model)
    if not blocks or any(map(is_rewritten, blocks)):
        return None
    copy = ModelCopy(model)
    rows = rows_of(chance_constraints(copy.model), task.method)
    variables = _new_slacks(copy.model, len(rows))
    gauge = Gauge()
    units = [row_unit(gauge, row.inequality, *row.request.spread()) for row in rows]
    limits = [row.inequality.h for row in rows]
    for row, unit, slack in zip(rows, units, variables):
        row.inequality.h = row.inequality.h - unit * slack
    outcome = _solve_quietly(copy.model, task)
    if outcome.condition is Condition.infeasible:
        return Loosening(np.zeros(0), [])
    if outcome.values is None:
        return None
    outcome.load()
    slacks = np.array([slack.value for slack in variables])
    for row, h in zip(rows, limits):
        row.inequality.h = h
    return Loosening(np.where(slacks > 1e-6 * slacks.max(), slacks * units, 0.0), measure(rows))


def _new_slacks(model: BlockData, count: int) -> list[VarData]:
    """Add nonnegative variables to the model, and make their sum its objective."""
    for objective in Inventory(model).objectives:
        objective.deactivate()
    model.add_component(unique_component_name(model, "_ddcc_elastic"), elastic := Block())
    elastic.slack = Var(range(count), domain=NonNegativeReals, initialize=0)
    elastic.total = Objective(expr=quicksum(elastic.slack.values()))
    return list(elastic.slack.values())


def _solve_quietly(model: BlockData, task: Task) -> Outcome:
    """Solve a changed copy without a log, advice or the user's options."""
    # The user's options may speak of the objective, which is another now.
    quiet = replace(task, settings=Settings(task.settings.deadline), options={})
    try:
        return Router().solve_as_piloted(model, replace(quiet, suffixes=frozenset()))
    except DDCCError as error:  # the user's own model was taken, so this must not be raised
        return Outcome(Condition.error, str(error))


def _unbalanced(model: BlockData, task: Task) -> Cause | None:
    """Name the equalities that cannot hold for every outcome, with the entries at fault."""
    if not has_balances(model):
        return None
    copy = ModelCopy(model)
    # A slack without bounds would keep big-M from relaxing a disjunct.
    rows = [own for own in entry_rows(copy.model) if not disjuncts_around(own[0])]
    for block in chance_constraints(copy.model):
        block.deactivate()
    slacks = _new_slacks(copy.model, 2 * len(rows))
    for (_, _, row), above, below in zip(rows, slacks[::2], slacks[1::2]):
        row.set_value(row.body == above - below)
    outcome = _solve_quietly(copy.model, replace(task, method=None, multipliers=None))
    if not outcome.is_optimal:
        return None
    outcome.load()
    gaps = np.array([slack.value for slack in slacks]).reshape(-1, 2).sum(axis=1)
    pairs = [(rows[i][0].name, rows[i][1].name) for i in np.flatnonzero(gaps > 1e-6)]
    if not pairs:
        return None
    words = (
        "The model is infeasible because its equalities cannot all hold for every outcome: "
        f"{listing(f'{name} in {entry}' for name, entry in pairs)}. Let a Recourse in them react "
        "to that entry, or free its gain. Under an Uncertainty, widen its react= or their on=."
    )
    return Cause(words, [name for name, _ in pairs])


def diagnose(model: BlockData, task: Task) -> Cause | None:
    """Explain why the model is infeasible, or return None if no cause is found."""
    if nonlinear_in(model):
        return None
    found = least_loosening(model, task)
    if (found is None or not found.points) and (cause := _unbalanced(model, task)):
        return cause
    if found is not None and not found.points:
        return Cause("The model is infeasible even without its chance constraints.", [])
    if found is None or not found.gaps.any():
        return None
    rows = rows_of(chance_constraints(model), task.method)
    gaps: dict[str, float] = {}  # summed over a joint constraint's inequalities
    where: dict[str, str] = {}
    for i in np.argsort(-found.gaps)[: np.count_nonzero(found.gaps)]:
        block, row, _ = rows[i]
        gaps[block.name] = gaps.get(block.name, 0.0) + found.gaps[i]
        if len(own := inequalities_of(block)) > 1:
            words = f", most of all in its inequality {own.index(row)}: {shorten(str(row), 80)}"
            where.setdefault(block.name, words)
    shortfalls = (f"{name} by {gap:.4g}{where.get(name, '')}" for name, gap in gaps.items())
    methods = [rows[i].request.fit().method for i in np.flatnonzero(found.gaps)]
    remedy = "Raise their alpha, or try a cheaper method or calibrate."
    if not any(traits_of(method).reads_alpha for method in methods):
        names = listing(sorted({method.name for method in methods}))
        remedy = f"Alpha does not change the margin of {names}: try a cheaper method or calibrate."
    if any(traits_of(method).has_pilot for method in methods):
        remedy = "Raise their alpha, or give more samples, with which 'tuned' fits more closely."
    words = (
        "The model is infeasible because of its chance constraints. The least loosening that "
        f"makes it feasible is {listing(shortfalls, 10)}. {remedy}"
    )
    return Cause(words, list(gaps))
