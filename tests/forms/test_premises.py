"""Emitted rows follow a later change, or are refused. Another solver is the judge."""

import itertools
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

from pyomo_ddcc import (
    Box,
    DataDrivenChanceConstraint,
    DDCCError,
    Ledger,
    RandomVector,
    calibrate,
    compare,
    report,
)
from tests.helpers import reformulate, solve

Z = np.random.default_rng(0).uniform(-1, 1, (300, 2))


def modes(method="gaussian", is_constant=False):
    """Running safely earns x, and the other mode 9. At first the safe one is the better."""
    m = pyo.ConcreteModel()
    m.a = RandomVector(Z, Box(-50, 50), window=300, groups=Z[:, 0] > -2)
    m.x, m.wear = pyo.Var(bounds=(0, 10)), pyo.Param(initialize=1, mutable=True)
    m.extra, m.risk = pyo.Var(initialize=0, bounds=(0, 99)), pyo.Param(initialize=0.2, mutable=True)
    m.extra.fix()
    m.load_ = pyo.Expression(expr=m.x / 10)
    m.safe, m.other = Disjunct(), Disjunct()
    term = m.a[0] * m.wear * (10 if is_constant else m.x) + m.a[1]
    m.safe.c = DataDrivenChanceConstraint(
        expr=term + m.extra + m.load_ <= 8, alpha=m.risk, method=method
    )
    m.choice = Disjunction(expr=[m.safe, m.other])
    m.gain = pyo.Objective(expr=m.x - m.other.binary_indicator_var, sense=pyo.maximize)
    return m


