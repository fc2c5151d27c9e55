"""Running a solver that the user has named on a copy of the model, and judging its answer."""

import math
from typing import NamedTuple

from pyomo.core import Constraint, Suffix, value
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData
from pyomo.opt import OptSolver
from pyomo.opt import TerminationCondition as Condition

from .._compile.foreign_point import broken_rows, faults_of
from .._compile.slopes import objective_variation, possible_gain
from .._components.inequality import relation_of
from .._components.inventory import Inventory, is_discrete
from .._components.measure import free_variables
from .._conic.settings import Options
from .._errors import listing
from .._forms.curvature import is_convex_model
from .._forms.plan import RowPlan
from . import pyomo_interfaces
from .known_solvers import family_of, name_of
from .model_copy import ModelCopy
from .outcome import NamedSolver, Task

_OPTIMAL = (Condition.optimal, Condition.locallyOptimal, Condition.globallyOptimal)
# The most runs of the solver, counting those with tighter options or a rescaled objective.
_TRIES = 3


class Answer(NamedTuple):
    """What a solver found on a copy of the model.

    Its point, if it has one, is in the copy's variables. The copy's objective and duals are `scale`
    times the model's.
    """

    condition: Condition
    message: str
    has_point: bool = False
    bound: float | None = None
    scale: float = 1.0
    claimed: float = 0.0  # the objective before the point was tidied
    faults: tuple[str, ...] = ()  # what the point breaks


