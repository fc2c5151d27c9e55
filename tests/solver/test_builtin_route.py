"""The built-in route checks what its back ends claim, on models whose answer is known."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.opt import TerminationCondition as Condition

from pyomo_ddcc import DataDrivenChanceConstraint, RandomVector
from pyomo_ddcc._conic import clarabel_backend
from tests.helpers import interface, solve, values
from tests.models.disc import GAUSSIAN, WHITE, Z, disc_model


def test_a_linear_program_gets_a_vertex_unless_clarabel_is_asked_for():
    m = pyo.ConcreteModel()
    m.a, m.x = RandomVector(WHITE), pyo.Var([0, 1], bounds=(0, 9))
    m.safe = DataDrivenChanceConstraint(expr=m.x[0] + m.x[1] >= 1 + m.a[0], **GAUSSIAN)
    m.cost = pyo.Objective(expr=m.x[0] + m.x[1])
    for keywords, least in [
        ({}, 0),
        ({"solver": "clarabel"}, 1),
        ({"options": {"max_iter": 99}}, 1),
    ]:
        assert solve(m, **keywords) == pytest.approx(1 + Z)
        assert values(m.x).min() == pytest.approx(least * (1 + Z) / 2, abs=1e-4)


def test_when_every_try_fails_the_status_says_so(monkeypatch):
    honest = clarabel_backend.Clarabel.run

    def timid(self):
        claim = honest(self)
        return claim if claim.x is None else claim._replace(duals=0 * claim.duals)

    monkeypatch.setattr(clarabel_backend.Clarabel, "run", timid)
    results = pyo.SolverFactory("ddcc").solve(disc_model())
    assert results.solver.termination_condition == Condition.feasible
    assert results.problem.lower_bound == -np.inf


def test_a_false_claim_of_infeasibility_is_caught():
    interface("gurobi_direct")
    m = disc_model()
    m.n = pyo.Var(domain=pyo.Binary)
    m.row = pyo.Constraint(expr=1e-14 * m.n + 1e-14 * m.x[0] >= 1e-14)
    m.y = pyo.Var(bounds=(0, None))
    m.lost = pyo.Constraint(expr=1e-14 * m.y >= 1)
    results = pyo.SolverFactory("ddcc").solve(m, solver="gurobi")
    assert results.solver.termination_condition == Condition.error
    assert "built-in solver finds a point" in results.solver.message


@pytest.mark.parametrize("seed", [37, 64, 67, 93, 107, 181, 210])
def test_an_apex_that_fixed_integers_reach_up_to_round_off_is_feasible(seed):
    rng = np.random.default_rng(seed)
    units, slopes = 10 ** rng.uniform(-6, 6, 4), rng.uniform(-2, 2, (4, 2))
    m = pyo.ConcreteModel()
    m.a = RandomVector(rng.normal(size=(200, 4)) / units)
    m.x, m.n = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(1000, 1001), domain=pyo.Integers)
    g = [u * (p * m.x + q * m.n - 1000 * q) for u, (p, q) in zip(units.tolist(), slopes.tolist())]
    body = 3.7e-5 * (sum(m.a[k] * g[k] for k in range(4)) - m.x / 100)
    m.c = DataDrivenChanceConstraint(expr=body <= 0, alpha=0.2, method="learned_ellipsoid")
    m.cost = pyo.Objective(expr=m.x + (m.n - 1003) ** 2)
    assert solve(m) == pytest.approx(9)
