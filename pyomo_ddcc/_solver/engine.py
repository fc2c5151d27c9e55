"""Choosing a route for a model."""

from dataclasses import replace
from functools import partial

from pyomo.core.base.block import BlockData
from pyomo.opt import TerminationCondition as Condition

from .._compile.compiled import NotConic
from .._components.rewrites import refuse_unsound
from .._components.walk import Inventory, require_model
from .._conic.settings import Settings
from .._errors import DDCCError, listing
from .builtin import Builtin
from .delegate import delegate
from .outcome import Outcome, Task

_IMPOSSIBLE = (Condition.infeasible, Condition.unbounded, Condition.infeasibleOrUnbounded)


class Engine:
    """Solves a model without changing it. Keep the object to re-solve without a rebuild."""

    def __init__(self) -> None:
        self._builtin = Builtin()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Engine, ()

    def solve(self, model: BlockData, task: Task, advise: bool = True) -> Outcome:
        require_model(model, "SolverFactory('ddcc')")
        inventory = Inventory(model)
        if len(inventory.objectives) > 1:
            names = listing(objective.name for objective in inventory.objectives)
            raise DDCCError(f"the model has several active objectives, {names}. Keep one active.")
        for block in inventory.rewritten:
            refuse_unsound(block, replaces_method=task.method is not None)
        if task.solver is not None:
            outcome = delegate(model, task, advise)
            if outcome.condition in _IMPOSSIBLE and not inventory.others:
                return self._confirmed(model, inventory, task, outcome)
            return outcome
        if inventory.others:
            return delegate(model, task, advise, partial(Engine().solve, advise=False))
        try:
            return self._builtin.solve(model, inventory, task, advise)
        except NotConic as reason:
            return delegate(model, task, advise, reason=str(reason))

    def _confirmed(
        self, model: BlockData, inventory: Inventory, task: Task, claimed: Outcome
    ) -> Outcome:
        """Another solver's word that there is no optimum, held against our own proof."""
        own = Task(settings=Settings(task.settings.deadline))
        own = replace(own, method=task.method, multipliers=task.multipliers)
        try:
            found = self._builtin.solve(model, inventory, own, advise=False)
        except NotConic:
            return claimed
        if found.condition in (Condition.infeasible, Condition.unbounded):
            return replace(claimed, condition=found.condition)
        is_refuted = found.is_optimal if claimed.condition is not Condition.infeasible else False
        if is_refuted or (claimed.condition is Condition.infeasible and found.values is not None):
            message = (
                f"{claimed.message}, but the built-in solver finds a point of objective "
                f"{found.objective:.6g}. Check the options, or leave solver= out"
            )
            return replace(claimed, condition=Condition.error, message=message)
        return claimed
