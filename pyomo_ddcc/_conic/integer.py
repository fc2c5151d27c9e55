"""Mixed-integer cone programs, by outer approximation.

HiGHS chooses the integers against polyhedra that contain the cones, which bounds the optimum.
Clarabel then solves the true cones with those integers fixed, which gives a feasible point,
and its duals give cuts that price that choice exactly. So the loop ends, at the optimum.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.opt import TerminationCondition as Condition

from .._solver.outcome import Task
from .._stats.labels import Array
from .continuous import Check, Clarabel, Verdict
from .master import Master, Status
from .program import Answer, Program

_GAP = 1e-4  # HiGHS's own default for mip_rel_gap
_ROUNDS = 200


def solve_integer(program: Program, integers: list[int], check: Check, task: Task) -> Answer:
    quiet = replace(task, options={}, tee=False)
    gap = float(task.options.get("mip_rel_gap", _GAP))
    relaxed = Clarabel().solve(program, lambda _: Verdict(True), quiet)
    if relaxed.condition in (Condition.infeasible, Condition.maxTimeLimit):
        return Answer(relaxed.condition, relaxed.message)
    if relaxed.condition is Condition.unbounded:
        return Answer(Condition.infeasibleOrUnbounded, "the continuous relaxation is unbounded")
    master = Master(program, integers, task, gap)
    master.learn(relaxed)
    best: Array | None = None
    upper, lower, tried = np.inf, -np.inf, set()

    def finish(condition: Any, message: str) -> Answer:
        return Answer(condition, f"HiGHS and Clarabel: {message}", best, None, min(lower, upper))

    for _ in range(_ROUNDS):
        status, x, bound = master.solve(best)
        lower = max(lower, bound)
        if status == Status.kInfeasible:
            return finish(
                *(
                    (Condition.infeasible, "infeasible")
                    if best is None
                    else (Condition.optimal, "optimal")
                )
            )
        if x is not None:
            choice = np.round(x[integers])
            if (key := choice.tobytes()) not in tried:
                tried.add(key)
                # The last integers found are worth a feasible point, even past the deadline.
                answer = _with_fixed(
                    program, integers, choice, check, replace(quiet, deadline=np.inf)
                )
                master.learn(answer)
                if answer.x is not None and program.objective(answer.x) < upper:
                    best, upper = answer.x, program.objective(answer.x)
        if upper - lower <= gap * abs(upper) + 1e-6 / master.cost_scale < np.inf:
            return finish(Condition.optimal, "optimal")
        if status == Status.kTimeLimit or task.seconds_left == 0:
            return finish(Condition.maxTimeLimit, "time limit reached")
        if not master.tighten(x):
            break
    return finish(Condition.error if best is None else Condition.feasible, "the gap did not close")


def _with_fixed(
    program: Program, integers: list[int], choice: Array, check: Check, task: Task
) -> Answer:
    pattern = program.pattern
    a, b, q = pattern.split(program.flat)
    matrix, quadratic = pattern.matrix(a), pattern.quadratic
    fixed = np.zeros(pattern.width)
    fixed[integers] = choice
    free = np.setdiff1d(np.arange(pattern.width), integers)

    def whole(part: Array) -> Array:
        x = fixed.copy()
        x[free] = part
        return x

    if not len(free):
        return Answer(Condition.optimal, "", fixed if check(fixed).feasible else None)
    if quadratic is not None:
        q, quadratic = q + quadratic @ fixed, quadratic[free][:, free]
    rest = b - matrix @ fixed
    rest[np.abs(rest) < 1e-13 * np.abs(b)] = 0
    cones = (pattern.zeros, pattern.nonnegatives, pattern.cone_sizes, quadratic)
    answer = Clarabel().solve(
        Program.of(matrix[:, free], rest, q[free], *cones), lambda x: check(whole(x)), task
    )
    return answer._replace(x=None if answer.x is None else whole(answer.x))
