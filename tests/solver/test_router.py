"""Every route gives the same decision, and a model goes only down a route that can take it."""

import pyomo.environ as pyo
import pytest
from pyomo.opt import TerminationCondition

from pyomo_ddcc import Box, DataDrivenChanceConstraint, DDCCError, RandomVector, evaluate, report
from tests.helpers import ALL_ROUTES, GAIN, LOWER, UPPER, small_model, solve, support, values
from tests.models.routes import NAMED, SAMPLES, solve_by
from tests.reference import small_optimum


@pytest.mark.parametrize("solver, form", ALL_ROUTES + NAMED)
@pytest.mark.parametrize("scale", [1e-6, 1, 1e3])
def test_scaled_data_give_the_same_decision(scale, solver, form):
    optimum, x = small_optimum("covariance", SAMPLES, kind="box")
    m = small_model(SAMPLES * scale, Box(LOWER * scale, UPPER * scale), rhs=2 * scale)
    linear = form in ("linear", "highs")
    assert solve_by(m, solver, form) == pytest.approx(optimum, rel=1e-3 if linear else 1e-4)
    assert values(m.x) == pytest.approx(x, abs=2e-2 if linear else 2e-3)
    assert not report(m)["violated"].any()


@pytest.mark.parametrize("solver, form", ALL_ROUTES + NAMED)
@pytest.mark.parametrize("scale", [1e-6, 1, 1e3])
@pytest.mark.parametrize("only_point", [True, False])
def test_optimum_at_the_apex(only_point, scale, solver, form):
    """Either x = 0 alone is feasible, or cover costs more than any exposure earns."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(-5, 5))
    m.cover = pyo.Var(bounds=(0, 0 if only_point else None))
    m.a = RandomVector(SAMPLES * scale, Box(LOWER * scale, UPPER * scale))
    m.safe = DataDrivenChanceConstraint(
        expr=sum(m.a[k] * m.x[k] for k in m.x) <= scale * m.cover, alpha=0.2
    )
    m.gain = pyo.Objective(
        expr=1 + sum(GAIN[k] * m.x[k] for k in m.x) - 5 * m.cover, sense=pyo.maximize
    )
    assert solve_by(m, solver, form) == pytest.approx(1, rel=1e-4)
    assert values(m.x) == pytest.approx(0, abs=1e-4)
    assert not report(m)["violated"].any()
    assert evaluate(m, SAMPLES * scale)["violation"].item() == 0


@pytest.mark.parametrize("solver, form", [("ddcc", None), *NAMED])
def test_tiny_objectives_are_scaled(solver, form):
    m = small_model(SAMPLES, support("box"))
    m.gain.expr = 1e-9 * m.gain.expr
    assert solve_by(m, solver, form) == pytest.approx(
        1e-9 * small_optimum("covariance", SAMPLES, kind="box")[0], rel=1e-3, abs=0
    )


def test_a_named_solvers_wrong_point_is_refused():
    m = small_model(SAMPLES, support("box"))
    sloppy = {"bound_relax_factor": 0.1, "constr_viol_tol": 0.1}
    results = pyo.SolverFactory("ddcc").solve(m, solver="ipopt", options=sloppy)
    assert results.solver.termination_condition == TerminationCondition.error
    assert "violates 'safe'" in results.solver.message and m.x[0].value is None


def test_convex_quadratic_constraints_stay_with_clarabel():
    m = small_model(SAMPLES, support("box"))
    m.ball = pyo.Constraint(expr=(m.x[0] - m.x[2]) ** 2 + m.x[1] ** 2 <= 0.2 + 0.1 * m.x[0])
    assert "Clarabel" in pyo.SolverFactory("ddcc").solve(m).solver.message
    assert pyo.value(m.gain) == pytest.approx(solve(m, "ipopt", "conic"), rel=1e-6)
    m.ball.set_value(m.x[0] * m.x[1] >= -0.01)
    assert "ipopt" in pyo.SolverFactory("ddcc").solve(m).solver.message


def test_components_that_it_cannot_take_are_refused():
    m = small_model(SAMPLES, support("box"))
    m.z = pyo.Var(range(2), bounds=(0, 1))
    m.one = pyo.SOSConstraint(var=m.z, sos=1)
    with pytest.raises(DDCCError, match="'one', a SOSConstraint"):
        solve(m)
