"""Finding other solvers, and what is known of each one's options and quirks."""

import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from pyomo.common import Executable
from pyomo.common.errors import ApplicationError
from pyomo.opt import OptSolver, SolverFactory

from .._conic.settings import Options
from .._errors import DDCCError
from .outcome import NamedSolver


class MissingSolver(DDCCError, ApplicationError):
    """A solver is not installed. It is also an ApplicationError, which Pyomo raises for that."""


class Family(NamedTuple):
    """What we know of a solver, through whichever interface."""

    interfaces: tuple[str, ...]  # Pyomo's names, best first
    form: str  # the form of the chance constraints that suits it
    time_option: str  # the name of its time limit
    install: str  # what to tell a user who lacks it
    #: How its options in the objective's units end, in lower case. None if we do not know them.
    objective_options: tuple[str, ...] | None = None
    is_global: bool = True  # even on a model that is not convex
    takes_integers: bool = True
    #: Pyomo's interface to SCIP moves a range's constant to only one of its ends.
    takes_ranges: bool = True
    has_bound: bool = True  # whether it reports a bound on the optimum
    suffixes: frozenset[str] = frozenset(("dual", "rc"))
    #: Gurobi works out a cone's duals after the solve. They can be off by a tenth, or fail.
    has_reliable_cone_duals: bool = True
    #: Options for where the user has set none.
    defaults: Options = {}
    #: Options for another run, if its point fails the check.
    tighter: Options = {}
    #: Options with which it stops early, yet Pyomo's interface gives the objective as the bound.
    options_that_void_the_bound: tuple[str, ...] = ()

    def is_on_objective(self, option: str) -> bool:
        """Whether an option's value is in the objective's units, and so must be scaled with it."""
        return option.lower().endswith(self.objective_options or ())


FAMILIES: Mapping[str, Family] = {
    "ipopt": Family(
        ("ipopt",),
        "conic",
        "max_cpu_time",
        "Install the package's ipopt extra, then run: idaes get-extensions",
        ("dual_inf_tol", "compl_inf_tol"),
        is_global=False,
        takes_integers=False,
        has_bound=False,
        suffixes=frozenset(("dual",)),
        tighter={"constr_viol_tol": 1e-11},
        defaults={"bound_relax_factor": 0},  # or its point lies outside every bound that binds
    ),
    "gurobi": Family(
        ("gurobi_direct", "gurobi"),
        "quadratic",
        "TimeLimit",
        "Run: pip install gurobipy",
        ("cutoff", "bestobjstop", "bestbdstop", "gapabs"),
        has_reliable_cone_duals=False,
        tighter={"FeasibilityTol": 1e-9, "IntFeasTol": 1e-9},
    ),
    "cplex": Family(
        ("cplex_direct", "cplex"),
        "quadratic",
        "timelimit",
        "Run: pip install cplex",
        ("cutoff", "absmipgap", "_objdifference", "upperobj", "lowerobj", "objstop", "absgap"),
    ),
    "scip": Family(
        ("scip_direct", "scip"),
        "quadratic",
        "limits/time",
        "Run: pip install pyscipopt, with a Pyomo that has scip_direct",
        ("/absgap", "limits/primal", "limits/dual", "objectivestop"),
        takes_ranges=False,
        suffixes=frozenset(),
        defaults={"limits/gap": 1e-7},  # on a curve, it may never reach its own of 0
        tighter={"numerics/feastol": 1e-9},
    ),
    "highs": Family(
        ("appsi_highs",),
        "linear",
        "time_limit",
        "Run: pip install highspy",
        ("objective_bound", "objective_target", "mip_abs_gap"),
        options_that_void_the_bound=("objective_bound",),
    ),
    "cbc": Family(
        ("cbc",),
        "linear",
        "sec",
        "Put cbc on PATH",
        options_that_void_the_bound=("ratio", "allow", "inc", "cutoff"),
    ),
    "glpk": Family(
        ("glpk",),
        "linear",
        "tmlim",
        "Put glpsol on PATH",
        (),
        options_that_void_the_bound=("mipgap",),
    ),
}
_INSTALL = "Install it, or name another solver"
_OTHER_GLOBAL = ("baron", "couenne", "maingo")


def register_idaes_ipopt() -> None:
    """Tell Pyomo of the Ipopt that `idaes get-extensions` installs, unless it has one."""
    if "IDAES_DATA" in os.environ:
        folder = Path(os.environ["IDAES_DATA"])
    elif os.name == "nt":
        folder = Path(os.environ.get("LOCALAPPDATA", "")) / "idaes"
    else:
        folder = Path(os.path.expanduser("~")) / ".idaes"
    binaries = str(folder / "bin")
    path = shutil.which("ipopt", path=binaries)
    # Pyomo remembers a failed search, which would hide an Ipopt put on PATH after our import.
    if not path or Executable("ipopt").available():
        return
    Executable("ipopt").set_path(path)
    # Its libraries lie beside it, and importing idaes puts them on these paths.
    for name in ("PATH",) if os.name == "nt" else ("LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH"):
        folders = [part for part in os.environ.get(name, "").split(os.pathsep) if part]
        os.environ[name] = os.pathsep.join(dict.fromkeys([*folders, binaries]))


def name_of(solver: NamedSolver) -> str:
    """Return a solver's name, for messages. An object without one goes by its class."""
    if isinstance(solver, str):
        return solver
    return str(getattr(solver, "name", None) or type(solver).__mro__[-3:][0].__name__)


def family_of(solver: NamedSolver) -> Family:
    """Return what is known of a solver, or cautious defaults for an unknown one."""
    name = solver if isinstance(solver, str) else f"{type(solver).__mro__} {name_of(solver)}"
    for key, family in FAMILIES.items():
        if key in name.lower():
            return family
    is_global = any(key in name.lower() for key in _OTHER_GLOBAL)
    return Family((), "quadratic", "", _INSTALL, is_global=is_global, suffixes=frozenset(("dual",)))


def find(solver: NamedSolver) -> OptSolver | None:
    """Return a usable Pyomo solver for a name or a solver object, or None if none is installed."""
    if not isinstance(solver, str):
        if not callable(getattr(solver, "solve", None)):
            raise DDCCError(f"solver={solver!r} is neither a solver nor the name of one.")
        return solver
    if solver == "ipopt" and not Executable("ipopt").available():
        Executable("ipopt").rehash()  # it may have been installed since the last search
        register_idaes_ipopt()
    for name in FAMILIES[solver].interfaces if solver in FAMILIES else (solver,):
        if name in SolverFactory or (solver not in FAMILIES and shutil.which(name)):
            found = SolverFactory(name)
            if found.available(exception_flag=False):
                return found
    return None


def require(solver: NamedSolver, reason: str) -> OptSolver:
    """Return the solver, or raise MissingSolver. `reason`, if any, says why it is needed."""
    found = find(solver)
    if found is None:
        why = f", which is needed because {reason}," if reason else ""
        raise MissingSolver(
            f"the solver {solver!r}{why} was not found. {family_of(solver).install}."
        )
    return found
