"""Pyomo's contract for a solver, on every route: keywords, results, suffixes and options."""

import json
import logging
import os
import pickle
import subprocess
import sys
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import draw, interface, reformulate, small_model, solve, support
from pyomo.contrib.appsi.solvers import Gurobi, Highs
from pyomo.opt import TerminationCondition as Condition
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_ddcc import DataDrivenChanceConstraint, DDCCError, RandomVector, calibrate, report

SAMPLES = draw(np.random.default_rng(7))
NOISE = np.array([-1.0, 1.0] * 200)
PLUG_IN = {"alpha": 0.2, "method": "plug_in"}  # a margin of 2 on NOISE
WITH_DUALS = [None, "clarabel", "highs", "gurobi", "cplex", "scip", "cbc", "glpk"]
INTEGER = [None, "highs", "gurobi", "cplex", "scip", "cbc", "glpk"]


def ddcc(named=None, **keywords):
    solver = pyo.SolverFactory("ddcc", solver=named, **keywords)
    if not solver.available(exception_flag=False):
        pytest.skip(f"{named} is not installed")
    return solver


def supply(sense=pyo.minimize, block=None):
    """Cover 12 at prices 2, 5 and 9, with at most 4 of the cheapest: 48."""
    m = pyo.ConcreteModel() if block is None else block
    m.a, m.x = RandomVector(NOISE), pyo.Var(range(3), bounds=(0, 50))
    m.price = pyo.Param(initialize=9, mutable=True)
    m.cover = DataDrivenChanceConstraint(expr=sum(m.x.values()) >= 10 + m.a[0], **PLUG_IN)
    m.most = pyo.Constraint(expr=m.x[0] <= 4)
    m.loose = pyo.Constraint(expr=m.x[1] >= 1)
    m.cost = pyo.Objective(expr=sense * (2 * m.x[0] + 5 * m.x[1] + m.price * m.x[2]), sense=sense)
    return m


def with_suffixes(m):
    m.dual, m.rc, m.slack = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(3))
    return m


def covering_data():
    rng = np.random.default_rng(1)
    return rng.integers(1, 99, (8, 40)), rng.integers(1, 99, 40)


def covering(sense=pyo.minimize, constant=0, unit=1):
    """A problem on which any solver stops short at a loose gap."""
    weights, costs = (array.tolist() for array in covering_data())
    m = pyo.ConcreteModel()
    m.a, m.x = RandomVector(NOISE), pyo.Var(range(40), domain=pyo.Binary)
    m.cover = DataDrivenChanceConstraint(
        range(8),
        rule=lambda m, i: sum(w * m.x[j] for j, w in enumerate(weights[i])) >= 718 + m.a[0],
        **PLUG_IN,
    )
    total = sum(c * m.x[j] for j, c in enumerate(costs)) + constant
    m.cost = pyo.Objective(expr=sense * unit * total, sense=sense)
    return m


@cache
def covering_optimum():
    weights, costs = covering_data()
    rows, exact = LinearConstraint(weights, 720), {"mip_rel_gap": 0}
    return round(
        milp(costs, integrality=1, bounds=Bounds(0, 1), constraints=rows, options=exact).fun
    )


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("named", WITH_DUALS)
def test_suffixes_and_results(named, sense):
    m, solver = with_suffixes(supply(sense)), ddcc(named)
    for price in (9, 12):
        m.price = price
        results = solver.solve(m)
        found = [m.dual[m.cover], m.dual[m.most], m.dual[m.loose], m.rc[m.x[2]], m.rc[m.x[1]]]
        assert found == pytest.approx(sense * np.array([5, -3, 0, price - 5, 0]), abs=1e-5)
        assert [m.slack[m.most], m.slack[m.loose]] == pytest.approx([0, -7], abs=1e-5)
    problem = results.problem
    assert problem.sense == sense
    assert [problem.lower_bound, problem.upper_bound] == pytest.approx([48 * sense] * 2)


