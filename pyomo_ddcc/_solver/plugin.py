"""SolverFactory('ddcc'): Pyomo's keywords in and its results out, the same for every route."""

import math
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, redirect_stdout
from dataclasses import replace
from importlib.metadata import version
from os import PathLike

from pyomo.common.collections import Bunch
from pyomo.common.config import ConfigDict
from pyomo.common.gc_manager import PauseGC
from pyomo.common.tee import redirect_fd
from pyomo.core.base.block import BlockData
from pyomo.opt import SolverFactory, SolverResults
from pyomo.opt import TerminationCondition as Condition

from .._components.advice import advise
from .._components.walk import require_model
from .._conic.settings import Options, Settings, checked_seconds
from .._errors import DDCCError
from .._pyomo.solvers import parse_options
from .infeasibility import diagnose
from .known_solvers import find, require
from .loading import (
    clear_suffixes,
    import_suffixes,
    load,
    results_listing,
    suffix_of,
    warn_if_unproved,
)
from .outcome import NamedSolver, Outcome, Task, logger
from .results import attach_solution, results_of
from .router import Router


@SolverFactory.register("ddcc", doc="Solves models with data-driven chance constraints.")
class DDCCSolver:
    """Takes a model reformulated or not. Keep the object to re-solve without a rebuild."""

    name = "ddcc"

    def __init__(
        self,
        solver: NamedSolver | None = None,
        options: Options | None = None,
        solver_io: str | None = None,
        solver_options: Options | None = None,
    ) -> None:
        # Packages such as oemof pass solver_io to any solver; no file is written here.
        self.options = Bunch(**merged_options(options, solver_options))
        self._solver = solver
        self._router = Router()

    def set_options(self, text: str | Options) -> None:
        """From a dict, or a text such as "mip_rel_gap=0.01 threads=2"."""
        for name, setting in merged_options(text).items():
            if name != "solver":
                self.options[name] = setting
            elif self._solver is None:  # SolverFactory repeats `solver=` through this
                self._solver = setting

    def available(self, exception_flag: bool = True) -> bool:
        named = task_of(self).solver
        if named is not None and exception_flag:
            require(named, "")
        return named is None or find(named) is not None

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def config_block(self, init: bool = False) -> ConfigDict:
        """For the `pyomo solve` command."""
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init)[0]

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in version("pyomo_ddcc").split(".")[:3])

    def __enter__(self) -> "DDCCSolver":
        return self

    def __exit__(self, *exception: object) -> None:
        self._router = Router()

    def solve(
        self,
        model: BlockData,
        *,
        solver: NamedSolver | None = None,
        form: str | None = None,
        tee: bool = False,
        timelimit: float | None = None,
        load_solutions: bool = True,
        options: Options | str | None = None,
        solver_options: Options | None = None,
        options_string: str | None = None,
        warmstart: bool = False,
        suffixes: Iterable[str] | None = None,
        logfile: str | PathLike[str] | None = None,
        report_timing: bool = False,
        symbolic_solver_labels: bool = False,
        keepfiles: bool = False,
        file_determinism: int | None = None,
    ) -> SolverResults:
        """Solve a model or a block, check the answer against every constraint, and load it.

        Args:
            solver: Another Pyomo solver or its name, to solve a reformulated copy; or "clarabel".
            form: The form for that solver; by default the one that suits it.
            options, solver_options, options_string: Those of HiGHS and Clarabel, or of the named
                solver. Later ones override earlier ones.
            warmstart: Start an integer search from the variables' values.
            suffixes: Names, such as "dual", to put in the results besides the model's own suffixes.
            logfile: Where to write the solver's log.
            symbolic_solver_labels, keepfiles, file_determinism: Accepted because other packages
                pass them; no files are written.
        """
        start = time.perf_counter()
        require_model(model, "SolverFactory('ddcc')")
        declared = list(import_suffixes(model))
        names = frozenset([*(suffix.local_name for suffix in declared), *(suffixes or ())])
        given = merged_options(options, solver_options, options_string)
        task = task_of(self, solver, timelimit, given, form, bool(tee or logfile))
        if warmstart or names:
            task = replace(task, warmstart=bool(warmstart), suffixes=names)
        with nullcontext() if logfile is None else _logged(logfile, tee):
            outcome = self._find(model, task)
        solved = time.perf_counter()
        results = results_of(outcome, solved - start)
        if outcome.values is None and load_solutions:
            clear_suffixes(model, declared)
            logger.warning("No solution was loaded into '%s' (%s)", model.name, outcome.message)
        elif load_solutions:
            with PauseGC() if len(outcome.variables) > 1000 else nullcontext():
                self._load(model, outcome, names)
            warn_if_unproved(outcome)
        elif outcome.values is not None:
            numbers = {name: suffix_of(model, outcome, name) for name in names}
            attach_solution(results, outcome, results_listing(outcome, numbers))
        if report_timing:
            print(f"      {solved - start:6.2f} seconds required for solver")
            print(f"      {time.perf_counter() - solved:6.2f} seconds required for postsolve")
        return results

    def _find(self, model: BlockData, task: Task) -> Outcome:
        outcome = self._router.solve(model, task)
        explain(model, outcome, task)
        return outcome

    def _load(self, model: BlockData, outcome: Outcome, suffixes: frozenset[str]) -> None:
        load(model, outcome, extra_suffixes=suffixes)


