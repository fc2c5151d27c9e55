"""Turning an outcome into Pyomo's SolverResults."""

import math
from functools import cache

from pyomo.core import maximize, minimize
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Condition

from .._pyomo.results import ResultsListing, attach_symbols, results_like
from .outcome import Outcome

_STATUS = {
    Condition.optimal: SolverStatus.ok,
    Condition.locallyOptimal: SolverStatus.ok,
    Condition.maxTimeLimit: SolverStatus.aborted,
    Condition.error: SolverStatus.error,
}


@cache
def _blank(sense: int, condition: Condition) -> SolverResults:
    """Return the template that all results with this sense and condition are copied from."""
    results = SolverResults()
    results.solver.name = "ddcc"
    results.solver.status = _STATUS.get(condition, SolverStatus.warning)
    results.solver.termination_condition = condition
    results.problem.number_of_objectives = 1
    results.problem.sense = minimize if sense > 0 else maximize
    return results


def results_of(outcome: Outcome, seconds: float) -> SolverResults:
    """Return the results of an outcome, without its point.

    One of the two bounds is the point's objective, and the other is proved or infinite.
    """
    sense = outcome.sense
    bound = -sense * math.inf if outcome.bound is None else outcome.bound
    reached = sense * math.inf if outcome.objective is None else outcome.objective
    lower, upper = (bound, reached)[::sense]
    return results_like(
        _blank(sense, outcome.condition),
        Solver={"message": outcome.message, "wallclock_time": seconds},
        Problem={"lower_bound": lower, "upper_bound": upper},
    )


def attach_solution(
    results: SolverResults, outcome: Outcome, entries: dict[str, ResultsListing]
) -> None:
    """Put the outcome's point into the results, for `model.solutions.load_from(results)`."""
    solution, symbols = Solution(), SymbolMap()
    solution.status = SolutionStatus.optimal if outcome.is_optimal else SolutionStatus.feasible
    for kind, pairs in entries.items():
        listed = getattr(solution, kind)
        for i, (part, numbers) in enumerate(pairs):
            symbols.addSymbol(part, symbol := f"{kind[0]}{i}")
            listed[symbol] = numbers
    results.solution.insert(solution)
    attach_symbols(results, symbols)
