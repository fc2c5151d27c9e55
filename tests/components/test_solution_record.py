"""The record of a solution does not get in the way of editing and cloning a model."""

import gc

import numpy as np
import pyomo.environ as pyo

from pyomo_ddcc import DataDrivenChanceConstraint, RandomVector
from tests.helpers import solve


def test_a_model_clones_after_parts_of_its_solution_were_deleted(caplog):
    m = pyo.ConcreteModel()
    m.a, m.x = RandomVector(np.random.default_rng(0).normal(size=200)), pyo.Var()
    m.n = pyo.Var(range(2), domain=pyo.Binary)
    m.c = DataDrivenChanceConstraint([0], expr=m.a[0] <= m.x + m.n[0], alpha=0.1, method="scenario")
    m.cost = pyo.Objective(expr=m.x + m.n[1])
    solve(m)
    m.cost.expr = m.x
    for name in ("c", "n"):
        m.del_component(name)
    gc.collect()
    assert m.clone().x.value == m.x.value and "Unable to clone" not in caplog.text
