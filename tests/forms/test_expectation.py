"""`expectation` is the mean over the samples, in an objective or a constraint."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import RandomVector, expectation, simulate
from tests.helpers import ROUTES, solve
from tests.models.two_units import errors, two_units, two_units_by_cvxpy


@pytest.mark.parametrize(("solver", "form"), [("ddcc", None), *ROUTES[:1], ROUTES[3], ROUTES[7]])
def test_an_expected_quadratic_cost(solver, form):
    def cost(first, second, a):
        return 0.02 * first**2 + 0.05 * (second - a[..., 0]) ** 2 + 3 * second

    m = two_units()
    total = 0.02 * m.p[0] * m.p[0] + (m.p[1] - m.a["north"]) ** 2 / 20 + 3 * m.p[1]
    m.cost.expr = expectation(total)
    samples = errors()
    for form_now in (form, None):
        found = solve(m, solver, form_now)
        assert found == pytest.approx(two_units_by_cvxpy(samples, cost=cost), rel=1e-5)
        assert found == pytest.approx(simulate(total, samples).mean().item(), rel=1e-10)
        m.a.update(errors(2) * 1.5)
        samples = pd.concat([samples, errors(2) * 1.5])


def test_a_limit_on_a_variance_is_a_convex_constraint():
    m = two_units(demand=110)
    m.steady = pyo.Constraint(expr=expectation((m.p[1] - expectation(m.p[1])) ** 2) <= 16)
    cost = solve(m)
    assert simulate(m.p[1], errors()).var(ddof=0).item() == pytest.approx(16, rel=1e-4)
    pyo.SolverFactory("ddcc").solve(m, solver="ipopt")
    assert pyo.value(m.cost) == pytest.approx(cost, rel=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_expectation_is_the_mean_of_what_numpy_finds(seed):
    rng = np.random.default_rng(seed)
    table, groups = rng.normal(3, 2, (40, 3)), rng.integers(2, size=40)
    m = pyo.ConcreteModel()
    m.a, m.x = RandomVector(table, groups=groups), pyo.Var(initialize=1.5)

    def random_term(degree, depth):
        """As an expression, and on each sample."""
        choice = rng.integers(5) if depth else -1
        if choice < 0:
            k = int(rng.integers(3))
            return (m.a[k], table[:, k]) if degree else (pyo.exp(m.x), np.exp(1.5))
        own = degree if choice < 2 else 0 if choice == 2 else degree // 2
        (a, u), (b, v) = random_term(own, depth - 1), random_term(degree - own, depth - 1)
        if choice < 2:
            return (a - b, u - v) if choice else (-a / m.x + 2, -u / 1.5 + 2)
        return (b**2, v**2) if choice == 4 and degree == 2 else (a * b, u * v)

    expression, values = random_term(2, 4)
    expression, values = expression + m.a[0], values + table[:, 0]
    mean = expectation(expression)
    assert simulate(expression, table)["value"].to_numpy() == pytest.approx(values)
    assert pyo.value(mean) == pytest.approx(values.mean())
    m.a.expect(group=1)
    assert pyo.value(mean) == pytest.approx(values[groups == 1].mean())
