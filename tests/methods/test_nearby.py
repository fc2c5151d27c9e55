"""Wasserstein and Prohorov against CVXPY, and the size limit on methods with a row a sample."""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import DataDrivenChanceConstraint, DDCCError, RandomVector, methods
from tests.helpers import GAIN, draw, reformulate, small_model, solve

SAMPLES = draw(np.random.default_rng(5), 43)


def by_cvxpy(kind, radius=0.05, alpha=0.2):
    x, t = cp.Variable(3), cp.Variable()
    g = x + np.array([0, 0.3, 0])
    if kind is methods.Prohorov:
        level = cp.max(SAMPLES @ g) + radius * cp.norm(g)
    else:
        level = t + (cp.mean(cp.pos(SAMPLES @ g - t)) + radius * cp.norm(g)) / alpha
    return cp.Problem(cp.Maximize(GAIN @ x), [level <= 2, cp.abs(x) <= 5]).solve(cp.CLARABEL)


@pytest.mark.parametrize("kind", [methods.Wasserstein, methods.Prohorov])
@pytest.mark.parametrize(
    "solver, form",
    [("ddcc", None), ("ddcc", "quadratic"), ("ipopt", "conic"), ("appsi_highs", "linear")],
)
def test_it_agrees_with_cvxpy(kind, solver, form):
    m = small_model(SAMPLES, method=kind(0.05))
    assert solve(m, solver, form) == pytest.approx(by_cvxpy(kind), rel=1e-4)


def test_prohorov_pays_its_radius_out_of_alpha():
    with pytest.raises(DDCCError, match="at least 59 samples"):  # 3 decisions at 0.2 - 0.15
        solve(small_model(SAMPLES, method=methods.Prohorov(0.15)))
    with pytest.raises(DDCCError, match="not below alpha"):
        solve(small_model(SAMPLES, method=methods.Prohorov(0.2)))


@pytest.mark.parametrize("method", [methods.Wasserstein(0.01), methods.Prohorov(0.01), "saa"])
@pytest.mark.parametrize("action", [solve, reformulate])
def test_too_large_a_model_is_refused_before_it_is_built(method, action, rng):
    m = pyo.ConcreteModel()
    m.a, m.x = RandomVector(rng.normal(size=(60_000, 3))), pyo.Var(range(3), bounds=(0, 1))
    m.c = DataDrivenChanceConstraint(
        range(700), rule=lambda m, i: m.a @ m.x <= 1 + i, alpha=0.1, method=method
    )
    m.cost = pyo.Objective(expr=-m.x[0])
    with pytest.raises(DDCCError, match="nonzeros"):
        action(m)
    assert m.nvariables() == 3
