"""Uses of the private attributes of Pyomo's interfaces to solvers."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module

import highspy
from pyomo.opt import OptSolver


def parse_options(text: str) -> dict[str, object]:
    """Read a text such as "threads=2 mip_rel_gap=0.01" as Pyomo's own solvers do."""
    return OptSolver._options_string_to_dict(text)


def introduce_to_scip(known: type, *subclasses: type) -> None:
    """Have Pyomo's SCIP interface treat these subclasses as it treats `known`.

    It looks an expression's nodes up by their exact class.
    """
    with suppress(ImportError, AttributeError, KeyError):
        table = import_module("pyomo.contrib.solver.solvers.scip.base")._operator_map
        table.update(dict.fromkeys(subclasses, table[known]))


def was_interrupted(interface: OptSolver) -> bool:
    """Whether Ctrl-C ended the solver's last run.

    Gurobi, CPLEX and SCIP catch it themselves, and Pyomo then reports an error.
    """
    own = getattr(interface, "_solver_model", getattr(interface, "_cplex_model", interface))
    with suppress(Exception):  # one that never ran may raise anything when it is asked
        if hasattr(own, "getStatus"):
            return own.getStatus() == "userinterrupt"
        if hasattr(own, "solution"):
            return "abort" in own.solution.get_status_string().lower()
        return own.Status == 11  # Gurobi's INTERRUPTED
    return False


@contextmanager
def highs_run_by(interface: OptSolver, run: Callable[[highspy.Highs], object]) -> Iterator[None]:
    """Inside a `with` block, make an interface to HiGHS call `run` in place of HiGHS's own."""
    solve = getattr(interface, "_solve", None)
    if solve is None:
        yield
        return

    def solve_by_run(*arguments: object) -> object:
        if not isinstance(highs := getattr(interface, "_solver_model", None), highspy.Highs):
            return solve(*arguments)
        highs.run = partial(run, highs)
        try:
            return solve(*arguments)
        finally:
            del highs.run

    interface._solve = solve_by_run
    try:
        yield
    finally:
        del interface._solve


class _Unlocked:
    """A SCIP model whose `optimize` releases Python's global lock."""

    def __init__(self, scip_model: object) -> None:
        self._scip_model = scip_model

    def __getattr__(self, name: str) -> object:
        return getattr(self._scip_model, "optimizeNogil" if name == "optimize" else name)


@contextmanager
def scip_unlocked(interface: OptSolver) -> Iterator[None]:
    """Inside a `with` block, make an interface to SCIP release Python's global lock as it runs.

    Otherwise the thread that reads SCIP's log never runs, and SCIP hangs once the pipe is full.
    """
    create = getattr(interface, "_create_solver_model", None)
    if create is None:
        yield
        return

    def create_unlocked(*arguments: object) -> tuple[object, ...]:
        scip_model, *rest = create(*arguments)
        can_unlock = hasattr(scip_model, "optimizeNogil")
        return (_Unlocked(scip_model) if can_unlock else scip_model, *rest)

    interface._create_solver_model = create_unlocked
    try:
        yield
    finally:
        del interface._create_solver_model
