"""A reserve for each of two regions, on dated samples."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from pyomo_ddcc import DataDrivenChanceConstraint, RandomVector, report

TIMES = pd.date_range("2025", periods=399)
S = pd.DataFrame(np.random.default_rng(4).normal([3, 9], [1, 2], (399, 2)), TIMES, ["n", "s"])


def reserve(samples=S, method=None, alpha=0.1, **options):
    m = pyo.ConcreteModel()
    m.a, m.r = RandomVector(samples, **options), pyo.Var(["n", "s"])
    m.c = DataDrivenChanceConstraint(
        ["n", "s"], rule=lambda m, k: m.a[k] <= m.r[k], alpha=alpha, method=method
    )
    m.cost = pyo.Objective(expr=m.r["n"] + 2 * m.r["s"])
    return m


def words(m):
    return report(m).guarantee.iloc[0]