CHANGES = {
    "samples": lambda m: m.a.update(6 * Z, True),
    "group": lambda m: (m.a.update(6 * Z[:150], "wild"), m.a.expect(group="wild")),
    "within": lambda m: (m.a.update(6 * Z, True), m.a.expect(within=Box(-0.6, 0.6))),
    "parameter": lambda m: m.wear.set_value(7),
    "alpha": lambda m: m.risk.set_value(0.02),
    "bound": lambda m: m.x.setub(500),
    "fixed value": lambda m: m.extra.fix(60),
    "named expression": lambda m: m.load_.set_value(9 * m.x),
    "method": lambda m: setattr(m.safe.c, "method", "robust"),
    "deactivated": lambda m: (m.wear.set_value(7), m.safe.c.deactivate()),
    "deleted": lambda m: (m.wear.set_value(7), m.safe.del_component("c")),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(
    ("relaxation", "method", "is_constant", "is_late"),
    [
        ("gdp.bigm", "gaussian", False, True),
        ("gdp.hull", "cvar", False, True),
        ("gdp.bigm", "quantile", True, True),
        ("gdp.hull", "gaussian", False, False),
    ],
)
def test_a_disjuncts_rows_follow_any_change(relaxation, method, is_constant, is_late, change):
    fresh, m = modes(method, is_constant), reformulate(modes(method, is_constant), form="linear")
    steps = [CHANGES[change], pyo.TransformationFactory(relaxation).apply_to]
    for step in steps[::-1] if is_late else steps:
        step(m)
    CHANGES[change](fresh)
    expected = solve(fresh)
    assert solve(m) == pytest.approx(expected, rel=1e-3)
    if change != "named expression" or not is_constant:  # a quantile refuses, to be safe
        assert solve(m, "appsi_highs") == pytest.approx(expected, rel=1e-3)


def test_the_unchosen_disjunct_asks_nothing_by_enumeration():
    m = reformulate(modes())
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    assert solve(m) == pytest.approx(10)
    m.a.update(6 * Z, True)
    for each in (m, m.clone(), pickle.loads(pickle.dumps(m))):
        assert solve(each, "gurobi_direct") == pytest.approx(9, rel=1e-4)


def test_the_analyses_replace_the_method_after_big_m():
    m, fresh = reformulate(modes()), modes()
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    found, expected = (compare(each, ["robust", "cvar"])["objective"] for each in (m, fresh))
    assert found.tolist() == pytest.approx(expected.tolist()) and found["robust"] == pytest.approx(
        9
    )
    assert calibrate(m, progress=False).objective == pytest.approx(
        calibrate(fresh, progress=False).objective, rel=1e-3
    )


def test_a_bound_that_is_taken_away_is_named():
    m = reformulate(modes(), form="linear")
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    m.x.setub(None)
    for solver in ("ddcc", "appsi_highs"):
        with pytest.raises(DDCCError, match="Give bounds to 'x'"):
            solve(m, solver)


def test_a_big_m_of_the_users_is_in_their_units_and_is_refused_after_an_update():
    m = modes()
    m.x.setub(None)
    m.most, m.wear = pyo.Constraint(expr=m.x <= 10), 4
    pyo.TransformationFactory("gdp.bigm").apply_to(reformulate(m, form="linear"), bigM=20)
    assert solve(m, "appsi_highs") == pytest.approx(9) == solve(m)
    m.a.update(6 * Z, True)
    for solver in ("ddcc", "appsi_highs"):
        with pytest.raises(DDCCError, match="no longer follow the samples"):
            solve(m, solver)


def test_an_ordinary_row_that_outgrows_its_big_m_is_refused():
    m = modes()
    m.safe.average = pyo.Constraint(expr=m.x + m.a.mean[0] <= 5)
    pyo.TransformationFactory("gdp.bigm").apply_to(reformulate(m))
    assert solve(m) == pytest.approx(9)
    m.a.update(Z + 3, True)
    with pytest.raises(DDCCError, match="'safe.average'.*outgrown"):
        solve(m)


@pytest.mark.parametrize("is_in_disjunct", [False, True])
def test_a_box_below_the_centre_lowers_the_row(is_in_disjunct):
    m = pyo.ConcreteModel()
    m.a, m.x = RandomVector(40 + 30 * Z, Box(0, 80)), pyo.Var(bounds=(0, 10))
    m.on = Disjunct() if is_in_disjunct else pyo.Block()
    m.on.c = DataDrivenChanceConstraint(expr=m.a[0] * m.x <= 60, alpha=0.1, method="robust")
    if is_in_disjunct:
        m.off = Disjunct()
        m.off.c, m.choice = pyo.Constraint(expr=m.x <= 1), Disjunction(expr=[m.on, m.off])
    m.gain = pyo.Objective(expr=m.x, sense=pyo.maximize)
    m.a.expect(within=Box(0, 15))
    assert solve(m) == pytest.approx(4)


def test_an_infeasible_disjunction_is_called_so_and_a_ledger_gives_up_margin():
    m = modes("quantile", is_constant=True)
    m.other.deactivate()
    m.wear = 30
    results = pyo.SolverFactory("ddcc").solve(m).solver
    assert str(results.termination_condition) == "infeasible" and "'safe.c by" in results.message
    pyo.assert_optimal_termination(Ledger(m).solve())
    assert "safest that was feasible" in report(m)["guarantee"].item()


def test_a_disjunct_that_is_solved_alone_holds():
    m = modes()
    m.wear, m.safe.gain = 7, pyo.Objective(expr=m.x, sense=pyo.maximize)
    own = solve(m.safe)
    assert own < 5
    pyo.SolverFactory("ddcc").solve(m.safe, solver="gurobi")
    assert m.x.value == pytest.approx(own, rel=1e-4)


def test_a_named_coefficient_that_gains_variables_is_refused_where_they_are_counted():
    m = pyo.ConcreteModel()
    m.a, m.x = RandomVector(np.tile(Z, 2) ** [1, 1, 2, 3]), pyo.Var(range(3), bounds=(0, 9))
    m.g = pyo.Expression(range(4), rule=lambda m, k: (k + 1) * m.x[0])
    m.c = DataDrivenChanceConstraint(expr=m.a @ m.g <= 9, alpha=0.2, method="support_free")
    m.gain = pyo.Objective(expr=sum(m.x.values()), sense=pyo.maximize)
    reformulate(m)
    m.g[1] = 5 * m.x[0]
    assert solve(m, "gurobi_direct") == pytest.approx(solve(m), rel=1e-4)
    m.g[1], m.g[2] = m.x[1], m.x[2]
    with pytest.raises(DDCCError, match=r"'g\[1\]' has changed"):
        solve(m, "gurobi_direct")
    assert solve(reformulate(m), "gurobi_direct") == pytest.approx(solve(m), rel=1e-4)


def test_a_coefficient_whose_curvature_turns_is_refused():
    m = pyo.ConcreteModel()
    m.a, m.x = RandomVector(Z + 1, Box(0, 2)), pyo.Var(bounds=(0, 9), initialize=1)
    m.p = pyo.Param(initialize=1, mutable=True)
    m.c = DataDrivenChanceConstraint(expr=m.a[0] * m.p * m.x**2 <= 8, alpha=0.2, method="robust")
    m.gain = pyo.Objective(expr=m.x, sense=pyo.maximize)
    assert solve(reformulate(m), "ipopt") == pytest.approx(2)
    m.p = -1
    with pytest.raises(DDCCError, match="curvature"):
        solve(m, "ipopt")


def test_nested_disjuncts_agree_with_enumeration():
    def build(chosen=None):
        m = pyo.ConcreteModel()
        m.a, m.x = RandomVector(Z), pyo.Var(bounds=(0, 20))
        part = Disjunct if chosen is None else pyo.Block
        m.outer = part(range(2))
        for i in range(2):
            m.outer[i].inner = part(range(2))
            for j in range(2):
                if chosen in (None, (i, j)):
                    m.outer[i].inner[j].c = DataDrivenChanceConstraint(
                        expr=(m.a[i] + 0.3 * m.a[1 - i]) * m.x <= 2 + j + i / 3, alpha=0.1
                    )
            if chosen is None:
                m.outer[i].choice = Disjunction(expr=list(m.outer[i].inner.values()))
        if chosen is None:
            m.choice = Disjunction(expr=list(m.outer.values()))
        m.gain = pyo.Objective(expr=m.x, sense=pyo.maximize)
        return m

    best = max(solve(build(pair)) for pair in itertools.product(range(2), repeat=2))
    assert solve(build()) == pytest.approx(best, rel=1e-4)
    for name in ("gdp.bigm", "gdp.hull"):
        m = pyo.TransformationFactory(name).create_using(reformulate(build()))
        assert solve(m, "gurobi_direct") == pytest.approx(best, rel=1e-4)
