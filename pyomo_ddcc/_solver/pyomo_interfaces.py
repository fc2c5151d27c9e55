"""Running a solver of any of Pyomo's three interfaces: the old, APPSI and the new."""

import inspect
import math
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from numbers import Real
from typing import NamedTuple

from pyomo.contrib.appsi import base as appsi
from pyomo.core import Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.opt import OptSolver, SolverStatus
from pyomo.opt import TerminationCondition as Condition
from pyomo.opt.results.container import ScalarData
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from .._conic.highs_backend import run_interruptibly
from .._conic.settings import Options
from .._errors import DDCCError
from .._pyomo.solvers import highs_run_by, scip_unlocked, was_interrupted

_WITHOUT_POINT = (Condition.infeasible, Condition.unbounded, Condition.infeasibleOrUnbounded)
_FAILURES = (
    Condition.error,
    Condition.internalSolverError,
    Condition.solverFailure,
    Condition.invalidProblem,
    Condition.licensingProblems,
    Condition.noSolution,
)


class Call(NamedTuple):
    """The arguments of one run. `seconds` is a time limit that is not among the options."""

    name: str  # the solver's, for messages
    options: Options
    tee: bool
    seconds: float | None
    warmstart: bool


class Reply(NamedTuple):
    """What the solver says. Its point and suffixes, if any, are in the model."""

    condition: Condition
    has_point: bool
    bound: float | None


def own_options(interface: OptSolver) -> dict[str, object]:
    """Return the options that the user has set on a solver object."""
    options = getattr(interface, "options", None)
    if options is None and isinstance(interface, appsi.Solver):
        options = _appsi_options(interface)
    elif options is None:
        options = getattr(getattr(interface, "config", None), "solver_options", {})
    return {name: setting for name, setting in dict(options).items() if name != "solver"}


def run(interface: OptSolver, model: BlockData, sense: int, call: Call) -> Reply:
    """Run a solver on the model, and load its point if it has one.

    Whatever the solver raises becomes a DDCCError. Ctrl-C is raised as KeyboardInterrupt even if
    the solver caught it.
    """
    try:
        with scip_unlocked(interface), highs_run_by(interface, run_interruptibly):
            reply = _run_any(interface, model, sense, call)
    except DDCCError:
        raise
    except Exception as error:
        raise DDCCError(
            f"the solver {call.name!r} failed with {type(error).__name__}: {error}. "
            "Check its options and its licence, or name another solver."
        ) from error
    if reply.condition is not Condition.optimal and was_interrupted(interface):
        raise KeyboardInterrupt
    return reply._replace(has_point=False) if reply.condition in _FAILURES else reply


def _run_any(interface: OptSolver, model: BlockData, sense: int, call: Call) -> Reply:
    if hasattr(interface, "options") or not hasattr(interface, "config"):
        return _run_old(interface, model, sense, call)
    if isinstance(interface, appsi.Solver):
        return _run_appsi(interface, model, call)
    return _run_new(interface, model, call)


def _run_old(interface: OptSolver, model: BlockData, sense: int, call: Call) -> Reply:
    """Run a solver of the old interface, or a later one that SolverFactory has wrapped as such."""
    keywords: dict[str, object] = {} if call.seconds is None else {"timelimit": call.seconds}
    is_wrapped = hasattr(interface, "config")
    if is_wrapped:
        can_start = "warmstart" in inspect.signature(interface.solve).parameters
    else:
        can_start = getattr(interface, "warm_start_capable", bool)()
    if call.warmstart and can_start:
        keywords["warmstart"] = True
    if isinstance(interface, PersistentSolver):
        interface.set_instance(model)
    # The new interface keeps whatever a call sets.
    kept = interface.config.value() if "solver_options" in getattr(interface, "config", ()) else {}
    try:
        results = interface.solve(
            model, tee=call.tee, load_solutions=False, options=dict(call.options), **keywords
        )
    finally:
        for name in ("solver_options", "time_limit", "load_solutions") if kept else ():
            interface.config[name] = kept[name]
    condition = results.solver.termination_condition
    has_point = condition not in _WITHOUT_POINT and len(results.solution) > 0
    has_point = has_point and (condition is Condition.optimal or bool(results.solution(0).variable))
    if has_point:
        results.solver.status = SolverStatus.ok
        model.solutions.load_from(results)
    problem = results.problem
    return Reply(
        condition, has_point, _finite(problem.lower_bound if sense > 0 else problem.upper_bound)
    )


def _appsi_options(interface: OptSolver) -> dict[str, object]:
    """Return an APPSI solver's options. Each has its own name for them, such as highs_options."""
    return next((getattr(interface, n) for n in dir(type(interface)) if n.endswith("_options")), {})


def _run_appsi(interface: OptSolver, model: BlockData, call: Call) -> Reply:
    """Run an APPSI solver, and leave its configuration and options as they were."""
    config, options = interface.config, _appsi_options(interface)
    before = dict(options)
    interface.config = own = config()
    own.load_solution, own.stream_solver = False, call.tee or config.stream_solver
    if call.seconds is not None:
        own.time_limit = call.seconds
    if call.warmstart and "warmstart" in own:
        own.warmstart = True
    options.update(call.options)
    try:
        results = interface.solve(model)
    finally:
        interface.config = config
        options.clear()
        options.update(before)
    condition = appsi.legacy_termination_condition_map[results.termination_condition]
    has_point = results.best_feasible_objective is not None
    if has_point:
        _load(results.solution_loader, model)
    return Reply(condition, has_point, _finite(results.best_objective_bound))


def _run_new(interface: OptSolver, model: BlockData, call: Call) -> Reply:
    """Run a solver of the interface in `pyomo.contrib.solver`."""
    keywords: dict[str, object] = {"tee": True} if call.tee else {}
    if call.seconds is not None:
        keywords["time_limit"] = call.seconds
    if call.warmstart and "warmstart_discrete_vars" in interface.config:
        keywords["warmstart_discrete_vars"] = True
    results = interface.solve(
        model,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        solver_options=dict(call.options),
        **keywords,
    )
    # Its module has moved between Pyomo's releases.
    conditions = import_module(type(results.termination_condition).__module__)
    condition = conditions.legacy_termination_condition_map[results.termination_condition]
    has_point = results.solution_status.name in ("feasible", "optimal")
    if has_point:
        _load(results.solution_loader, model)
    return Reply(condition, has_point, _finite(results.objective_bound))


def _load(loader: appsi.SolutionLoaderBase, model: BlockData) -> None:
    """Load the values, and the duals and reduced costs that the model has suffixes for."""
    loader.load_vars()
    for name, getter in (("dual", "get_duals"), ("rc", "get_reduced_costs")):
        if isinstance(suffix := model.component(name), Suffix):
            with suppress(NotImplementedError, RuntimeError):  # it then stays empty
                found: Mapping[ComponentData, float] = getattr(loader, getter)()
                suffix.update(found.items())


def _finite(bound: float | ScalarData | None) -> float | None:
    """Return a solver's bound as a float, or None if it is missing or infinite."""
    number = getattr(bound, "value", bound)
    return float(number) if isinstance(number, Real) and math.fabs(number) < 1e20 else None
