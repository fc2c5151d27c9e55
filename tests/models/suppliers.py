"""Buying from suppliers whose yields are random, so that decisions multiply the entries."""

import numpy as np
import pyomo.environ as pyo

from pyomo_ddcc import DataDrivenChanceConstraint, RandomVector

PRICES = np.array([1.0, 1.02, 1.05, 1.1])
ALPHA, NEED = 0.1, 100


def yields(count, seed=0):
    """Skewed towards low yields, and correlated."""
    losses = np.random.default_rng(seed).gamma(2, 0.07, (count, 5))
    return 1.2 - losses[:, :4] * [1.6, 1.2, 1.0, 0.6] - 0.4 * losses[:, 4:]


def suppliers(samples, method="tuned", alpha=ALPHA, **options):
    m = pyo.ConcreteModel()
    m.a = RandomVector(samples, **options)
    m.x = pyo.Var(range(len(m.a)), bounds=(0, 500))
    m.price = pyo.Param(m.x.index_set(), mutable=True, initialize={k: PRICES[k % 4] for k in m.x})
    m.enough = DataDrivenChanceConstraint(expr=m.a @ m.x >= NEED, alpha=alpha, method=method)
    m.cost = pyo.Objective(expr=sum(m.price[k] * m.x[k] for k in m.x))
    return m


def bought(m):
    return np.array([x.value for x in m.x.values()])


def shortfalls(m, samples):
    """Whether each sample leaves the need unmet."""
    return samples @ bought(m) < NEED - 1e-4
