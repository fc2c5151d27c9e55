"""What the analyses share: rows by constraint, and borrowing a model for trial solves."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
from pyomo.core import Block, BooleanVar, value
from pyomo.core.base.block import BlockData
from pyomo.gdp import Disjunct

from .._components.block import ChanceConstraintData, inequalities_of
from .._components.loaded import last_loaded, remember
from .._components.measure import Measured, Standing, measure
from .._components.requests import Row
from .._components.rewrites import refuse_changed_variables
from .._components.walk import Inventory, chance_constraints, require_model, variables_of
from .._conic.settings import Options
from .._errors import DDCCError
from .._forms.levels import level_at
from .._solver.engine import Engine
from .._solver.loading import import_suffixes
from .._solver.outcome import NamedSolver, Outcome, Task
from .._solver.plugin import DDCCSolver, configured_as, merged_options, task_of
from .._types import Array


def constraints_of(
    model: BlockData, caller: str, chosen_only: bool = True
) -> list[ChanceConstraintData]:
    require_model(model, caller)
    blocks = chance_constraints(model, chosen_only)
    refuse_changed_variables(blocks)
    if not (blocks or chance_constraints(model)):
        raise DDCCError(f"{caller}: '{model.name}' has no active DataDrivenChanceConstraint.")
    return blocks


def by_constraint(rows: list[Row]) -> Iterator[tuple[ChanceConstraintData, slice]]:
    """Each block, with the span of its rows."""
    start = 0
    while start < len(rows):
        block = rows[start].block
        yield block, slice(start, start := start + len(inequalities_of(block)))


def detail_index(blocks: list[ChanceConstraintData]) -> tuple[pd.MultiIndex, list[str]]:
    """For a table with a row for each inequality; and those in words."""
    rows = [(b.name, i, str(row)) for b in blocks for i, row in enumerate(inequalities_of(b))]
    index = pd.MultiIndex.from_tuples([row[:2] for row in rows], names=["constraint", "inequality"])
    return index, [row[2] for row in rows]


def standing_of(outcome: Outcome, rows: list[Row], multipliers: Array | None) -> Standing:
    """Of an outcome that has just been loaded."""
    if outcome.standing is not None:
        return outcome.standing()
    points, factors = measure(rows), np.ones(len(rows)) if multipliers is None else multipliers
    return Standing(points, list(map(level_at, rows, points, factors.tolist())))


def objective_of(model: BlockData) -> float:
    """At the loaded solution; 0 for a model without one."""
    return next((value(objective) for objective in Inventory(model).objectives), 0.0)


def violations(points: list[Measured], samples: Array) -> int:
    """How many samples break at least one of the inequalities."""
    return int(np.any([point.violated(samples) for point in points], axis=0).sum())


def engine_and_task(
    model: BlockData,
    solver: NamedSolver,
    timelimit: float | None = None,
    options: Options | None = None,
) -> tuple[Engine, Task]:
    """A new engine, so that trial solves leave a user's solver with its compiled model."""
    plugin = configured_as(DDCCSolver(), solver)
    wanted = frozenset(suffix.local_name for suffix in import_suffixes(model))
    return Engine(), replace(
        task_of(plugin, None, timelimit, merged_options(options)), suffixes=wanted
    )


@contextmanager
def solution_restored(model: BlockData) -> Iterator[None]:
    booleans = model.model().component_data_objects(BooleanVar, descend_into=(Block, Disjunct))
    # A disjunct's Boolean sets its binary, so the binaries come last.
    before = [(v, v.value, v.stale) for v in (*booleans, *variables_of(model))]
    suffixes = [(suffix, list(suffix.items())) for suffix in import_suffixes(model)]
    loaded, solutions = last_loaded(model), getattr(model.model(), "solutions", None)
    recorded = getattr(solutions, "solutions", None)
    try:
        yield
    finally:
        for variable, number, _ in before:
            variable.set_value(number, True)
        for variable, _, stale in before:
            variable.stale = stale
        remember(model, loaded)
        if solutions is not None and recorded is not None:
            solutions.solutions = recorded
        for suffix, numbers in suffixes:
            suffix.clear()
            suffix.update(numbers)
