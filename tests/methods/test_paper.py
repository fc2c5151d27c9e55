"""The paper's methods give the published constants and optima."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.stats import norm

from pyomo_ddcc import DataDrivenChanceConstraint, Moments, methods, min_samples
from tests.helpers import solve


def test_least_samples_and_constants():
    assert (min_samples(0.2), min_samples(0.01)) == (26, 36)
    assert min_samples(0.208, epsilon=0.2) == 36
    assert methods.Covariance().constants(1000, 0.1) == pytest.approx(
        (0.182768, 1.016197), abs=1e-6
    )
    assert min_samples(0.1, methods.Covariance(p=3)) == int((2 + (2 * np.log(40)) ** 0.5) ** 3) + 1
    assert min_samples(0.1, "independent_mean") == 2
    assert min_samples(0.05, "support_free", dimension=4) == 81
    assert min_samples(0.05, "scenario", dimension=4) == 79
    assert min_samples(0.05, "learned_ellipsoid") == 38
    assert min_samples(0.05, "calibrate", confidence=0.99) == 2 * int(
        np.log(0.01) / np.log(0.95) + 1
    )


def test_constants_do_not_overflow():
    assert methods.Covariance(p=2.01).constants(10**12, 0.05)[1] == 1
    assert methods.IndependentMean(p=0.5).constants(10**12, 0.05)[1] == 0


@pytest.mark.parametrize(
    "solver, form", [("ddcc", None), ("ipopt", "quadratic"), ("ipopt", "conic")]
)
def test_cattle_feed(solver, form):
    """Hock and Schittkowski, problem 73."""
    protein = Moments.independent(
        mean=[12, 11.9, 41.8, 52.1], variance=[0.28, 0.19, 20.5, 0.62], count=1000
    )
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(0, None))
    m.whole = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.fat = pyo.Constraint(expr=np.dot([2.3, 5.6, 11.1, 1.3], list(m.x.values())) >= 5)
    m.protein = DataDrivenChanceConstraint(
        x=[-x for x in m.x.values()],
        samples=protein,
        rhs=-21,
        alpha=norm.sf(1.645),
        method="gaussian",
    )
    m.cost = pyo.Objective(expr=np.dot([24.55, 26.75, 39, 40.5], list(m.x.values())))
    assert solve(m, solver, form) == pytest.approx(29.894378, abs=2e-6)
