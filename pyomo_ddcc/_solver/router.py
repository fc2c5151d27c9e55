"""Choosing a route for a model."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData
from pyomo.opt import TerminationCondition as Condition

from .._compile.compiled import NotConic
from .._components.requests import needs_binaries
from .._components.rewrites import refuse_outgrown_big_m, refuse_unsound
from .._components.walk import Inventory, is_discrete
from .._conic.settings import Settings
from .._errors import DDCCError, listing
from .._forms.balances import OutOfStep, steps_to_follow_edits, take
from .._pyomo.components import values_poked
from .builtin_route import BuiltinRoute
from .copy_route import solve_on_copy
from .outcome import Outcome, Task

_IMPOSSIBLE = (Condition.infeasible, Condition.unbounded, Condition.infeasibleOrUnbounded)
_BUILTIN_SUFFIXES = {"dual", "rc", "slack"}  # the suffixes that the built-in route fills
_SAME_OBJECTIVE = 2e-5  # of the objective


class Router:
    """Solves a model, and loads nothing. Keep the object to re-solve without a rebuild."""

    def __init__(self) -> None:
        self._builtin = BuiltinRoute()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Router, ()

    def solve(self, model: BlockData, task: Task, advise: bool = True) -> Outcome:
        inventory = Inventory(model)
        if len(inventory.objectives) > 1:
            names = listing(objective.name for objective in inventory.objectives)
            raise DDCCError(f"the model has several active objectives, {names}. Keep one active.")
        for block in inventory.rewritten:
            refuse_unsound(block, replaces_method=task.method is not None)
        if inventory.has_big_m:
            refuse_outgrown_big_m(model)
        if task.solver is not None:
            outcome = solve_on_copy(model, task, advise)
            has_cutoff = any("cutoff" in name.lower() for name in task.options)
            if outcome.condition in _IMPOSSIBLE and not has_cutoff:
                return self._confirmed(model, inventory, task, outcome)
            if outcome.rejected is not None and not (inventory.others or inventory.switched):
                return self._without_round_off(model, inventory, task, outcome.rejected) or outcome
            lacks_rc = (
                "rc" in task.suffixes
                and task.suffixes <= _BUILTIN_SUFFIXES
                and not outcome.suffix("rc")
            )
            lacks_duals = outcome.is_optimal and (lacks_rc or not outcome.has_duals)
            if lacks_duals and task.suffixes & {"dual", "rc"} and not is_discrete(model):
                return self._with_builtin_duals(model, inventory, task, outcome)
            return outcome
        if _needs_a_copy(inventory, task):
            return solve_on_copy(model, task, advise, partial(Router().solve, advise=False))
        try:
            return self._builtin.solve(model, inventory, task, advise)
        except OutOfStep:
            take(steps_to_follow_edits(model))
            return self.solve(model, task, advise)
        except NotConic as reason:
            return solve_on_copy(model, task, advise, reason=str(reason))

    @staticmethod
    def _solve_with_new_route(model: BlockData, task: Task) -> Outcome:
        return BuiltinRoute().solve(model, Inventory(model), task, advise=False)

    def _builtin_answer(self, model: BlockData, inventory: Inventory, task: Task) -> Outcome | None:
        """The built-in route's answer to another solver's task, if it takes the model."""
        own = Task(None, None, Settings(task.settings.deadline), method=task.method)
        try:
            own = replace(own, multipliers=task.multipliers, suffixes=task.suffixes)
            if _needs_a_copy(inventory, task):
                return solve_on_copy(model, own, False, self._solve_with_new_route)
            return self._builtin.solve(model, inventory, own, advise=False)
        except (NotConic, DDCCError):
            return None

    def _without_round_off(
        self, model: BlockData, inventory: Inventory, task: Task, rejected: Outcome
    ) -> Outcome | None:
        """A checked point with the same integers and objective, if the fault was round-off."""
        assert rejected.values is not None and rejected.objective is not None
        pairs = [pair for pair in zip(rejected.variables, rejected.values) if pair[0].is_integer()]
        integers, choice = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
        with values_poked(integers, choice), _fixed(integers):
            found = self._builtin_answer(model, inventory, replace(task, settings=Settings()))
        if found is None or found.values is None or found.objective is None:
            return None
        if (
            abs(found.objective - rejected.objective)
            > _SAME_OBJECTIVE * abs(found.objective) + 1e-9
        ):
            return None
        if pairs:
            found = replace(
                rejected,
                objective=found.objective,
                variables=[*found.variables, *integers],
                values=[*found.values, *choice],
            )
        message = f"{rejected.message}; its round-off was removed by the built-in solver"
        return replace(found, condition=rejected.condition, message=message)

    def _with_builtin_duals(
        self, model: BlockData, inventory: Inventory, task: Task, solved: Outcome
    ) -> Outcome:
        """A convex model's duals serve all of its optima, so ours do where a solver has none."""
        is_convex = not needs_binaries(inventory.chance, task.method)
        found = self._builtin_answer(model, inventory, task) if is_convex else None
        if found is None or not found.has_duals:
            return solved
        return replace(solved, row_duals=found.row_duals, suffix=found.suffix)

    def _confirmed(
        self, model: BlockData, inventory: Inventory, task: Task, claimed: Outcome
    ) -> Outcome:
        """Another solver's word that there is no optimum, held against our own proof."""
        found = self._builtin_answer(model, inventory, task)
        if found is None:
            return claimed
        if found.condition in (Condition.infeasible, Condition.unbounded):
            return replace(claimed, condition=found.condition)
        has_point = found.values is not None
        if found.is_optimal or (has_point and claimed.condition is Condition.infeasible):
            message = (
                f"{claimed.message}, but the built-in solver finds a point of objective "
                f"{found.objective:.6g}. Check the options, or leave solver= out"
            )
            return replace(claimed, condition=Condition.error, message=message)
        return claimed


def _needs_a_copy(inventory: Inventory, task: Task) -> bool:
    """Whether the built-in route has to take a copy, in which all choices are binary variables."""
    has_choices = inventory.others or inventory.switched
    return bool(has_choices) or needs_binaries(inventory.chance, task.method)


@contextmanager
def _fixed(variables: list[VarData]) -> Iterator[None]:
    try:
        for variable in variables:
            variable.fixed = True
        yield
    finally:
        for variable in variables:
            variable.fixed = False
