"""Trial solves, as `calibrate`, `compare` and the ledger make them on a user's model."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from pyomo.core import Block, BooleanVar
from pyomo.core.base.block import BlockData
from pyomo.gdp import Disjunct

from .._components.inventory import variables_of
from .._components.solution_record import last_loaded, remember
from .._conic.settings import Options
from .loading import import_suffixes
from .outcome import NamedSolver, Task
from .plugin import DDCCSolver, configured_as, merged_options, task_of
from .router import Router


def router_and_task(
    model: BlockData,
    solver: NamedSolver,
    timelimit: float | None = None,
    options: Options | None = None,
) -> tuple[Router, Task]:
    """Return a router and a task for trial solves with a user's choice of solver.

    The router is new, so that a user's own solver object keeps its compiled model.
    """
    plugin = configured_as(DDCCSolver(), solver)
    wanted = frozenset(suffix.local_name for suffix in import_suffixes(model))
    return Router(), replace(
        task_of(plugin, None, timelimit, merged_options(options)), suffixes=wanted
    )


@contextmanager
def solution_restored(model: BlockData) -> Iterator[None]:
    """Put the model's values, suffixes and record of its solution back after a `with` block."""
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
