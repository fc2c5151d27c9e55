"""A linear and an integer model with known optima, for the tests of Pyomo's solver contract."""

from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_ddcc import DataDrivenChanceConstraint, RandomVector
from tests.helpers import PLUG_IN, draw

SAMPLES = draw(np.random.default_rng(7))
NOISE = np.array([-1.0, 1.0] * 200)  # PLUG_IN gives it a margin of 2
INTEGER = [None, "highs", "gurobi", "cplex", "scip", "cbc", "glpk"]


def ddcc(named=None, **keywords):
    solver = pyo.SolverFactory("ddcc", solver=named, **keywords)
    if not solver.available(exception_flag=False):
        pytest.skip(f"{named} is not installed")
    return solver


def supply(sense=pyo.minimize, block=None):
    """Cover 12 at prices 2, 5 and 9, with at most 4 of the cheapest: 48."""
    m = pyo.ConcreteModel() if block is None else block
    m.a, m.x = RandomVector(NOISE), pyo.Var(range(3), bounds=(0, 50))
    m.price = pyo.Param(initialize=9, mutable=True)
    m.cover = DataDrivenChanceConstraint(expr=sum(m.x.values()) >= 10 + m.a[0], **PLUG_IN)
    m.most = pyo.Constraint(expr=m.x[0] <= 4)
    m.loose = pyo.Constraint(expr=m.x[1] >= 1)
    m.cost = pyo.Objective(
        expr=int(sense) * (2 * m.x[0] + 5 * m.x[1] + m.price * m.x[2]), sense=sense
    )
    return m


def with_suffixes(m):
    m.dual, m.rc, m.slack = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(3))
    return m


def covering_data():
    rng = np.random.default_rng(1)
    return rng.integers(1, 99, (8, 40)), rng.integers(1, 99, 40)


def covering(sense=pyo.minimize, constant=0, unit=1):
    """A problem on which any solver stops short at a loose gap."""
    weights, costs = (array.tolist() for array in covering_data())
    m = pyo.ConcreteModel()
    m.a, m.x = RandomVector(NOISE), pyo.Var(range(40), domain=pyo.Binary)
    m.cover = DataDrivenChanceConstraint(
        range(8),
        rule=lambda m, i: sum(w * m.x[j] for j, w in enumerate(weights[i])) >= 718 + m.a[0],
        **PLUG_IN,
    )
    total = sum(c * m.x[j] for j, c in enumerate(costs)) + constant
    m.cost = pyo.Objective(expr=sense * unit * total, sense=sense)
    return m


@cache
def covering_optimum():
    weights, costs = covering_data()
    rows, exact = LinearConstraint(weights, 720), {"mip_rel_gap": 0}
    return round(
        milp(costs, integrality=1, bounds=Bounds(0, 1), constraints=rows, options=exact).fun
    )
