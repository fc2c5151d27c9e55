"""A model in which each decision covers one random entry, with its known optimum."""

import numpy as np
import pyomo.environ as pyo

from pyomo_ddcc import RandomVector
from tests.helpers import draw, support
from tests.reference import small_optimum

SAMPLES = draw(np.random.default_rng(5))
OPTIMUM = small_optimum("covariance", SAMPLES, kind="box")[0]
TWO_ROUTES = [("ddcc", None), ("gurobi_direct", "quadratic")]
COVER = SAMPLES.mean(axis=0) + 2 * SAMPLES.std(axis=0)  # plug_in at alpha = 0.2


def rows(block):
    return list(block.component_data_objects(pyo.Constraint, active=True))


def cover_model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(-10, 10))
    m.a = RandomVector(SAMPLES, support("box"))
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    return m
