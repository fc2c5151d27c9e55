"""A model with integers, and a way to solve a model by any route."""

import numpy as np
import pyomo.environ as pyo

from tests.helpers import draw, interface, reformulate, small_model, solve, support

SAMPLES = draw(np.random.default_rng(3))
NAMED = [("ddcc", name) for name in ("ipopt", "highs", "gurobi", "cplex", "scip")]


def solve_by(m, solver, form):
    if (solver, form) in NAMED:
        if form == "scip":
            interface("scip_direct")
        return solve(m, pyo.SolverFactory("ddcc", solver=form))
    return solve(reformulate(m, form=form) if form else m, solver)


def integer_model():
    m = small_model(SAMPLES, support("box"), rhs=14)
    for x in m.x.values():
        x.domain = pyo.Integers
    return m
