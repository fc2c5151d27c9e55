"""Two generating units that react to errors in demand, in Pyomo and in CVXPY."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy.stats import norm

from pyomo_ddcc import DataDrivenChanceConstraint, RandomVector, Recourse, expectation

Z = norm.ppf(0.95)


def errors(seed=1, count=500):
    table = np.random.default_rng(seed).normal([1, -2], [3, 5], (count, 2)) @ [[1, 0.5], [0, 1]]
    return pd.DataFrame(table, columns=["north", "south"])


def two_units(method="gaussian", demand=100.0, samples=None, flipped=False, **options):
    """A cheap unit and a dear one meet a demand with two errors."""
    m = pyo.ConcreteModel()
    m.a = RandomVector(errors() if samples is None else samples, **options)
    m.demand = pyo.Param(initialize=demand, mutable=True)
    m.p = Recourse(range(2), on=m.a)
    sides = m.p[0] + m.p[1], m.demand + m.a["north"] + m.a["south"]
    m.balance = pyo.Constraint(expr=sides[flipped] == sides[not flipped])
    m.high = DataDrivenChanceConstraint(expr=m.p[0] <= 70, alpha=0.05, method=method)
    m.low = DataDrivenChanceConstraint(expr=m.p[1] >= 25, alpha=0.05, method=method)
    m.cost = pyo.Objective(expr=expectation(2 * m.p[0] + 5 * m.p[1]))
    m.p.constant.setlb(-1000)
    m.p.constant.setub(1000)
    m.p.gain.setlb(-2)
    m.p.gain.setub(2)
    return m


def two_units_by_cvxpy(samples, demand=100.0, cost=None):
    table = samples.to_numpy()
    constant, gain = cp.Variable(2), cp.Variable((2, 2))
    root = np.linalg.cholesky(np.cov(table.T, bias=True)).T
    mean = constant + gain @ table.mean(axis=0)
    rows = [cp.sum(constant) == demand, cp.sum(gain, axis=0) == 1, cp.abs(gain) <= 2]
    rows += [
        mean[0] + Z * cp.norm(root @ gain[0]) <= 70,
        mean[1] - Z * cp.norm(root @ gain[1]) >= 25,
    ]
    outputs = [constant[i] + table @ gain[i] for i in range(2)]
    objective = 2 * mean[0] + 5 * mean[1] if cost is None else cp.mean(cost(*outputs, table))
    return cp.Problem(cp.Minimize(objective), rows).solve(cp.CLARABEL)
