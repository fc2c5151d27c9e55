"""A solver of any of Pyomo's interfaces can be run on the model's behalf."""

import os
import subprocess
import sys

import pytest
from pyomo.contrib.appsi.solvers import Gurobi, Highs
from pyomo.opt import TerminationCondition as Condition

from pyomo_ddcc import calibrate
from tests.helpers import interface
from tests.models.supply import covering, ddcc, supply, with_suffixes


def new_interface():
    solvers = pytest.importorskip("pyomo.contrib.solver.solvers.highs")
    return solvers.Highs()


@pytest.mark.parametrize(
    "make",
    [
        Highs,
        Gurobi,
        new_interface,
        *(
            (lambda name=name: interface(name))
            for name in (
                "appsi_highs",
                "highs",
                "gurobi_persistent",
                "gurobi_direct_v2",
                "cplex_direct",
            )
        ),
    ],
)
def test_solver_objects_of_each_interface(make):
    m, solver = with_suffixes(supply()), make()
    results = ddcc().solve(m, solver=solver, timelimit=60, warmstart=True)
    assert [m.cost(), results.problem.upper_bound, m.dual[m.most]] == pytest.approx([48, 48, -3])
    assert calibrate(m, solver, progress=False).objective == pytest.approx(43, abs=1e-3)
    m.loose.set_value(m.x[1] >= 99)
    assert ddcc().solve(m, solver=solver).solver.termination_condition == Condition.infeasible


def test_a_solver_objects_own_options_hold_and_stay():
    solver = interface("appsi_highs")
    solver.options["mip_rel_gap"] = 0.5
    problem = ddcc().solve(covering(), solver=solver, timelimit=60).problem
    assert problem.lower_bound < problem.upper_bound - 5 and solver.options == {"mip_rel_gap": 0.5}


@pytest.mark.slow
def test_scip_outlives_a_long_log():
    """Its log of every node would fill a pipe that Python could not drain."""
    interface("scip_direct")
    script = (
        "from tests.models.supply import *\n"
        "m = covering()\n"
        "m.odd = pyo.Constraint(range(4), rule=lambda m, i: "
        "sum((7 * j * j * (i + 1) + j) % 97 * m.x[j] for j in m.x) == 900)\n"
        "ddcc('scip').solve(m, timelimit=3, options={'display/freq': 1})\n"
    )
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    assert subprocess.run([sys.executable, "-c", script], env=env, timeout=90).returncode == 0
