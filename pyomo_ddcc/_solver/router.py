"""Choosing the route that solves a model, and backing up another solver's answer with ours."""

from dataclasses import replace

from pyomo.core.base.block import BlockData
from pyomo.opt import TerminationCondition as Condition

from .._compile.compiled import NotConic
from .._components.block import method_of
from .._components.inventory import (
    Inventory,
    chance_constraints,
    is_discrete,
    require_one_objective,
)
from .._components.requests import needs_binaries
from .._components.rewrites import refuse_outgrown_big_m, refuse_unsound
from .._conic.settings import Settings
from .._errors import DDCCError
from .._forms.balances import OutOfStep, apply_steps, steps_to_follow_edits
from .._pyomo.components import held_fixed, values_poked
from .._uncertainty.derivation import nonlinear_in
from ..methods._base import traits_of
from .builtin_route import BuiltinRoute
from .copy_route import solve_on_copy
from .outcome import Outcome, Task
from .pilot import advise_on_pilots, in_force, new_pilots
from .settling import solve_until_settled

_IMPOSSIBLE = (Condition.infeasible, Condition.unbounded, Condition.infeasibleOrUnbounded)
_BUILTIN_SUFFIXES = {"dual", "rc", "slack"}  # the suffixes that the built-in route fills
# Two objectives that differ by no more than this share count as the same.
_SAME_OBJECTIVE = 2e-5


class Router:
    """Solves a model, and loads nothing. Keep the object to re-solve without a rebuild."""

    def __init__(self) -> None:
        self._builtin = BuiltinRoute()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """Leave the compiled model out of pickles and copies."""
        return Router, ()

    def solve(self, model: BlockData, task: Task, advise: bool = True) -> Outcome:
        """Solve the model, after a pilot if it needs one. `advise` allows warnings on its data."""
        inventory = _checked_inventory(model, task)
        if inventory.derived and (derivation := nonlinear_in(model)):
            return solve_until_settled(model, derivation, task, self.solve_as_piloted)
        if not _may_need_a_pilot(model, inventory, task):
            return self._by_route(model, inventory, task, advise)
        # Another router, so that no earlier solve's state can carry samples into the pilot.
        pilots = new_pilots(model, task, Router().solve_as_piloted)
        with in_force(pilots):  # a trial may have rewritten balances, so the inventory is new
            outcome = self._by_route(model, Inventory(model), task, advise)
        if advise and outcome.values is not None:
            advise_on_pilots(model, pilots)
        return outcome

    def solve_as_piloted(self, model: BlockData, task: Task) -> Outcome:
        """Solve without advice, and with the pilots that the model's constraints have already."""
        return self._by_route(model, _checked_inventory(model, task), task, advise=False)

    def _by_route(
        self, model: BlockData, inventory: Inventory, task: Task, advise: bool
    ) -> Outcome:
        """Solve the model by the route that suits it.

        A named solver always gets a reformulated copy. Otherwise the built-in route takes the
        model, or a copy if it has disjunctions or needs binaries. A model that is no cone program
        goes to Ipopt or SCIP.
        """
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
            return solve_on_copy(model, task, advise, Router().solve_as_piloted)
        try:
            return self._builtin.solve(model, inventory, task, advise)
        except OutOfStep:
            apply_steps(steps_to_follow_edits(model))
            return self._by_route(model, Inventory(model), task, advise)
        except NotConic as reason:
            return solve_on_copy(model, task, advise, reason=str(reason))

    @staticmethod
    def _solve_with_new_route(model: BlockData, task: Task) -> Outcome:
        return BuiltinRoute().solve(model, Inventory(model), task, advise=False)

    def _builtin_answer(self, model: BlockData, inventory: Inventory, task: Task) -> Outcome | None:
        """Solve another solver's task by the built-in route. None if that cannot take the model."""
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
        """Replace another solver's point, which failed the check, by one that passes.

        The built-in route solves again with the same integers. Returns None unless it reaches the
        same objective, which shows that the fault was only round-off.
        """
        assert rejected.values is not None and rejected.objective is not None
        pairs = [pair for pair in zip(rejected.variables, rejected.values) if pair[0].is_integer()]
        integers, choice = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
        with values_poked(integers, choice), held_fixed(integers, True):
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
        """Add the built-in route's duals to the outcome of a solver that gave none.

        That is sound for a convex model, whose duals serve all of its optima.
        """
        is_convex = not needs_binaries(inventory.chance, task.method)
        found = self._builtin_answer(model, inventory, task) if is_convex else None
        if found is None or not found.has_duals:
            return solved
        return replace(solved, row_duals=found.row_duals, suffix=found.suffix)

    def _confirmed(
        self, model: BlockData, inventory: Inventory, task: Task, claimed: Outcome
    ) -> Outcome:
        """Test another solver's claim that there is no optimum.

        If ours refutes it, it is an error.
        """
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


def _checked_inventory(model: BlockData, task: Task) -> Inventory:
    """Return the model's active parts, or raise if no route may solve it."""
    inventory = Inventory(model)
    require_one_objective(inventory.objectives)
    for block in inventory.rewritten:
        refuse_unsound(block, replaces_method=task.method is not None)
    if inventory.has_big_m:
        refuse_outgrown_big_m(model)
    return inventory


def _may_need_a_pilot(model: BlockData, inventory: Inventory, task: Task) -> bool:
    if task.method is not None:
        return traits_of(task.method).has_pilot
    has_disjuncts = inventory.others or inventory.switched
    blocks = chance_constraints(model) if has_disjuncts else inventory.chance
    return any(traits_of(method_of(block)).has_pilot for block in blocks)


def _needs_a_copy(inventory: Inventory, task: Task) -> bool:
    """Whether the built-in route has to take a copy, in which all choices are binary variables."""
    has_choices = inventory.others or inventory.switched
    return bool(has_choices) or needs_binaries(inventory.chance, task.method)
