"""Comparing the library's answer with the reference's, in well-scaled units."""

import math
from collections.abc import Iterator
from contextlib import suppress
from enum import StrEnum
from numbers import Real
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import OptSolver, SolverResults
from pyomo.opt import TerminationCondition as Condition

from pyomo_ddcc import DDCCError

from .case import Case, case_of
from .duals import fault_in_duals, fault_in_slacks
from .features import Features
from .model import DisguisedModel
from .problem import Problem
from .reference import Reference
from .regions import Array, Unsure
from .transformed import solve_emitted

FEASIBILITY, RELATIVE_GAP, ABSOLUTE_GAP, INTEGER_GAP = 1e-5, 1e-4, 1e-6, 1e-4
NAMED_SOLVERS = ("highs", "gurobi", "cplex", "scip", "ipopt", "cbc", "glpk")
_LINEAR_ONLY, _CONTINUOUS_ONLY = ("highs", "cbc", "glpk"), ("ipopt",)
_SECONDS = 10
_OPTIMAL = (Condition.optimal, Condition.locallyOptimal, Condition.globallyOptimal)
# The optima that each claim is true of.
_CLAIMS = {
    Condition.infeasible: (math.inf,),
    Condition.unbounded: (-math.inf,),
    Condition.infeasibleOrUnbounded: (math.inf, -math.inf),
}


class Grade(StrEnum):
    RIGHT = "right"
    SKIPPED = "skipped"
    GIVEN_UP = "given up"
    WRONG = "wrong"


class Fault(StrEnum):
    EXCEPTION = "exception"
    FALSE_REFUSAL = "false refusal or acceptance"
    FALSE_VALUE = "false expected objective, simulation or report"
    FALSE_DUALS = "false duals, reduced costs or slacks"
    FALSE_BOUND = "false bound"
    FALSE_STATUS = "false infeasible or unbounded"
    POOR = "poor point called optimal"
    VIOLATED = "violated point called optimal"


class Finding(NamedTuple):
    grade: Grade
    fault: Fault | None = None
    detail: str = ""

    def severity(self) -> tuple[int, int]:
        return list(Grade).index(self.grade), [None, *Fault].index(self.fault)


class Verdict(NamedTuple):
    seed: int
    grade: Grade
    fault: Fault | None
    detail: str
    edits_made: int
    features: list[str]

    def __str__(self) -> str:
        when = f" after edit {self.edits_made}" if self.edits_made else ""
        what = f"{self.fault or self.grade}{when}: {self.detail}".removesuffix(": ")
        return f"seed {self.seed}: {what} [{', '.join(self.features)}]"


def judge(seed: int, solver: str | None = None, features: Features | None = None) -> Verdict:
    """The worst finding over a seed's solves, on the built-in route or with a named solver."""
    case = case_of(seed, features)
    takes = _takes(solver, case.problem)
    findings = _findings(case, solver) if takes else [Finding(Grade.SKIPPED)]
    worst = max(findings, key=Finding.severity)
    return Verdict(seed, *worst, findings.index(worst), case.features())


def _takes(solver: str | None, problem: Problem) -> bool:
    if solver in _LINEAR_ONLY:
        return not problem.is_quadratic
    return not (solver in _CONTINUOUS_ONLY and problem.integer.any())


def _findings(case: Case, solver: str | None) -> list[Finding]:
    """The worst for the model as it is drawn, and after each edit."""
    findings, kept = [], pyo.SolverFactory("ddcc", solver=solver)
    for step, edit in enumerate([None, *case.edits]):
        try:
            if edit is None:
                model = DisguisedModel(case)
            else:
                model.apply(edit)
            findings.append(_worst(_solves(case, step, model, kept, solver)))
        except DDCCError as error:
            return [*findings, Finding(Grade.GIVEN_UP, detail=repr(error))]
        except Exception as error:
            return [*findings, Finding(Grade.WRONG, Fault.EXCEPTION, repr(error))]
    return findings


def _worst(findings: Iterator[Finding]) -> Finding:
    """Of those before the reference is first in doubt, which only a pilot can cause."""
    found = []
    with suppress(Unsure):
        for finding in findings:
            found.append(finding)
    return max(found, key=Finding.severity, default=Finding(Grade.SKIPPED))


