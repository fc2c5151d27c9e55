"""Badly scaled models reach the optimum that is known by hand."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import DataDrivenChanceConstraint
from tests.helpers import solve
from tests.models.disc import GAUSSIAN, Z, disc_model


@pytest.mark.parametrize("as_row", [False, True])
@pytest.mark.parametrize("big", [1e7, 1e9, 1e15, 1e20, 1e30])
def test_idle_limits(big, as_row):
    m = disc_model(None if as_row else big)
    m.y = pyo.Var(bounds=(None, None) if as_row else (-big, big))
    m.idle = pyo.Constraint(expr=(-big, m.y + m.x[0], big) if as_row else m.y <= 50)
    m.cost.expr += (m.y - 3) ** 2
    assert solve(m) == pytest.approx(-np.sqrt(2) / Z)


@pytest.mark.parametrize("big, condition", [(1e19, "optimal"), (1e20, "unbounded")])
@pytest.mark.parametrize("where", ["bound", "row", "parameter", "chance"])
def test_limits_from_1e20_on_are_infinite(where, big, condition):
    m = disc_model()
    m.y, m.big = pyo.Var(), pyo.Param(initialize=1.0, mutable=True)
    m.cost.expr = -m.y
    if where == "bound":
        m.y.setub(m.big)
    elif where == "chance":
        m.cap = DataDrivenChanceConstraint(expr=m.y + m.a[0] <= m.big, **GAUSSIAN)
    else:
        m.cap = pyo.Constraint(expr=m.y <= (big if where == "row" else m.big))
    solver = pyo.SolverFactory("ddcc")
    solver.solve(m)
    m.big = big
    assert solver.solve(m).solver.termination_condition == condition


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("penalty", [1e3, 1e9, 1e12])
def test_penalty_costs(penalty, integer):
    m = disc_model()
    m.slack = pyo.Var(bounds=(0, None))
    m.n = pyo.Var(bounds=(0, 9), domain=pyo.Integers if integer else pyo.Reals)
    m.need = pyo.Constraint(expr=m.n + m.slack >= 2.5)
    m.cost.expr += m.n + penalty * m.slack
    assert solve(m) == pytest.approx((3 if integer else 2.5) - np.sqrt(2) / Z, rel=1e-6)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
@pytest.mark.parametrize("target", [0, 1e3, 1e6])
def test_tracking(target, domain):
    m = disc_model()
    m.y = pyo.Var([0, 1], domain=domain)
    m.cost.expr = (m.y[0] - target - 0.3) ** 2 + (m.y[0] - m.y[1] - 2) ** 2
    results = pyo.SolverFactory("ddcc").solve(m)
    optimum = 0.09 if domain is pyo.Integers else 0
    assert pyo.check_optimal_termination(results)
    assert [m.cost(), results.problem.upper_bound] == pytest.approx([optimum] * 2, abs=1e-8)
    assert optimum - 1e-4 <= results.problem.lower_bound <= optimum + 1e-9


def test_a_disc_far_from_the_origin():
    m = disc_model()
    m.y = pyo.Var([0, 1])
    m.disc = pyo.Constraint(expr=(m.y[0] - 1e7) ** 2 + (m.y[0] + m.y[1]) ** 2 / 4 <= 1)
    m.cost.expr = 1e7 - m.y[0]
    assert solve(m) == pytest.approx(-1, abs=1e-5)


def test_a_kept_solver_follows_costs_that_shrink():
    m, solver = disc_model(), pyo.SolverFactory("ddcc")
    m.weight = pyo.Param(initialize=1.0, mutable=True)
    m.cost.expr *= m.weight
    for weight in (1, 1e-9, 1e9):
        m.weight = weight
        assert solve(m, solver) / weight == pytest.approx(-np.sqrt(2) / Z)
