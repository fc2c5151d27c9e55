"""Taking a seed's model through its edits, copies and solves, and judging each solve."""

from collections.abc import Iterator

import numpy as np
import pyomo.environ as pyo
from numpy.random import Generator
from pyomo.opt import OptSolver

from pyomo_ddcc import DDCCError

from ..judge import Fault, Finding, Grade, Verdict
from ..regions import Unsure
from ..transformed import REFORMULATE, solve_emitted
from .checks import Truth, assess, fault_in_duals
from .drawing import draw_problem
from .edits import Edit, draw_edits
from .features import Features, draw_features
from .model import Model
from .problem import Problem
from .recourse_model import RecourseModel
from .response import Response
from .uncertain_model import UncertainModel

_SECONDS = 10
_UNABSORBED = ("nothing can absorb", "cannot hold for every")


def problem_of(seed: int, features: Features | None = None) -> Problem:
    features = features or draw_features(np.random.default_rng([seed, 0]))
    return draw_problem(np.random.default_rng([seed, 1]), features)


def model_of(seed: int, problem: Problem) -> Model:
    written = RecourseModel if problem.features.recourse else UncertainModel
    return written(np.random.default_rng([seed, 2]), problem)


def judge(seed: int, features: Features | None = None) -> Verdict:
    """The worst finding over a seed's solves. `features` replace those that it would draw."""
    problem, rng = problem_of(seed, features), np.random.default_rng([seed, 3])
    edits = draw_edits(rng, problem)
    findings = list(_findings(seed, rng, problem, edits))
    worst = max(findings, key=Finding.severity)
    names = problem.features.names() + [f"edit of {edit.kind}" for edit in edits]
    return Verdict(seed, *worst, findings.index(worst), names)


def _findings(seed: int, rng: Generator, problem: Problem, edits: list[Edit]) -> Iterator[Finding]:
    """One for the model as it is drawn, and one after each edit, until one of them raises."""
    features, kept = problem.features, pyo.SolverFactory("ddcc")
    reformulation, cloning, pickling = rng.integers(len(edits) + 1, size=3)
    for step, edit in enumerate([None, *edits]):
        response = Response(problem := edit.problem if edit else problem)
        try:
            if edit is None:
                model = model_of(seed, problem)
            else:
                model.apply(edit)
            # A new chance constraint of the user's has no rows until it is reformulated.
            is_renewed = step > reformulation and features.recourse and edit.kind == "row"
            if features.reformulated and (step == reformulation or is_renewed):
                pyo.TransformationFactory(REFORMULATE).apply_to(model.pyomo)
            if features.cloned and step == cloning:
                model.clone()
            if features.pickled and step == pickling:
                model.unpickle()
            yield _solve(model, response, kept, features.reformulated and step >= reformulation)
        except Unsure as doubt:
            yield Finding(Grade.SKIPPED, detail=str(doubt))
        except DDCCError as error:
            yield _on_refusal(response, error)
            return
        except Exception as error:
            yield Finding(Grade.WRONG, Fault.EXCEPTION, repr(error))
            return


def _on_refusal(response: Response, error: DDCCError) -> Finding:
    """The error has to be one that the reference foresees, for the same reason."""
    if not response.is_determined:
        is_due = "the equalities do not" in str(error)
    else:
        is_due = not response.can_absorb and any(words in str(error) for words in _UNABSORBED)
    return Finding(Grade.RIGHT) if is_due else Finding(Grade.WRONG, Fault.FALSE_REFUSAL, str(error))


def _solve(model: Model, response: Response, kept: OptSolver, is_emitted: bool) -> Finding:
    findings = []
    if is_emitted:  # it comes first, since the built-in route would renew any stale rows
        results = solve_emitted(model.pyomo, _SECONDS)
    else:
        results = kept.solve(model.pyomo, timelimit=_SECONDS)
    if not response.is_determined:
        return Finding(Grade.WRONG, Fault.FALSE_REFUSAL, "undetermined states were accepted")
    pieces = model.pieces() if model.problem.features.joint else 1
    if model.problem.features.joint and (detail := _miscount(response, pieces)):
        return Finding(Grade.WRONG, Fault.FALSE_VALUE, detail)
    truth = Truth(model.problem, response, pieces)
    if is_emitted:
        found = assess(truth, model, results)
        findings.append(found._replace(detail=found.detail and f"in emitted rows, {found.detail}"))
        results = kept.solve(model.pyomo, timelimit=_SECONDS)
    findings.append(assess(truth, model, results))
    has_duals = pyo.check_optimal_termination(results) and not model.problem.features.integers
    if has_duals and findings[-1].grade is Grade.RIGHT and (fault := fault_in_duals(truth, model)):
        findings.append(Finding(Grade.WRONG, Fault.FALSE_DUALS, fault))
    return max(findings, key=Finding.severity)


def _miscount(response: Response, pieces: int) -> str:
    """A joint constraint may take in a limit that only the balances keep from moving."""
    least = sum(response.freedom(limit) > 0 for limit in response.limits) * response.can_absorb
    if least <= pieces <= len(response.limits):
        return ""
    return f"the joint constraint has {pieces} limits, for {least} to {len(response.limits)}"