@pytest.mark.parametrize("named", [None, "highs", "scip"])
@pytest.mark.parametrize("change", ["integer", "infeasible", "deactivated"])
def test_suffixes_are_never_stale(change, named):
    solve(m := with_suffixes(supply()))
    assert m.most in m.dual and m.most in m.slack and len(m.rc) == 3
    if change == "integer":
        m.x[0].domain = pyo.Integers
    elif change == "infeasible":
        m.loose.set_value(m.x[1] >= 99)
    else:
        m.most.deactivate()
    ddcc(named).solve(m)
    assert m.most not in m.dual
    assert (m.most in m.slack) == (change == "integer")
    assert len(m.rc) == (3 if change == "deactivated" else 0)


@pytest.mark.parametrize("named", [None, "highs"])
@pytest.mark.parametrize("kind", [pyo.Constraint, DataDrivenChanceConstraint])
@pytest.mark.parametrize("sense, dual", [(pyo.minimize, 1), (pyo.maximize, 1)])
def test_a_range_between_fixed_variables(sense, dual, kind, named):
    m = with_suffixes(pyo.ConcreteModel())
    m.a, m.x, m.ends = RandomVector(NOISE), pyo.Var(), pyo.Var([0, 1], initialize={0: 1, 1: 20})
    m.ends.fix()
    if kind is pyo.Constraint:
        m.range = kind(expr=(m.ends[0], m.x, m.ends[1]))
    else:
        m.range = kind(expr=(m.ends[0], m.x + m.a[0], m.ends[1]), **PLUG_IN)
    m.cost = pyo.Objective(expr=m.x, sense=sense)
    solve(m, ddcc(named))
    assert m.dual[m.range] == pytest.approx(dual)


@pytest.mark.parametrize("row", ["square", "expanded", "cone"])
def test_the_dual_of_a_quadratic_row(row):
    m = with_suffixes(supply())
    m.y, m.t = pyo.Var(), pyo.Var(bounds=(0, 2))
    m.cost.expr -= m.y
    rows = {"square": (m.y - 1) ** 2 <= 4, "expanded": m.y * m.y - 2 * m.y <= 3}
    m.disc = pyo.Constraint(expr=rows.get(row, m.y**2 <= m.t**2))
    solve(m)
    assert m.dual[m.disc] == pytest.approx(-0.25, abs=1e-4)


@pytest.mark.parametrize("named", ["gurobi", "cplex", "ipopt"])
def test_a_named_solvers_chance_duals(named):
    solve(m := with_suffixes(small_model(SAMPLES, support("box"))))
    dual = m.dual[m.safe]
    solve(m, ddcc(named))
    assert report(m)["dual"].item() == m.dual[m.safe] == pytest.approx(dual, rel=1e-3)


@pytest.mark.parametrize("named", [None, "highs", "ipopt"])
@pytest.mark.parametrize("reformulated", [False, True])
def test_store_to_and_load_from(reformulated, named):
    def model():
        m = with_suffixes(supply())
        m.bent = DataDrivenChanceConstraint(expr=m.a[0] * m.x[1] <= 99, **PLUG_IN)
        return reformulate(m) if reformulated else m

    first, second, third = model(), model(), model()
    results = ddcc(named).solve(first)
    first.solutions.store_to(results)
    second.solutions.load_from(pickle.loads(pickle.dumps(results)))
    third.solutions.load_from(ddcc(named).solve(third, load_solutions=False))
    for m in (second, third):
        assert [m.x[1].value, m.dual[m.most]] == pytest.approx([8, -3], abs=1e-5)
    assert third.dual[third.cover] == pytest.approx(5)


