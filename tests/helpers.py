"""A small model whose optimum has decisions of both signs, and ways to solve it."""

import io
import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import Box, DataDrivenChanceConstraint, Ellipsoid, Polytope, RandomVector

LOWER, UPPER = np.array([-1.0, -2.0, 0.0]), np.array([2.0, 1.0, 1.5])
GAIN = np.array([1.0, -1.3, 0.7])
MIDDLE, HALF = (UPPER + LOWER) / 2, (UPPER - LOWER) / 2
MATRIX = (
    np.diag(1 / HALF) @ np.array([[0.3, 0.03, 0], [0.03, 0.25, 0], [0, 0, 0.3]]) @ np.diag(1 / HALF)
)
CORNERS = np.array([*itertools.product(*zip(LOWER, UPPER)), [3.0, 0, 1]])
PLUG_IN = {"alpha": 0.2, "method": "plug_in"}  # a margin of two standard deviations

# Pyomo's interface to each solver, and the forms that it takes.
ROUTES = [
    ("ipopt", "quadratic"),
    ("ipopt", "conic"),
    ("ipopt", "linear"),
    ("gurobi_direct", "quadratic"),
    ("gurobi_direct", "linear"),
    ("cplex_direct", "quadratic"),
    ("cplex_direct", "linear"),
    ("scip_direct", "quadratic"),
    ("scip_direct", "linear"),
    ("appsi_highs", "linear"),
]
ALL_ROUTES = [("ddcc", None), ("ddcc", "quadratic"), *ROUTES]


def draw(rng, count=400):
    return LOWER + (UPPER - LOWER) * rng.beta([2, 3, 1.5], [3, 2, 2], (count, 3))


def support(kind, epsilon=0):
    """With an epsilon it is shrunk, so that some samples fall outside."""
    if kind == "ellipsoid":
        return Ellipsoid(MIDDLE, MATRIX * (2.6 if epsilon else 1), epsilon)
    shrink = 0.95 if epsilon else 1
    if kind == "polytope":
        return Polytope(MIDDLE + shrink * (CORNERS - MIDDLE), epsilon)
    return Box(MIDDLE - shrink * HALF, MIDDLE + shrink * HALF, epsilon)


def small_model(samples, support=None, method="covariance", alpha=0.2, rhs=2.0, **options):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(-5, 5))
    m.a = RandomVector(samples, support, **options)
    m.safe = DataDrivenChanceConstraint(
        expr=sum(m.a[k] * m.x[k] for k in m.x) + 0.3 * m.a[1] <= rhs, alpha=alpha, method=method
    )
    m.gain = pyo.Objective(expr=sum(GAIN[k] * m.x[k] for k in m.x), sense=pyo.maximize)
    return m


def reformulate(m, **options):
    pyo.TransformationFactory("ddcc.reformulate").apply_to(m, **options)
    return m


def interface(name):
    if name not in pyo.SolverFactory:
        pytest.skip(f"this Pyomo has no {name}")
    return pyo.SolverFactory(name)


def solve(m, solver="ddcc", form=None, **options):
    """The optimal objective. `solver` is a name or a solver."""
    if form:
        reformulate(m, form=form, tolerance=1e-6)
    solver = interface(solver) if isinstance(solver, str) else solver
    pyo.assert_optimal_termination(solver.solve(m, **options))
    return pyo.value(next(m.component_data_objects(pyo.Objective, active=True)))


def values(variable):
    return np.array([v.value for v in variable.values()])


def printed(m):
    stream = io.StringIO()
    m.pprint(ostream=stream)
    return stream.getvalue()
