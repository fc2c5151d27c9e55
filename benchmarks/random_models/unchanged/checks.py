"""Comparing one solve with the reference, in well-scaled units."""

import math
from functools import cached_property

import numpy as np
from pyomo.opt import SolverResults
from pyomo.opt import TerminationCondition as Condition

from ..judge import FEASIBILITY, INTEGER_GAP, Fault, Finding, Grade
from ..regions import Array
from .margins import Reading, errors_in_use, has_one_reading, has_pilot
from .model import Model
from .problem import Problem
from .reference import Reference
from .response import Response

_GAP, _STEP = 1e-5, 0.01
_INFEASIBLE = (Condition.infeasible, Condition.infeasibleOrUnbounded)


class Truth:
    """The references of a problem, each solved when it is first needed."""

    def __init__(self, problem: Problem, response: Response, pieces: int) -> None:
        self.problem, self.response, self._pieces = problem, response, pieces

    @cached_property
    def loosest(self) -> Reference:
        return Reference(self.problem, self.response, Reading.LOOSEST, self._pieces)

    @cached_property
    def tightest(self) -> Reference | None:
        """None under a pilot, which may give margins of any size."""
        if has_one_reading(self.problem):
            return self.loosest
        if has_pilot(self.problem):
            return None
        return Reference(self.problem, self.response, Reading.TIGHTEST, self._pieces)

    def tolerance(self, cost: float) -> float:
        return (_GAP + INTEGER_GAP * self.problem.features.integers) * (1 + abs(cost))


def assess(truth: Truth, model: Model, results: SolverResults) -> Finding:
    """Judge the status, and the solution that is loaded in the model."""
    condition = results.solver.termination_condition
    if condition in _INFEASIBLE:
        return _on_infeasible(truth)
    if condition == Condition.unbounded and truth.loosest.optimum > -math.inf:
        return Finding(Grade.WRONG, Fault.FALSE_STATUS, f"unbounded, for {truth.loosest.optimum}")
    if condition != Condition.optimal:
        return Finding(Grade.GIVEN_UP, detail=f"{condition}: {results.solver.message}")
    point = model.point()
    for fault, check in (
        (Fault.VIOLATED, _violation),
        (Fault.FALSE_VALUE, _false_value),
        (Fault.POOR, _poor_cost),
    ):
        if detail := check(truth, model, point):
            return Finding(Grade.WRONG, fault, detail)
    return Finding(Grade.RIGHT)


def _on_infeasible(truth: Truth) -> Finding:
    if not truth.response.can_absorb or truth.loosest.optimum == math.inf:
        return Finding(Grade.RIGHT)
    if truth.tightest is None or truth.tightest.optimum == math.inf:
        return Finding(Grade.SKIPPED, detail="it depends on the reading")
    return Finding(Grade.WRONG, Fault.FALSE_STATUS, f"infeasible, for {truth.tightest.optimum:.8g}")


def _violation(truth: Truth, model: Model, point: Array) -> str:
    if not truth.response.can_absorb:
        return "no decisions can balance the errors"
    if not np.isfinite(point).all():
        return "a variable has no value"
    excesses = truth.loosest.violations(point)
    worst = max(excesses, key=excesses.__getitem__)
    if excesses[worst] > FEASIBILITY:
        return f"{worst} by {excesses[worst]:.3g}"
    # A pilot's own samples, which are a small share, are not held to alpha.
    if (
        has_pilot(truth.problem)
        and (share := _share_failed(truth, point)) > 1.5 * truth.problem.alpha
    ):
        return f"a chance constraint fails on {share:.1%} of the samples"
    return ""


def _share_failed(truth: Truth, point: Array) -> float:
    """Of the chance constraint that fails on most. A sample outside `within` never counts."""
    problem, data = truth.problem, errors_in_use(truth.problem)
    bodies = problem.matrix() @ _outcomes(truth, point, data.samples).T
    failed = np.zeros((1 + len(truth.response.limits), len(data.samples)), dtype=bool)
    for own, (row, sign) in zip(failed, truth.response.limits):
        own[:] = sign * (bodies[row] - problem.rows[row].ends()[sign]) > FEASIBILITY
    if data.within is not None:
        failed &= data.within.holds(data.samples)
    return float(failed.any(axis=0).mean() if problem.features.joint else failed.mean(axis=1).max())


def _outcomes(truth: Truth, point: Array, errors: Array) -> Array:
    changes = truth.response.changes
    return point[1 : 1 + len(changes)] + errors @ (changes @ point).T


def _false_value(truth: Truth, model: Model, point: Array) -> str:
    cost, claimed = truth.loosest.objective(point), model.expected_cost()
    if not abs(claimed - cost) <= _GAP * (1 + abs(cost)):
        return f"the expected objective reads {claimed:.8g}, for {cost:.8g}"
    samples = truth.problem.data.samples[:6]
    misses = abs(model.outcomes(samples) - _outcomes(truth, point, samples - truth.problem.origin))
    return "" if misses.max() <= FEASIBILITY else f"simulate is off by {misses.max():.3g}"


def _poor_cost(truth: Truth, model: Model, point: Array) -> str:
    cost, best = truth.loosest.objective(point), truth.tightest
    if best is not None and cost > best.optimum + truth.tolerance(cost):
        return f"{cost:.8g}, for {best.optimum:.8g}"
    return ""


def fault_in_duals(truth: Truth, model: Model) -> str:
    """In words, or empty. It is for a continuous model whose optimum is loaded.

    Duals need not be unique. But the optimum is convex in the right sides, so right ones never
    predict more than a finite difference shows. That holds too for a tighter reading with the same
    optimum.
    """
    reference, problem, cost = truth.tightest, truth.problem, model.expected_cost()
    if reference is None or abs(reference.optimum - cost) > truth.tolerance(cost) / 5:
        return ""
    rng = np.random.default_rng(0)
    # Repeated equalities can only be shifted together, as a move of the variables would.
    equalities = problem.matrix()[[row.is_equality for row in problem.rows]]
    shifts = equalities @ (rng.uniform(-1, 1, len(problem.quantities)) * ~problem.held)
    duals = [model.limit_dual(limit) for limit in truth.response.limits]
    # These duals share a sign, so under rises of one sign their errors cannot cancel so easily.
    rises = rng.uniform(0.2, 1, len(duals)) * [dual is not None for dual in duals]
    slope = model.equality_duals() @ shifts + np.dot([dual or 0 for dual in duals], rises)
    if math.isnan(slope):
        return "they are missing"
    for step in (_STEP, -_STEP):
        change = reference.optimum_after(step * shifts, step * rises) - reference.optimum
        if change < step * slope - truth.tolerance(cost):
            return f"they predict {step * slope:.6g} for a change of {change:.6g}"
    return ""