@pytest.mark.parametrize("name", ["slack", "dual", "rc"])
@pytest.mark.parametrize("named", [None, "highs", "ipopt"])
def test_a_variable_may_have_a_suffixs_name(name, named):
    m = pyo.ConcreteModel()
    m.a = RandomVector(np.arange(99.0))
    m.add_component(name, reserve := pyo.Var())
    m.safe = DataDrivenChanceConstraint(expr=m.a[0] <= reserve, alpha=0.1)
    m.cost = pyo.Objective(expr=reserve)
    pyo.assert_optimal_termination(pyo.SolverFactory("ddcc").solve(m, solver=named))
    assert m.component(name).value == pytest.approx(89)


def test_the_suffixes_keyword():
    results = ddcc().solve(supply(), suffixes=["dual", "rc"], load_solutions=False)
    duals = [entry["Dual"] for entry in results.solution(0).constraint.values()]
    assert sorted(duals) == pytest.approx([-3, 0, 5])
    assert max(entry["Rc"] for entry in results.solution(0).variable.values()) == pytest.approx(4)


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


@pytest.mark.parametrize("named", [None, "clarabel", "highs", "ipopt", "scip", "cbc"])
def test_logfile_and_report_timing(named, tmp_path, capfd):
    solve(supply(), ddcc(named), logfile=tmp_path / "run.log", report_timing=True)
    name, printed = (named or "highs").lower(), capfd.readouterr().out
    assert name in (tmp_path / "run.log").read_text().lower()
    assert "seconds required for solver" in printed and name not in printed.lower()


@pytest.mark.parametrize("named", [None, "highs", "gurobi", "cbc"])
def test_warmstart(named):
    """Stopped at once, the search has nothing better than its start."""
    stop = {None: "mip_max_nodes=0", "highs": "mip_max_nodes=0", "gurobi": "SolutionLimit=1"}
    if named == "highs" and "warmstart" not in Highs().config:
        pytest.skip("this Pyomo cannot start HiGHS")
    solve(m := covering())
    results = ddcc(named).solve(m, warmstart=True, options_string=stop.get(named))
    assert results.problem.upper_bound == pytest.approx(covering_optimum())


@pytest.mark.parametrize(
    "give",
    [
        lambda s, m: s.solve(m, options={"mip_rel_gap": 0.5}),
        lambda s, m: s.solve(m, solver_options={"mip_rel_gap": 0.5}),
        lambda s, m: s.solve(m, options_string="mip_rel_gap=0.5 presolve=on"),
        lambda s, m: s.set_options({"mip_rel_gap": 0.5}) or s.solve(m),
        lambda s, m: s.set_options("mip_rel_gap=0.5") or s.solve(m),
        lambda s, m: s.solve(m, options={"mip_abs_gap": 200}),
    ],
)
def test_each_way_to_give_options(give):
    results = give(ddcc(), covering())
    assert pyo.check_optimal_termination(results)
    assert results.problem.lower_bound < covering_optimum() - 5


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("named", INTEGER)
def test_a_bound_is_true_at_a_loose_gap(named, sense):
    names = {"gurobi": "MIPGap", "cplex": "mip_tolerances_mipgap", "scip": "limits/gap"}
    names |= {"cbc": "ratioGap", "glpk": "mipgap"}
    m = covering(sense, constant=-100)
    problem = ddcc(named).solve(m, options={names.get(named, "mip_rel_gap"): 0.5}).problem
    bound, reached = sense * np.array([problem.lower_bound, problem.upper_bound][::sense])
    assert (
        bound
        <= covering_optimum() - 100
        <= reached + 1e-6
        == pytest.approx(sense * m.cost() + 1e-6)
    )
    assert bound < reached - 1 and (bound > 0 or named in ("cbc", "glpk"))


@pytest.mark.parametrize("conic", [False, True])
@pytest.mark.parametrize("constant", [-400, 0, 3000])
def test_the_default_gap_is_on_the_objective_as_written(constant, conic):
    m = covering(constant=constant)
    if conic:
        m.b = RandomVector(SAMPLES)
        m.idle = DataDrivenChanceConstraint(expr=m.b[0] * m.x[0] + m.b[1] * m.x[1] <= 9, **PLUG_IN)
    problem = ddcc().solve(m).problem
    assert m.cost() == problem.upper_bound == covering_optimum() + constant
    assert 0 <= problem.upper_bound - problem.lower_bound <= 1e-4 * problem.upper_bound + 1e-6


