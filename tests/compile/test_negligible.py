"""Coefficients that are only round-off do not change the answer."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import DataDrivenChanceConstraint, RandomVector
from tests.helpers import solve
from tests.models.disc import GAUSSIAN, WHITE, Z, disc_model


@pytest.mark.parametrize("solver", ["ddcc", "clarabel"])
@pytest.mark.parametrize("tiny", [1e-17, 1e-13, -1e-30])
def test_round_off_entries(tiny, solver):
    m = pyo.ConcreteModel()
    m.a, m.p = RandomVector(WHITE), pyo.Var(range(3), bounds=(0, 60))
    flows = np.array([[tiny, tiny, 0.5], [tiny, 0.4, tiny], [tiny, tiny, 0.1]])
    m.line = DataDrivenChanceConstraint(
        range(3), rule=lambda m, k: flows[k] @ m.p + m.a[0] <= 10 + Z, **GAUSSIAN
    )
    m.demand = pyo.Constraint(expr=sum(m.p.values()) == 100)
    m.cost = pyo.Objective(expr=m.p[0] + 2 * m.p[1] + 3 * m.p[2])
    assert solve(m, pyo.SolverFactory("ddcc", solver=solver)) == pytest.approx(60 + 50 + 45)


def test_round_off_that_is_all_a_fixed_variable_leaves_of_a_row():
    m = disc_model(9)
    m.held = pyo.Var(initialize=0.1)
    m.held.fix()
    m.row = pyo.Constraint(expr=3 * m.held + 1e-17 * m.x[0] == 0.3)
    assert solve(m) == pytest.approx(-np.sqrt(2) / Z)
