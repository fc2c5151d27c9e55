"""Finding the chance constraints that make a model infeasible."""

from dataclasses import replace
from textwrap import shorten
from typing import NamedTuple

import numpy as np
from pyomo.common.modeling import unique_component_name
from pyomo.core import Block, NonNegativeReals, Objective, Var, quicksum
from pyomo.core.base.block import BlockData
from pyomo.opt import TerminationCondition as Condition

from .._components.block import inequalities_of, is_rewritten
from .._components.requests import rows_of
from .._components.sizes import Gauge, row_unit
from .._components.walk import Inventory, chance_constraints
from .._conic.settings import Settings
from .._errors import listing
from .copy import Copy
from .engine import Engine
from .outcome import Task


class Cause(NamedTuple):
    words: str
    culprits: list[str]


def diagnose(model: BlockData, task: Task) -> Cause | None:
    """Loosen each chance constraint on a copy, as little as will do, and name those that gave."""
    blocks = chance_constraints(model)
    if not blocks or any(map(is_rewritten, blocks)):
        return None
    copy = Copy(model)
    rows = rows_of(chance_constraints(copy.model), task.method)
    elastic = Block(concrete=True)
    copy.model.add_component(unique_component_name(copy.model, "_ddcc_elastic"), elastic)
    elastic.slack = Var(range(len(rows)), domain=NonNegativeReals, initialize=0)
    gauge = Gauge()
    units = [row_unit(gauge, row.inequality, *row.request.spread()) for row in rows]
    for row, unit, slack in zip(rows, units, elastic.slack.values()):
        row.inequality.h = row.inequality.h - unit * slack
    for objective in Inventory(copy.model).objectives:
        objective.deactivate()
    elastic.total = Objective(expr=quicksum(elastic.slack.values()))
    # The user's options may speak of the objective, which is another now.
    quiet = replace(task, settings=Settings(task.settings.deadline), options={})
    outcome = Engine().solve(copy.model, replace(quiet, suffixes=frozenset()), advise=False)
    if outcome.condition is Condition.infeasible:
        return Cause("The model is infeasible even without its chance constraints.", [])
    if outcome.values is None:
        return None
    outcome.load()
    slacks = np.array([slack.value for slack in elastic.slack.values()])
    gaps: dict[str, float] = {}  # summed over a joint constraint's inequalities
    where: dict[str, str] = {}
    for i in np.argsort(-slacks):
        if slacks[i] > 1e-4 * slacks.max():
            name = rows[i].block.name
            gaps[name] = gaps.get(name, 0.0) + slacks[i] * units[i]
            if len(own := inequalities_of(rows[i].block)) > 1:
                place, text = own.index(rows[i].inequality), shorten(str(rows[i].inequality), 80)
                where.setdefault(name, f", most of all in its inequality {place}: {text}")
    if not gaps:
        return None
    shortfalls = (f"{name} by {gap:.4g}{where.get(name, '')}" for name, gap in gaps.items())
    words = (
        "The model is infeasible because of its chance constraints. The least loosening that "
        f"makes it feasible is {listing(shortfalls, 10)}. Raise their alpha, or try a cheaper "
        "method or calibrate."
    )
    return Cause(words, list(gaps))
