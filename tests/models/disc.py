"""A model whose feasible set is a disc, so that its optimum is known by hand."""

import itertools

import numpy as np
import pyomo.environ as pyo
from scipy.stats import norm

from pyomo_ddcc import DataDrivenChanceConstraint, RandomVector

Z = norm.isf(0.05)
GAUSSIAN = {"alpha": 0.05, "method": "gaussian"}
# Mean 0 and covariance I exactly, so that the margin is Z times the norm.
WHITE = np.array(list(itertools.product([-1.0, 1.0], repeat=2)) * 10)


def disc_model(upper=None):
    """Z ||x|| <= 1, on which x[0] + x[1] is at most sqrt(2) / Z."""
    m = pyo.ConcreteModel()
    m.a, m.x = RandomVector(WHITE), pyo.Var([0, 1], bounds=(0, upper))
    m.safe = DataDrivenChanceConstraint(expr=m.a[0] * m.x[0] + m.a[1] * m.x[1] <= 1, **GAUSSIAN)
    m.cost = pyo.Objective(expr=-m.x[0] - m.x[1])
    return m