def _solves(
    case: Case, step: int, model: DisguisedModel, kept: OptSolver, solver: str | None
) -> Iterator[Finding]:
    for each in case.transformations:
        if each.after == step:
            pyo.TransformationFactory(each.name).apply_to(model.pyomo)
    results = model.solve(kept, _SECONDS)
    reference = case.reference(step, model.pilots())
    yield (finding := assess(case, reference, model, results))
    if finding.grade is Grade.RIGHT and reference.point is not None:
        yield _on_duals(case, step, reference, model, kept)
    if solver is None and case.transformations and case.transformations[-1].after <= step:
        results = solve_emitted(model.pyomo, _SECONDS)
        finding = assess(case, case.reference(step, model.pilots(emitted=True)), model, results)
        yield finding._replace(detail=finding.detail and f"in the emitted rows, {finding.detail}")


def _on_duals(
    case: Case, step: int, reference: Reference, model: DisguisedModel, kept: OptSolver
) -> Finding:
    """For a model whose optimum is loaded."""
    with model.integers_fixed(reference.point):
        if case.problem.integer.any():
            results, before = model.solve(kept, _SECONDS), reference
            reference = case.reference(step, model.pilots())
            if not math.isclose(reference.optimum, before.optimum, rel_tol=1e-7):
                raise Unsure("integers that tie have led to another pilot")
            finding = assess(case, reference, model, results)
            if finding.grade is not Grade.RIGHT:
                return finding._replace(detail=f"with the integers fixed, {finding.detail}")
        gap = 2e-6 * abs(reference.optimum + case.disguise.constant) + ABSOLUTE_GAP
        fault = fault_in_duals(reference, model, gap) or fault_in_slacks(model)
    return Finding(Grade.WRONG, Fault.FALSE_DUALS, fault) if fault else Finding(Grade.RIGHT)


def assess(
    case: Case, reference: Reference, model: DisguisedModel, results: SolverResults
) -> Finding:
    """Judge one solve, whose point is loaded in the model."""
    condition, optimum = results.solver.termination_condition, reference.optimum
    if condition in _CLAIMS:
        if optimum in _CLAIMS[condition]:
            return Finding(Grade.RIGHT)
        return Finding(Grade.WRONG, Fault.FALSE_STATUS, f"{condition}, for {optimum:.8g}")
    point, slack = model.point(), model.slack()
    violation = _violation(reference, point, slack)
    reached = math.inf
    if not violation:
        # A slack just below zero earns nothing, or it could hide a poor point.
        reached = reference.problem.objective(point) + case.disguise.penalty * max(slack, 0)
    tolerance = _tolerance(case, optimum)
    if condition in _OPTIMAL:
        if violation:
            return Finding(Grade.WRONG, Fault.VIOLATED, violation)
        if reached > optimum + tolerance:
            return Finding(Grade.WRONG, Fault.POOR, f"{reached:.8g}, for {optimum:.8g}")
    bounds = (results.problem.lower_bound, results.problem.upper_bound)[:: case.disguise.sense]
    below, above = (model.well_scaled(b) if isinstance(b, Real) else math.nan for b in bounds)
    # A point that is feasible within the tolerance may cost a little less than the optimum.
    if below > optimum + tolerance or above < min(optimum, reached) - tolerance:
        detail = f"[{below:.8g}, {above:.8g}], for {optimum:.8g}"
        return Finding(Grade.WRONG, Fault.FALSE_BOUND, detail)
    if condition in _OPTIMAL:
        return Finding(Grade.RIGHT)
    return Finding(Grade.GIVEN_UP, detail=f"{condition}: {results.solver.message}")


def _violation(reference: Reference, point: Array, slack: float) -> str:
    """The worst violation in words; empty if there is none."""
    if not np.isfinite(point).all():
        return "a variable has no value"
    excesses = {**reference.violations(point), "the slack's bound": -slack}
    if "chance0" in excesses:
        excesses["chance0"] -= slack
    worst = max(excesses, key=excesses.__getitem__)
    return f"{worst} by {excesses[worst]:.3g}" if excesses[worst] > FEASIBILITY else ""


def _tolerance(case: Case, optimum: float) -> float:
    if math.isinf(optimum):
        return 0.0
    relative = RELATIVE_GAP + INTEGER_GAP * case.problem.integer.any()
    return relative * abs(optimum + case.disguise.constant) + ABSOLUTE_GAP
