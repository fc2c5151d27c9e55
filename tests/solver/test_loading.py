"""Values and suffixes are loaded as Pyomo's contract says, on every route."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import DataDrivenChanceConstraint, RandomVector, report
from tests.helpers import PLUG_IN, reformulate, small_model, solve, support
from tests.models.supply import NOISE, SAMPLES, ddcc, supply, with_suffixes

WITH_DUALS = [None, "clarabel", "highs", "gurobi", "cplex", "scip", "cbc", "glpk"]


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