def test_the_linear_form_of_a_cone_gives_no_bound():
    problem = ddcc("highs").solve(small_model(SAMPLES, support("box"))).problem
    assert problem.upper_bound == np.inf and problem.lower_bound > 0


def test_highs_options_keep_their_meaning():
    m = covering()
    results = ddcc().solve(m, options={"time_limit": 0}, timelimit=60)
    assert results.solver.termination_condition == Condition.maxTimeLimit
    results = ddcc().solve(m, options={"mip_max_nodes": 1, "mip_heuristic_effort": 0})
    assert results.solver.termination_condition == Condition.maxIterations
    assert results.problem.lower_bound < covering_optimum() <= m.cost()
    m.x.fix()
    assert solve(m, options={"mip_rel_gap": 0.1}) == results.problem.upper_bound
    assert solve(small_model(SAMPLES, support("box")), options={"mip_rel_gap": 0.1}) > 0
    with pytest.raises(DDCCError, match="HiGHS refuses the option mip_rel_gap"):
        solve(m, options={"mip_rel_gap": "wide"})


@pytest.mark.parametrize("named, option", [("gurobi", "Cutoff"), (None, "objective_bound")])
@pytest.mark.parametrize("unit", [1e-7, 1])
def test_a_cutoff_is_in_the_users_units(unit, named, option):
    best = covering_optimum() * unit
    assert solve(covering(unit=unit), ddcc(named), options={option: 1.01 * best}) == pytest.approx(
        best
    )
    results = ddcc(named).solve(covering(unit=unit), options={option: 0.5 * best})
    assert results.solver.termination_condition not in (Condition.optimal, Condition.infeasible)


@pytest.mark.parametrize("named", [*INTEGER, "ipopt"])
@pytest.mark.parametrize("limit, condition", [(3, Condition.optimal), (1, Condition.infeasible)])
def test_a_row_without_variables(limit, condition, named):
    m = supply()
    m.sure = DataDrivenChanceConstraint(expr=m.a[0] <= limit, **PLUG_IN)
    assert ddcc(named).solve(m).solver.termination_condition == condition


def test_scip_outlives_a_long_log():
    """Its log of every node would fill a pipe that Python could not drain."""
    interface("scip_direct")
    script = (
        "from test_contract import *\n"
        "m = covering()\n"
        "m.odd = pyo.Constraint(range(4), rule=lambda m, i: "
        "sum((7 * j * j * (i + 1) + j) % 97 * m.x[j] for j in m.x) == 900)\n"
        "ddcc('scip').solve(m, timelimit=3, options={'display/freq': 1})\n"
    )
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    assert subprocess.run([sys.executable, "-c", script], env=env, timeout=90).returncode == 0


def test_what_cannot_be_cloned_is_left_in_peace(caplog):
    m = supply()
    m.keys_ = pyo.Set(initialize={(0, 1): 2}.keys())
    m.stream = (i for i in range(3))
    with caplog.at_level(logging.WARNING):
        assert solve(m, ddcc("highs")) == pytest.approx(48)
    assert not caplog.records


def test_the_pyomo_command(tmp_path):
    (tmp_path / "problem.py").write_text("from test_contract import supply\nmodel = supply()\n")
    command = ["pyomo", "solve", "--solver=ddcc", "--solver-suffix=dual", "problem.py"]
    command += ["--solver-options=presolve=off", "--save-results=out.json"]
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run(command, cwd=tmp_path, env=env, check=True)
    solution = json.loads((tmp_path / "out.json").read_text())["Solution"][1]
    assert solution["Objective"]["cost"]["Value"] == pytest.approx(48)
    assert solution["Constraint"]["most"]["Dual"] == pytest.approx(-3)