def configured_as(plugin: DDCCSolver, solver: NamedSolver) -> DDCCSolver:
    """The plugin, set to use a solver, or to do as another plugin would."""
    if isinstance(solver, DDCCSolver):
        plugin._solver, plugin.options = solver._solver, Bunch(**solver.options)
    else:
        plugin._solver = solver
    plugin.available()
    return plugin


def task_of(
    plugin: DDCCSolver,
    solver: NamedSolver | None = None,
    timelimit: float | None = None,
    options: Options | None = None,
    form: str | None = None,
    log: bool = False,
) -> Task:
    """The solver's own settings, overridden by those given. The clock starts now."""
    solver = plugin._solver if solver is None else solver
    merged = {**plugin.options, **(options or {})}
    builtin = solver if isinstance(solver, str) and solver in ("ddcc", "clarabel") else None
    if solver is None or builtin:  # a named solver may have an option of this name
        among_options = merged.pop("timelimit", None)
        timelimit = among_options if timelimit is None else timelimit
    if form is not None and solver is None:
        raise DDCCError("form= is for a solver named with solver=. Name one, or leave it out.")
    deadline = math.inf
    if timelimit is not None:
        deadline = time.perf_counter() + checked_seconds("timelimit", timelimit)
    settings = Settings(deadline, log, prefers_clarabel=builtin == "clarabel")
    return Task(None if builtin else solver, form, settings, merged)


def explain(model: BlockData, outcome: Outcome, task: Task) -> None:
    """Add the cause to an infeasible outcome's message, and give it as advice."""
    if outcome.condition is Condition.infeasible and (cause := diagnose(model, task)):
        outcome.message += f". {cause.words}"
        advise(model, f"infeasible: {cause.culprits[:1]}", cause.words)


def merged_options(*sources: Options | str | None) -> dict[str, object]:
    merged: dict[str, object] = {}
    for source in sources:
        if isinstance(source, str):
            try:
                source = parse_options(source)
            except ValueError as error:
                raise DDCCError(f"{error}.") from None
        elif source is not None and not isinstance(source, Mapping):
            raise DDCCError(f"the options {source!r} are neither a dict nor a text.")
        if source:
            merged.update((name, source[name]) for name in source if source[name] is not None)
    return merged


@contextmanager
def _logged(path: str | PathLike[str], tee: bool) -> Iterator[None]:
    """Straight to the file, since a solver can fill a pipe faster than Python drains it."""
    with open(path, "w+", buffering=1, errors="replace") as file:
        with redirect_fd(1, file.fileno(), synchronize=False), redirect_stdout(file):
            yield
        if tee:
            file.seek(0)
            sys.stdout.write(file.read())