class NamedSolverRun:
    """One solve of a reformulated copy by another solver.

    `written` lists the copy's constraints that are the user's own.
    """

    def __init__(
        self,
        copy: ModelCopy,
        plans: list[RowPlan],
        written: list[ConstraintData],
        task: Task,
        form: str,
    ) -> None:
        self._copy, self._plans, self._written, self._task = copy, plans, written, task
        self._is_discrete = is_discrete(copy.model)
        self._is_convex = all(plan.convex for plan in plans) and is_convex_model(copy.model)
        # The linear form lies inside the cones, so what bounds it does not bound the model.
        self._is_inner = form == "linear" and any(plan.has_cone for plan in plans)

    def solve(self, solver: NamedSolver, interface: OptSolver) -> Answer:
        """Adapt the copy to the solver, run it, and check its point.

        It runs again with tighter tolerances if the point fails the check, or with a larger
        objective if it seems to have stopped early.
        """
        model, family = self._copy.model, family_of(solver)
        wanted = self._task.suffixes - {"slack"} | (set() if family.has_bound else {"dual"})
        is_priced = not self._is_discrete and (family.has_reliable_cone_duals or _is_linear(model))
        lacking = {"dual", "rc"} - (family.suffixes if is_priced else set())
        constant = self._copy.make_plain(frozenset(wanted - lacking))
        if broken := [row.name for row, _ in broken_rows([(c, *relation_of(c)) for c in constant])]:
            return Answer(Condition.infeasible, f"{listing(broken)} cannot hold")
        if not family.takes_ranges:
            self._copy.split_ranges()
        options = {
            **family.defaults,
            **pyomo_interfaces.own_options(interface),
            **self._task.options,
        }
        can_scale = family.objective_options is not None or not options
        scale = self._copy.scale_objective() if can_scale else 1.0
        for attempt in range(1, _TRIES + 1):
            answer = self._run(solver, interface, options, scale)
            if answer.condition not in _OPTIMAL:
                break
            if answer.faults:
                # The built-in solver polishes a conic model's point. Here there is no such help.
                is_ours = self._is_convex and self._task.solver is not None
                if is_ours or set(family.tighter) <= set(options):
                    break
                options = {**family.tighter, **options}
                continue
            boost, is_settled = self._judge_slopes(family.has_bound)
            if (boost == 1 or not can_scale or attempt == _TRIES) and not is_settled:
                message = f"{answer.message}, but its objective still slopes at that point"
                return answer._replace(condition=Condition.feasible, message=message)
            if boost == 1 or not can_scale:
                break
            scale *= self._copy.scale_objective(boost)
        return answer

    def _judge_slopes(self, has_bound: bool) -> tuple[float, bool]:
        """Return a factor on the objective for another run, and whether its slope has vanished.

        Solvers' tolerances are absolute, so a curve that is flat in its units stops them early.
        """
        model = self._copy.model
        objective, duals = Inventory(model).objectives[0], model.component("dual")
        if has_bound and objective.expr.polynomial_degree() in (0, 1):
            return 1.0, True
        variation, is_settled = objective_variation(objective), True
        if not has_bound and isinstance(duals, Suffix) and (len(duals) or not model.nconstraints()):
            is_settled = possible_gain(objective, duals) <= 1e-4 * variation + 1e-6 * abs(
                value(objective)
            )
        if not variation or (is_settled and variation >= 0.1):
            return 1.0, is_settled or not variation
        largest = max(abs(variable.value) for variable in free_variables(objective.expr))
        return max(100 * (1 if is_settled else max(largest, 1)) / variation, 1.0), is_settled

    def _run(
        self, solver: NamedSolver, interface: OptSolver, options: Options, scale: float
    ) -> Answer:
        """Run the solver once, and keep only as much of its claim as it can know.

        A local solver proves neither optimality nor infeasibility unless the model is convex.
        """
        model, family = self._copy.model, family_of(solver)
        objective = Inventory(model).objectives[0]
        call = self._call(solver, options, scale)
        condition, has_point, bound = pyomo_interfaces.run(
            interface, model, int(objective.sense), call
        )
        is_global = self._is_convex or (
            family.is_global and condition is not Condition.locallyOptimal
        )
        words = ""
        if condition in _OPTIMAL:
            condition = Condition.optimal if is_global else Condition.locallyOptimal
            has_point = True
        elif condition is Condition.infeasible and not is_global:
            condition, words = Condition.noSolution, "no feasible point near the start; try others"
        elif condition is Condition.maxIterations and self._task.settings.seconds_left == 0:
            condition = Condition.maxTimeLimit
        names = (name.lower() for name in options)
        hides_gap = self._is_discrete and any(
            name.startswith(family.options_that_void_the_bound) for name in names
        )
        if bound is not None:
            is_sound = family.has_bound and is_global and not (self._is_inner or hides_gap)
            bound = bound / scale if is_sound else None
        answer = Answer(
            condition, f"{name_of(solver)}: {words or condition}", has_point, bound, scale
        )
        return checked(answer, model, self._written, self._plans)

    def _call(self, solver: NamedSolver, given: Options, scale: float) -> pyomo_interfaces.Call:
        """Return a run's arguments: the time left, and the options scaled as the objective is."""
        family, settings = family_of(solver), self._task.settings
        options = {
            name: float(str(setting)) * scale if family.is_on_objective(name) else setting
            for name, setting in given.items()
        }
        seconds = max(settings.seconds_left, 1e-3) if settings.deadline < math.inf else None
        if seconds is not None and family.time_option:
            spelling = {name.lower(): name for name in options}
            name = spelling.get(family.time_option.lower(), family.time_option)
            seconds = min(seconds, float(str(options.get(name, math.inf))))
            options[name], seconds = math.ceil(seconds) if name == "tmlim" else seconds, None
        return pyomo_interfaces.Call(
            name_of(solver), options, settings.log, seconds, self._task.warmstart
        )


def checked(
    answer: Answer, model: BlockData, written: list[ConstraintData], plans: list[RowPlan]
) -> Answer:
    """Tidy the answer's point in the model, and return the answer with what that still breaks."""
    if not answer.has_point:
        return answer
    claimed = sum(value(o, exception=False) or 0.0 for o in Inventory(model).objectives)
    faults = tuple(dict.fromkeys(faults_of(model, written, plans)))
    return answer._replace(claimed=claimed / answer.scale, faults=faults)


def _is_linear(model: BlockData) -> bool:
    rows = model.component_data_objects(Constraint, active=True)
    return all(row.body.polynomial_degree() in (0, 1) for row in rows)
