"""The solver that `SolverFactory("ddcc")` gives: Pyomo's keywords in, and its results out."""

import math
import re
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
from .._components.derived import follow_edits
from .._components.model import require_model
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
from .pilot import in_force, keep, pilots_in
from .results import attach_solution, results_of
from .router import Router


@SolverFactory.register("ddcc", doc="Solves models with data-driven chance constraints.")
class DDCCSolver:
    """The solver for models with chance constraints, which `SolverFactory("ddcc")` gives.

    It takes a model whether or not that has been reformulated, and checks the answer against every
    constraint before loading it. Keep the object between solves: it then reuses its work where only
    samples, parameters or bounds have changed. Leaving a `with` block on it frees that work.

    Args:
        solver: The name of another Pyomo solver, such as "gurobi", for `solve` to use; or
            "clarabel", to use Clarabel even on a linear model. By default (None), HiGHS and
            Clarabel solve the model, or Ipopt or SCIP if it is too nonlinear for them. Pyomo's
            factory cannot pass a solver object, so give that to `solve`.
        options: A dict of options for every solve, by the names that the solver in use has for
            them. By default there are none.
        solver_io: Ignored, and None by default. Packages such as oemof pass it to any solver.
        solver_options: More options, which override those in `options`. By default there are none.

    Attributes:
        name: Always "ddcc".
        options: The options for every solve. Set them as items or as attributes.

    Raises:
        DDCCError: If the options are neither a dict nor a text of name=value pairs.

    Example:
        >>> import pyomo.environ as pyo
        >>> import pyomo_ddcc
        >>> solver = pyo.SolverFactory("ddcc", options={"mip_rel_gap": 0.01})
        >>> solver.options["time_limit"] = 60
        >>> sorted(solver.options.items())
        [('mip_rel_gap', 0.01), ('time_limit', 60)]
    """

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
        """Add to the options that every later solve uses.

        Args:
            text: A dict, or a text such as "mip_rel_gap=0.01 threads=2". The name "solver" is no
                option: it chooses the solver, unless one has been chosen already.

        Raises:
            DDCCError: If `text` is neither a dict nor a text of name=value pairs. An unknown
                option is refused only by `solve`.

        Example:
            >>> import pyomo.environ as pyo
            >>> import pyomo_ddcc
            >>> solver = pyo.SolverFactory("ddcc")
            >>> solver.set_options("mip_rel_gap=0.01 threads=2")
            >>> solver.options["threads"]
            2
        """
        for name, setting in merged_options(text).items():
            if name != "solver":
                self.options[name] = setting
            elif self._solver is None:  # SolverFactory repeats `solver=` through this
                self._solver = setting

    def available(self, exception_flag: bool = True) -> bool:
        """Tell whether the solver that this object is set to use is installed.

        Args:
            exception_flag: Whether a missing solver raises an error. True by default.

        Returns:
            True for the built-in solvers, and for a named solver that is found. Otherwise False.

        Raises:
            DDCCError: If the named solver is missing and `exception_flag` is true. The message says
                how to install it, and the error is also Pyomo's `ApplicationError`.

        Example:
            >>> import pyomo.environ as pyo
            >>> import pyomo_ddcc
            >>> pyo.SolverFactory("ddcc").available()
            True
        """
        named = task_of(self).solver
        if named is not None and exception_flag:
            require(named, "")
        return named is None or find(named) is not None

    def license_is_valid(self) -> bool:
        """Return True, since the built-in solvers need no licence. A named one is not asked."""
        return True

    def warm_start_capable(self) -> bool:
        """Return True, since `solve` takes `warmstart=True`."""
        return True

    def config_block(self, init: bool = False) -> ConfigDict:
        """Return the settings that the `pyomo solve` command offers for this solver.

        Args:
            init: Passed on to Pyomo's `default_config_block`. False by default.

        Returns:
            Pyomo's standard settings, as a `ConfigDict`.
        """
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init)[0]

    def version(self) -> tuple[int, ...]:
        """Return the version of pyomo_ddcc, as a tuple of three integers."""
        return tuple(map(int, re.findall(r"\d+", version("pyomo_ddcc"))[:3]))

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
        """Solve a model, check the answer against every constraint, and load it.

        An infeasible or unbounded model raises no error, so look at the termination condition. If
        no point passes the check, the variables keep their values and a warning is logged.

        Args:
            model: A constructed Pyomo model, or one block of it, which is then solved alone.
            solver: Another Pyomo solver or its name, to solve a reformulated copy of the model; or
                "clarabel", to use Clarabel even on a linear model. By default (None), it is the
                solver that this object was made with, or else the built-in ones.
            form: How the chance constraints are written for that other solver: "quadratic", "conic"
                or "linear". By default (None), it is the form that suits the solver.
            tee: Whether to print the solver's log. False by default.
            timelimit: The most seconds to spend. By default (None), there is no limit.
            load_solutions: Whether to put the answer into the model. True by default. If False, it
                goes into the results, for `model.solutions.load_from(results)`.
            options: Options for this solve alone, as a dict or a text such as "mip_rel_gap=0.01".
                They are HiGHS's and Clarabel's own, or those of the other solver that runs, and
                override this object's `options`. By default there are none.
            solver_options: A dict of more options, which override `options`. None by default.
            options_string: A text of more options, which override both. None by default.
            warmstart: Whether to start an integer search from the variables' current values. False
                by default.
            suffixes: Names such as "dual", "rc" or "slack", to report with the solution besides the
                suffixes that the model declares. None by default.
            logfile: The path of a file to write the solver's log to. None by default.
            report_timing: Whether to print the seconds spent solving and loading. False by default.
            symbolic_solver_labels: Ignored, and False by default. Other packages pass it.
            keepfiles: Ignored, and False by default. Other packages pass it.
            file_determinism: Ignored, and None by default. Other packages pass it.

        Returns:
            Pyomo's `SolverResults`. `solver.termination_condition` says how the solve ended. For an
            infeasible model, `solver.message` names the chance constraints at fault. Of
            `problem.lower_bound` and `problem.upper_bound`, one is the answer's objective, and the
            other is a proved bound on the best objective, or infinite.

        Raises:
            DDCCError: If the model cannot be solved as written, such as with two active objectives,
                a parameter without a value, or too few samples for a method; if an option,
                `timelimit` or `form` is invalid; or if a solver that is needed is missing or
                raises an error.

        Warns:
            DDCCWarning: If the loaded answer is not proved optimal, or the data look doubtful.

        Example:
            Find the least stock that covers demand with a probability of 95%.

            >>> import numpy as np
            >>> import pyomo.environ as pyo
            >>> from pyomo_ddcc import DataDrivenChanceConstraint, RandomVector
            >>> m = pyo.ConcreteModel()
            >>> m.demand = RandomVector(np.random.default_rng(0).normal(100, 10, (500, 1)))
            >>> m.stock = pyo.Var()
            >>> m.cost = pyo.Objective(expr=m.stock)
            >>> m.cover = DataDrivenChanceConstraint(
            ...     expr=m.demand[0] <= m.stock, alpha=0.05, method="gaussian"
            ... )
            >>> results = pyo.SolverFactory("ddcc").solve(m)
            >>> print(results.solver.termination_condition, round(m.stock.value))
            optimal 116
        """
        start = time.perf_counter()
        require_model(model, "SolverFactory('ddcc')")
        follow_edits(model)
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
        """Solve without loading. The ledger's solver overrides this and `_load`."""
        outcome = self._router.solve(model, task)
        explain(model, outcome, task)
        if outcome.values is not None:
            keep(pilots_in(outcome.rows))
        return outcome

    def _load(self, model: BlockData, outcome: Outcome, suffixes: frozenset[str]) -> None:
        load(model, outcome, extra_suffixes=suffixes)


def configured_as(plugin: DDCCSolver, solver: NamedSolver) -> DDCCSolver:
    """Set the plugin to use `solver`, or another plugin's solver and options, and return it."""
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
    """Return a task with the plugin's settings, overridden by those given. Its clock starts now."""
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
    if outcome.condition is not Condition.infeasible:
        return
    with in_force(pilots_in(outcome.rows)):
        cause = diagnose(model, task)
    if cause is not None:
        outcome.message += f". {cause.words}"
        advise(model, f"infeasible: {cause.culprits[:1]}", cause.words)


def merged_options(*sources: Options | str | None) -> dict[str, object]:
    """Merge dicts and texts of options. Later ones win, and a value of None is left out."""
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
    """Send all that is printed inside a `with` block to a file, and with `tee` show it afterwards.

    It goes straight to the file, since a solver can fill a pipe faster than Python drains it.
    """
    with open(path, "w+", buffering=1, errors="replace") as file:
        with redirect_fd(1, file.fileno(), synchronize=False), redirect_stdout(file):
            yield
        if tee:
            file.seek(0)
            sys.stdout.write(file.read())
