"""The built-in route: compile the model, solve its cone program, and return an outcome."""

from functools import partial

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import value
from pyomo.core.base.block import BlockData
from pyomo.opt import TerminationCondition as Condition

from .._compile.compiled import OBJECTIVE, Compiled
from .._compile.duals import Duals
from .._compile.layout import Layout, first_waiting
from .._compile.verify import RowsNeeded, Verifier
from .._components.advice import advise_on_binding, advise_on_data, advise_on_margins
from .._components.inventory import Inventory
from .._components.random_vector import all_samples_of
from .._conic.program import NOISE, Program
from .._conic.result import LIMITS, Result, Status
from .._conic.solver import Solver
from .._pyomo.components import values_poked
from .._types import Array
from .outcome import Numbers, Outcome, Task

_CONDITIONS = {
    Status.OPTIMAL: Condition.optimal,
    Status.INFEASIBLE: Condition.infeasible,
    Status.UNBOUNDED: Condition.unbounded,
    Status.INFEASIBLE_OR_UNBOUNDED: Condition.infeasibleOrUnbounded,
    Status.TIME_LIMIT: Condition.maxTimeLimit,
    Status.WORK_LIMIT: Condition.maxIterations,
    Status.OBJECTIVE_LIMIT: Condition.minFunctionValue,
    Status.FEASIBLE: Condition.feasible,
    Status.FAILED: Condition.error,
}


class BuiltinRoute:
    """Solves on HiGHS and Clarabel, and keeps the compiled model and layout for a re-solve."""

    def __init__(self) -> None:
        self._compiled: Compiled | None = None
        self._layout: Layout | None = None
        self._solver = Solver()
        self._advised_at = 0

    def solve(self, model: BlockData, inventory: Inventory, task: Task, advise: bool) -> Outcome:
        """Solve the model without changing it. Raises NotConic if it is no cone program."""
        compiled = self._compile(inventory, task)
        settings = task.settings.with_options(task.options, compiled.sense)
        bounds = [group.request.fit().bound for group in compiled.groups]
        settings.expects_flat = any(bound.is_flat for bound in bounds)
        layout, multiplied = self._layout, task.multipliers is not None
        if layout is None or not layout.fits(bounds, multiplied):
            layout = Layout(compiled, bounds, multiplied, first_waiting(compiled, bounds))
        while True:
            self._layout, program = layout, layout.program(bounds, task.multipliers)
            verifier = Verifier(layout, bounds, task.multipliers)
            start = _start(compiled, program) if task.warmstart else None
            try:
                result = self._solver.solve(program, settings, verifier, start, verifier.hints())
                result = _for_all_rows(result, layout, verifier)
                break
            except RowsNeeded as needed:
                settings.show(f"laying out {needed.rows.sum():,} more rows of chance constraints")
                layout = layout.with_rows(bounds, needed.rows)
        outcome = _outcome(layout, program, result, inventory)
        outcome.recall = compiled.recall
        if result.x is not None:
            outcome.standing = partial(verifier.standing, result.x)
        if advise:
            self._advise(model, compiled, verifier, result.x)
        return outcome

    def _compile(self, inventory: Inventory, task: Task) -> Compiled:
        """Return the kept compiled model with its numbers refreshed, or else a new one."""
        compiled, self._compiled = self._compiled, None  # an error must not leave it half refreshed
        if compiled is None or not compiled.refresh(inventory, task.method):
            self._layout, self._advised_at = None, 0
            with PauseGC():
                compiled = Compiled(inventory, task.method)
        self._compiled = compiled
        return compiled

    def _advise(
        self, model: BlockData, compiled: Compiled, verifier: Verifier, x: Array | None
    ) -> None:
        """Warn of doubtful data and margins.

        After a solve with a point, this waits until the samples have doubled, so that a re-solve
        seldom pays for it.
        """
        vectors = [group.request.vector for group in compiled.groups]
        seen = sum(all_samples_of(v).total for v in vectors if v is not None)
        if seen < 2 * self._advised_at:
            return
        advise_on_data(model, [group.request for group in compiled.groups])
        if x is None:
            advise_on_margins(model, compiled.rows)
            return
        self._advised_at, reading = seen, verifier.read(x)
        for group, bound in zip(compiled.groups, verifier.bounds):
            if group.request.vector is not None and group.request.store.region is not None:
                advise_on_binding(model, group.request, verifier.binding(x, reading, group, bound))


def _for_all_rows(result: Result, layout: Layout, verifier: Verifier) -> Result:
    """Return what the result says of the model with the rows left out, or raise RowsNeeded."""
    if not layout.waiting.any() or result.status is Status.INFEASIBLE:
        return result
    try:
        if result.x is None:
            raise RowsNeeded(layout.waiting)
        verifier.require_waiting(result.x)
    except RowsNeeded:
        if result.status not in LIMITS:
            raise
        return result._replace(x=None)
    return result


def _start(compiled: Compiled, program: Program) -> Array:
    """Return the variables' current values as a starting point, with NaN where there is none."""
    start, variables = np.full(program.pattern.width, np.nan), compiled.table.variables
    start[: len(variables)] = np.array([variable.value for variable in variables], dtype=float)
    return start


def _outcome(layout: Layout, program: Program, result: Result, inventory: Inventory) -> Outcome:
    """Translate the cone program's result into the model's variables, sense and duals."""
    compiled, x = layout.compiled, result.x
    sense, variables = compiled.sense, compiled.table.variables
    message = f"{result.solver}: {result.status.value}"
    outcome = Outcome(_CONDITIONS[result.status], message, sense, variables, rows=compiled.rows)
    if result.bound > -np.inf:
        outcome.bound = sense * result.bound
    if x is None:
        return outcome
    outcome.values = (x[: len(variables)] + 0.0).tolist()  # no negative zeros
    outcome.objective = sense * (expanded := program.objective(x))
    if program.quadratic is not None:
        # Multiplied out, a square far from the origin has lost its last digits.
        with values_poked(variables, outcome.values):
            outcome.objective = float(value(inventory.objectives[OBJECTIVE]))
        if outcome.bound is not None:
            # A search that is left open has its bound from other points, with other round-off.
            blur = 0.0 if outcome.is_optimal else NOISE * abs(program.constant)
            outcome.bound = outcome.objective - sense * (expanded - result.bound + blur)
    if result.duals is not None:
        prices = Duals(layout, program, x, result.duals)
        outcome.row_duals = prices.of_chance_rows()

        def suffix(name: str) -> Numbers:
            return {"dual": prices.of_constraints, "rc": prices.of_variables}.get(name, list)()

        outcome.suffix = suffix
    return outcome
