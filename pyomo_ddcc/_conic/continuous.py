"""Solving a cone program with Clarabel, and trying again until the answer passes its check."""

from collections.abc import Callable
from typing import Any, NamedTuple

import clarabel
import numpy as np
from pyomo.opt import TerminationCondition as Condition
from scipy import sparse

from .._errors import DDCCError
from .._solver.outcome import Task
from .._stats.labels import Array
from .program import Answer, Pattern, Program
from .scaling import Scaling, row_ceilings

_ZOOM = 1e4
_DRIFT = 16  # how far the numbers may move before their scaling is worked out again
_SMALL_COST = 1e-2  # of the scaled program, below which Clarabel's absolute gap is too coarse
_CONDITIONS = {
    "Solved": Condition.optimal,
    "PrimalInfeasible": Condition.infeasible,
    "DualInfeasible": Condition.unbounded,
    "MaxTime": Condition.maxTimeLimit,
    "MaxIterations": Condition.maxIterations,
}


class Verdict(NamedTuple):
    feasible: bool
    precise: bool = True  # False where large terms cancel, so the solver's accuracy may not do


Check = Callable[[Array], Verdict]


class Clarabel:
    """Keeps its solver between programs of one pattern."""

    def __init__(self) -> None:
        self._kept: tuple[Pattern, Any, Scaling, Any, Array] | None = None

    def solve(self, program: Program, check: Check, task: Task) -> Answer:
        warm = self._update(program, task)
        answer = self._settle(program, check, task, *warm) if warm else None
        if answer and answer.condition is Condition.optimal:
            return answer
        answers = []
        for scale in (Scaling.balanced, Scaling.plain):
            scaling = scale(program)
            flat = program.flat * scaling.factors
            solver = _solver(program.pattern, flat, scaling.quadratic, task)
            answer = self._settle(program, check, task, solver, scaling)
            if answer.condition is Condition.optimal:
                self._kept = (program.pattern, _settings_key(task), scaling, solver, np.abs(flat))
            if answer.condition in (Condition.optimal, Condition.maxTimeLimit):
                return answer
            answers.append(answer)
        proofs = (Condition.infeasible, Condition.unbounded)
        answer = next((a for a in answers if a.condition in proofs), answers[0])
        if answer.condition is Condition.unbounded and _is_infeasible(program, task):
            return Answer(Condition.infeasible, "Clarabel: PrimalInfeasible")
        return answer

    def _update(self, program: Program, task: Task) -> tuple[Any, Scaling] | None:
        if self._kept is None or task.deadline < np.inf:
            return None
        pattern, settings, scaling, solver, sizes = self._kept
        if pattern is not program.pattern or settings != _settings_key(task):
            return None
        flat = program.flat * scaling.factors
        if (np.abs(flat) > _DRIFT * (sizes + 1)).any() or not solver.is_data_update_allowed():
            return None
        a, b, q = pattern.split(flat)
        solver.update(A=a.tolist(), b=b.tolist(), q=q.tolist())
        return solver, scaling

    @staticmethod
    def _settle(
        program: Program, check: Check, task: Task, solver: Any, scaling: Scaling
    ) -> Answer:
        """Solve; then, if the answer is doubtful, solve for a correction to it, magnified."""
        result = solver.solve()
        status = str(result.status)
        if status not in ("Solved", "AlmostSolved", "InsufficientProgress"):
            duals = np.array(result.z) * scaling.rows if status == "PrimalInfeasible" else None
            return Answer(
                _CONDITIONS.get(status, Condition.error), f"Clarabel: {status}", None, duals
            )
        point = np.array(result.x)
        x = point * scaling.columns
        verdict = check(x)
        answer = Answer(Condition.error, f"Clarabel: {status}, but its point fails the check")
        if status == "Solved" and verdict.feasible:
            duals = np.array(result.z) * scaling.rows / scaling.cost
            answer = Answer(Condition.optimal, "Clarabel: Solved", x, duals)
            if verdict.precise and abs(result.obj_val) > _SMALL_COST:
                return answer
        pattern = program.pattern
        a, b, q = pattern.split(program.flat * scaling.factors)
        b = _ZOOM * (b - np.bincount(pattern.rows, a * point[pattern.columns], pattern.height))
        ceilings, quadratic = row_ceilings(pattern, b), scaling.quadratic
        if quadratic is not None:
            q, quadratic = q + quadratic @ point, quadratic / _ZOOM
        flat = np.concatenate([a / ceilings[pattern.rows], b / ceilings, q])
        result = _solver(pattern, flat, quadratic, task).solve()
        x = (point + np.array(result.x) / _ZOOM) * scaling.columns
        # Magnified, Clarabel's reduced accuracy is as good as its full accuracy was.
        if str(result.status) in ("Solved", "AlmostSolved") and check(x).feasible:
            duals = np.array(result.z) / ceilings * scaling.rows / scaling.cost
            return Answer(Condition.optimal, "Clarabel: Solved", x, duals)
        if str(result.status) == "MaxTime" and answer.x is None:
            return Answer(Condition.maxTimeLimit, "Clarabel: MaxTime")
        return answer


def _settings_key(task: Task) -> Any:
    return task.tee, task.deadline, dict(task.options)


def _solver(pattern: Pattern, flat: Array, quadratic: Any, task: Task) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit = task.tee, task.seconds_left
    for name, setting in task.options.items():
        try:
            setattr(settings, name, setting)
        except (AttributeError, TypeError) as error:
            raise DDCCError(f"Clarabel refuses the option {name}={setting!r}: {error}.") from None
    cones = [clarabel.ZeroConeT(pattern.zeros), clarabel.NonnegativeConeT(pattern.nonnegatives)]
    cones += map(clarabel.SecondOrderConeT, pattern.cone_sizes)
    a, b, q = pattern.split(flat)
    width = pattern.width
    upper = (
        sparse.csc_matrix((width, width))
        if quadratic is None
        else sparse.triu(quadratic, format="csc")
    )
    return clarabel.DefaultSolver(upper, q, pattern.matrix(a), b, cones, settings)


def _is_infeasible(program: Program, task: Task) -> bool:
    """An unbounded direction does not show that there is a point to start from."""
    flat = program.flat * Scaling.balanced(program).factors
    program.pattern.split(flat)[2][:] = 0
    return str(_solver(program.pattern, flat, None, task).solve().status) == "PrimalInfeasible"
