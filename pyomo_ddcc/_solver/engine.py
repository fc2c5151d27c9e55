"""Choosing a back end for a model, and keeping what a re-solve can use again."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.opt import TerminationCondition as Condition

from .._compile.compiled import Compiled, NotConic
from .._compile.layout import Layout
from .._compile.verify import Verifier
from .._components.advice import advise_on_binding, advise_on_data, advise_on_margins
from .._components.nodes import is_constant
from .._components.walk import Inventory, require_model
from .._conic import pieces
from .._conic.continuous import Clarabel
from .._conic.integer import solve_integer
from .._conic.program import Answer
from .._errors import DDCCError, listing
from .._stats.labels import Array
from ..methods._bound import RowBound
from .delegate import delegate, fall_back
from .outcome import Outcome, Task, logger


class Engine:
    def __init__(self) -> None:
        self._compiled: Compiled | None = None
        self._layout: Layout | None = None
        self._clarabel = Clarabel()
        self._advised_at = 0

    def __reduce__(self) -> Any:
        return Engine, ()

    def solve(self, model: Any, task: Task, advise: bool = True) -> Outcome:
        """Leaves the model as it is."""
        require_model(model, "SolverFactory('ddcc')")
        inventory = Inventory(model)
        if len(inventory.objectives) > 1:
            names = listing(objective.name for objective in inventory.objectives)
            raise DDCCError(f"the model has several active objectives, {names}. Keep one active.")
        if task.solver is not None or inventory.others:
            return delegate(model, task, advise, partial(Engine().solve, advise=False))
        try:
            compiled = self._compile(inventory, task)
        except NotConic as reason:
            return delegate(model, task, advise, reason=str(reason))
        bounds = [group.request.fit().bound for group in compiled.groups]
        verifier = Verifier(compiled, bounds, task.multipliers)
        answer = self._solve(compiled, bounds, verifier, task)
        if answer.condition is Condition.error:
            logger.warning("%s; trying another solver.", answer.message)
            return fall_back(model, replace(task, options={}), answer.message)
        outcome = self._outcome(compiled, answer, verifier)
        if advise:
            self._advise(model, compiled, verifier if outcome.values is not None else None)
        return outcome

    def _compile(self, inventory: Inventory, task: Task) -> Compiled:
        compiled, self._compiled = self._compiled, None  # an error must not leave it half refreshed
        if compiled is None or not compiled.refresh(inventory, task.method):
            self._layout, self._advised_at = None, 0
            with PauseGC():
                compiled = Compiled(inventory, task.method)
        self._compiled = compiled
        return compiled

    def _solve(
        self, compiled: Compiled, bounds: list[RowBound], check: Verifier, task: Task
    ) -> Answer:
        multiplied = task.multipliers is not None
        if (compiled.lower > compiled.upper).any():
            return Answer(Condition.infeasible, "a variable's lower bound exceeds its upper")
        layout = self._layout
        if layout is None or not layout.fits(bounds, multiplied):
            layout = self._layout = Layout(compiled, bounds, multiplied)
        program = layout.program(bounds, task.multipliers)
        if program.pattern.width == 0:
            if check(np.zeros(0)).feasible:
                return Answer(Condition.optimal, "no free variables", np.zeros(0))
            return Answer(Condition.infeasible, "no free variables")
        if compiled.integers:
            return solve_integer(program, compiled.integers, check, task)
        if len(program.pattern.rows) > pieces.LARGE:
            answer = pieces.solve_in_pieces(program, layout.inequality_rows, task)
            if answer and (answer.x is None or all(check(answer.x))):
                return answer
        return self._clarabel.solve(program, check, task)

    def _outcome(self, compiled: Compiled, answer: Answer, verifier: Verifier) -> Outcome:
        outcome = Outcome(
            answer.condition, answer.message, compiled.table.variables, rows=compiled.rows
        )
        if answer.x is None:
            return outcome
        verifier.inspect(answer.x)
        outcome.sense = compiled.sense
        outcome.values = verifier.point[1:].tolist()
        outcome.objective = outcome.bound = verifier.objective()
        layout = self._layout
        assert layout is not None
        if answer.bound is not None:
            gap = (
                layout.program(verifier.bounds, verifier.multipliers).objective(answer.x)
                - answer.bound
            )
            outcome.bound = outcome.objective - compiled.sense * gap
        if answer.duals is not None:
            # The objective's change as each row's right side rises; index -1 is a row left out.
            duals = np.append(-compiled.sense * answer.duals, 0.0)
            outcome.row_duals = duals[layout.limit_rows].tolist()
            outcome.constraint_duals = partial(_constraint_duals, compiled, layout, duals)
        return outcome

    def _advise(self, model: Any, compiled: Compiled, verifier: Verifier | None) -> None:
        """Again whenever the samples have doubled, so that a re-solve seldom pays for it."""
        vectors = [group.request.vector for group in compiled.groups]
        seen = sum(v._store.seen + v._store.slid_past for v in vectors if v is not None)
        if seen < 2 * self._advised_at:
            return
        advise_on_data(model, [group.request for group in compiled.groups])
        if verifier is None:
            advise_on_margins(model, compiled.rows)
            return
        self._advised_at = seen
        for group, bound in zip(compiled.groups, verifier.bounds):
            advise_on_binding(model, group.request, verifier.binding(group, bound))


def _constraint_duals(compiled: Compiled, layout: Layout, duals: Array) -> list[tuple[Any, float]]:
    totals: dict[Any, float] = {}
    rows = np.concatenate([layout.equality_rows, layout.inequality_rows])
    for index, dual in zip(compiled.ordinary.tolist(), duals[rows].tolist()):
        constraint, left, right = compiled.origins[index]
        sign = -1 if is_constant(left) and not is_constant(right) else 1
        totals[constraint] = totals.get(constraint, 0.0) + sign * dual
    return list(totals.items())
