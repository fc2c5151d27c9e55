"""Reformulated rows follow the parameters and named expressions that they were written from."""

import cvxpy as cp
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import DataDrivenChanceConstraint, DDCCError
from tests.helpers import GAIN, PLUG_IN, interface, reformulate, small_model, solve, support
from tests.models.cover import COVER, SAMPLES, cover_model
from tests.reference import worst_plausible


@pytest.mark.parametrize("name", ["ddcc", "ipopt", "gurobi_direct", "appsi_highs", "highs"])
def test_coefficients_changed_between_solves(name):
    m = small_model(SAMPLES, support("box"))
    m.del_component(m.safe)
    m.x[0].setlb(0)
    m.p, m.risk = pyo.Param(initialize=1, mutable=True), pyo.Param(initialize=0.2, mutable=True)
    m.held = pyo.Var(initialize=0.3, bounds=(-1, 1))
    m.held.fix()
    m.e = pyo.Expression(expr=m.x[2])
    body = m.a[0] * m.p * m.x[0] + m.a[1] * (m.x[1] + m.held) + m.a[2] * m.e
    m.safe = DataDrivenChanceConstraint(expr=body <= 2, alpha=m.risk)
    reformulate(m, form="linear" if "highs" in name else "quadratic", tolerance=1e-6)
    solver = interface(name)
    x, held = cp.Variable(3), cp.Variable()
    for edit, g, alpha in [
        (lambda: None, [x[0], x[1] + 0.3, x[2]], 0.2),
        (lambda: m.p.set_value(-0.5), [-0.5 * x[0], x[1] + 0.3, x[2]], 0.2),
        (lambda: m.held.fix(-0.2), [-0.5 * x[0], x[1] - 0.2, x[2]], 0.2),
        (
            lambda: m.e.set_value(m.x[0] - 2 * m.x[2]),
            [-0.5 * x[0], x[1] - 0.2, x[0] - 2 * x[2]],
            0.2,
        ),
        (lambda: m.risk.set_value(0.3), [-0.5 * x[0], x[1] - 0.2, x[0] - 2 * x[2]], 0.3),
        (m.held.unfix, [-0.5 * x[0], x[1] + held, x[0] - 2 * x[2]], 0.3),
    ]:
        edit()
        limits = [
            worst_plausible("covariance", SAMPLES, cp.hstack(g), alpha, "box") <= 2,
            x[0] >= 0,
            cp.abs(held) <= 1,
        ]
        assert solve(m, solver) == pytest.approx(
            cp.Problem(cp.Maximize(GAIN @ x), limits).solve(), rel=1e-5
        )


def test_a_named_expression_with_random_entries_may_change():
    m = cover_model()
    m.demand = pyo.Expression(expr=m.a[0])
    m.cover = DataDrivenChanceConstraint(expr=m.demand <= m.x[0], **PLUG_IN)
    solver = pyo.SolverFactory("ddcc")
    assert solve(m, solver, "linear") == pytest.approx(COVER[0] - 20)
    m.demand.set_value(m.a[2])
    assert solve(m, solver) == pytest.approx(COVER[2] - 20)
    with pytest.raises(DDCCError, match="'demand' has changed.*reformulate"):
        solve(m, "appsi_highs")
    assert solve(m, "appsi_highs", "linear") == pytest.approx(COVER[2] - 20)
