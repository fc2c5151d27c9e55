"""Arithmetic between a random vector and arrays or labelled tables."""

import operator

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import DataDrivenChanceConstraint, DDCCError, RandomVector
from tests.helpers import solve

S = pd.DataFrame(np.random.default_rng(1).normal([1, 5, 20], 1, (99, 3)), columns=list("nse"))
C = pd.Series({"e": 1.0, "n": 2, "s": -3})
A = pd.DataFrame([C, C**2], ["u", "v"])


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.a = RandomVector(S)
    return m


@pytest.mark.parametrize(
    "product",
    [
        lambda a: (A[S.columns].to_numpy() @ a)[0],
        lambda a: list(C[S.columns]) @ a,
        lambda a: a @ C,
        lambda a: (a @ A.T)["u"],
        lambda a: sum(C * a),
        lambda a: (a * A).loc["u"].sum(),
    ],
)
def test_products(m, product):
    assert pyo.value(product(m.a.mean)) == pytest.approx(C @ S.mean())
    m.r = pyo.Var()
    m.c = DataDrivenChanceConstraint(expr=product(m.a) <= m.r, alpha=0.1)
    m.cost = pyo.Objective(expr=m.r)
    assert solve(m) == pytest.approx(np.sort(S @ C)[89])


@pytest.mark.parametrize("action", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_a_series_is_matched_by_label(m, action):
    for order in (1, -1):
        found = action(*(m.a.mean, C)[::order]).map(pyo.value)
        assert found.to_dict() == pytest.approx(action(*(S.mean(), C)[::order]).to_dict())


@pytest.mark.parametrize("product", [lambda a: C @ a, lambda a: A @ a, lambda a: a @ C[:2]])
def test_labels_are_never_dropped_in_silence(m, product):
    with pytest.raises(DDCCError, match="labels"):
        product(m.a)
