"""The terms of an expression are read however it is written, and however deep it is."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import DataDrivenChanceConstraint, RandomVector, calibrate
from tests.helpers import solve
from tests.models.disc import GAUSSIAN, WHITE, Z


@pytest.mark.parametrize("named", [None, "highs"])
def test_what_pyomo_takes_for_linear_is_linear(named):
    m = pyo.ConcreteModel()
    m.a, m.x, m.p = RandomVector(WHITE), pyo.Var(bounds=(1, 9)), pyo.Param(mutable=True, default=0)
    choice = pyo.Expr_if(m.p >= 1, 2 * m.x + m.a[0], m.x + 2 * m.a[1])
    m.safe = DataDrivenChanceConstraint(expr=choice <= 8, **GAUSSIAN)
    m.row = pyo.Constraint(expr=m.x + m.p * pyo.log(m.x) - m.x**2 * m.p <= 7)
    m.gain = pyo.Objective(expr=pyo.Expr_if(m.p >= 1, 3, 1) * m.x, sense=pyo.maximize)
    solver = pyo.SolverFactory("ddcc", solver=named)
    assert "highs" in solver.solve(m).solver.message.lower()
    assert m.gain() == pytest.approx(8 - 2 * Z)
    if named is None:
        m.p = 1
        assert "ipopt" in solver.solve(m).solver.message
        assert m.gain() == pytest.approx(1.5 * (8 - Z))


@pytest.mark.parametrize("method", ["auto", "support_free", "saa", "calibrate"])
@pytest.mark.parametrize("route", ["declared", "reformulated"])
def test_a_coefficient_may_be_a_long_chain_of_expressions(method, route):
    def build(is_chain):
        m = pyo.ConcreteModel()
        m.a, m.x = RandomVector(np.random.default_rng(0).normal(size=99)), pyo.Var(bounds=(0, 99))
        m.left = pyo.Expression(range(1200), rule=lambda m, t: 0.999 * m.left[t - 1] if t else m.x)
        left = m.left[1199] if is_chain else 0.999**1199 * m.x
        declared = "auto" if method == "calibrate" else method
        m.c = DataDrivenChanceConstraint(expr=m.a[0] * left <= 1, alpha=0.2, method=declared)
        m.cost = pyo.Objective(expr=-m.x)
        return m

    m, solver = build(True), pyo.SolverFactory("ddcc")
    if route == "reformulated":
        pyo.TransformationFactory("ddcc.reformulate").apply_to(m)
    if method == "calibrate":
        found, expected = (
            calibrate(x, solver, progress=False).objective for x in (m, build(False))
        )
    else:
        found, expected = solve(m, solver), solve(build(False))
    assert found == pytest.approx(expected, rel=1e-4)
