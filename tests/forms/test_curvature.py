"""Coefficients may be nonlinear in the decisions."""

import warnings

import cvxpy as cp
import pyomo.environ as pyo
import pytest

from benchmarks.random_models.formulas import deviation
from pyomo_ddcc import Box, DataDrivenChanceConstraint, RandomVector, report
from tests.helpers import PLUG_IN, interface, solve
from tests.models.cover import SAMPLES


def nonlinear_model(samples, box):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0.1, 5), initialize=1)
    m.a = RandomVector(samples, box)
    m.safe = DataDrivenChanceConstraint(
        expr=m.a[0] * m.x[0] ** 2 + m.a[1] * pyo.log(m.x[1]) <= 4 - m.x[1], **PLUG_IN
    )
    m.gain = pyo.Objective(expr=3 * m.x[0] + m.x[1], sense=pyo.maximize)
    return m


@pytest.mark.parametrize(
    "solver, form", [("ddcc", None), ("ipopt", "quadratic"), ("ipopt", "conic")]
)
@pytest.mark.parametrize("signs_known", [True, False])
def test_nonlinear_coefficients(signs_known, solver, form):
    samples = SAMPLES[:, :2] + [2, -2]
    m = nonlinear_model(samples, Box([1, -4], [4, -1]) if signs_known else None)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        optimum = solve(m, solver, form)
    assert any("not convex" in str(w.message) for w in caught) != signs_known
    x, g = cp.Variable(2), cp.Variable(2)
    limit = samples.mean(axis=0) @ g + 2 * deviation(samples, g) <= 4 - x[1]
    limits = [limit, g[0] >= x[0] ** 2, g[1] <= cp.log(x[1]), x >= 0.1, x <= 5]
    assert optimum == pytest.approx(
        cp.Problem(cp.Maximize(3 * x[0] + x[1]), limits).solve(), rel=1e-5
    )
    assert not report(m)["violated"].any()


def test_nonlinear_and_integer_goes_to_scip():
    interface("scip_direct")
    m = nonlinear_model(SAMPLES[:, :2] + [2, -2], Box([1, -4], [4, -1]))
    m.x[1].domain = pyo.Integers
    optimum = solve(m)
    by_value = []
    for level in range(1, 6):
        m.x[1].fix(level)
        by_value.append(solve(m))
    assert optimum == pytest.approx(max(by_value), rel=1e-5)
