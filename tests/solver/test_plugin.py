"""`SolverFactory("ddcc")` takes the blocks, models and commands that Pyomo's solvers take."""

import json
import logging
import os
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pyomo.opt import TerminationCondition as Condition

from pyomo_ddcc import DataDrivenChanceConstraint
from tests.helpers import PLUG_IN, solve
from tests.models.supply import INTEGER, ddcc, supply, with_suffixes


@pytest.mark.parametrize("named", [None, "highs", "ipopt", "glpk"])
@pytest.mark.parametrize("active", [True, False])
def test_a_sub_block(active, named):
    m = with_suffixes(pyo.ConcreteModel())
    m.outside = pyo.Var(bounds=(0, 3))
    m.part = pyo.Block(rule=lambda b: supply(block=b))
    m.part.most.set_value(m.part.x[0] <= 1 + m.outside)
    m.elsewhere = pyo.Constraint(expr=m.part.x[1] <= 0)
    m.other = DataDrivenChanceConstraint(expr=m.outside <= m.part.a[0] - 99, **PLUG_IN)
    m.total = pyo.Objective(expr=m.outside)
    m.dual[m.elsewhere] = 7
    if not active:
        m.deactivate()
    assert pyo.check_optimal_termination(ddcc(named).solve(m.part))
    assert [m.part.cost(), m.outside.value] == pytest.approx([48, 3], abs=1e-5)
    assert [m.dual[m.elsewhere], m.dual[m.part.most]] == pytest.approx([7, -3], abs=1e-5)


@pytest.mark.parametrize("named", [*INTEGER, "ipopt"])
@pytest.mark.parametrize("limit, condition", [(3, Condition.optimal), (1, Condition.infeasible)])
def test_a_row_without_variables(limit, condition, named):
    m = supply()
    m.sure = DataDrivenChanceConstraint(expr=m.a[0] <= limit, **PLUG_IN)
    assert ddcc(named).solve(m).solver.termination_condition == condition


def test_what_cannot_be_cloned_is_left_in_peace(caplog):
    m = supply()
    m.keys_ = pyo.Set(initialize={(0, 1): 2}.keys())
    m.stream = (i for i in range(3))
    with caplog.at_level(logging.WARNING):
        assert solve(m, ddcc("highs")) == pytest.approx(48)
    assert not caplog.records


def test_the_pyomo_command(tmp_path):
    (tmp_path / "problem.py").write_text(
        "from tests.models.supply import supply\nmodel = supply()\n"
    )
    command = ["pyomo", "solve", "--solver=ddcc", "--solver-suffix=dual", "problem.py"]
    command += ["--solver-options=presolve=off", "--save-results=out.json"]
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run(command, cwd=tmp_path, env=env, check=True)
    solution = json.loads((tmp_path / "out.json").read_text())["Solution"][1]
    assert solution["Objective"]["cost"]["Value"] == pytest.approx(48)
    assert solution["Constraint"]["most"]["Dual"] == pytest.approx(-3)
