"""Models with integers agree with enumeration on every route."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.opt import TerminationCondition
from scipy import sparse

from pyomo_ddcc._conic import integer
from pyomo_ddcc._conic.result import Claim, Result, Status
from tests.helpers import ALL_ROUTES, GAIN, LOWER, UPPER, solve
from tests.models import programs
from tests.models.routes import NAMED, SAMPLES, integer_model, solve_by


def by_enumeration(objective):
    feasible = []
    for point in sorted(itertools.product(range(-5, 6), repeat=3), key=objective, reverse=True):
        g = np.add(point, [0, 0.3, 0])
        phi = (2 + np.sqrt(2 * np.log(4 * 20 / 0.2))) / 20
        radius = np.abs(g) @ (UPPER - LOWER) / 2
        norm = np.sqrt((SAMPLES @ g).var() + 2 * phi * radius**2)
        if (SAMPLES @ g).mean() + phi * radius + np.sqrt(20 / 19) * 2 * norm <= 14:
            feasible.append(objective(point))
    return max(feasible)


@pytest.mark.parametrize("solver, form", [r for r in ALL_ROUTES + NAMED if "ipopt" not in r])
def test_integer_models(solver, form):
    m = integer_model()
    assert solve_by(m, solver, form) == pytest.approx(by_enumeration(lambda x: GAIN @ x), rel=1e-6)


@pytest.mark.parametrize("coupling", [0, 1])
def test_integer_model_with_a_quadratic_objective(coupling):
    def gain(x):
        return (
            sum(GAIN[k] * x[k] - 0.2 * x[k] ** 2 for k in range(3)) - coupling * (x[0] - x[2]) ** 2
        )

    m = integer_model()
    m.gain.expr = gain(m.x)
    assert solve(m) == pytest.approx(by_enumeration(gain), rel=1e-6)


def test_integer_infeasibility_that_the_relaxation_hides():
    m = integer_model()
    m.odd = pyo.Constraint(expr=2 * m.x[0] - 2 * m.x[1] == 1)
    assert (
        pyo.SolverFactory("ddcc").solve(m).solver.termination_condition
        == TerminationCondition.infeasible
    )


def test_a_master_far_from_the_answer_gives_no_bound(monkeypatch):
    """Without a relaxed point the master stands at the origin, where HiGHS loses the gap."""

    class Blurred(integer.Master):
        def __init__(self, node, center, *others):
            super().__init__(node, center, *others)
            self.is_far = node.objective(center) > 1e9

        def solve(self, start, options):
            wrong = Claim(Status.OPTIMAL, np.array([1e5 + 1.4, 0]), bound=1.96)
            return wrong if self.is_far else super().solve(start, options)

    monkeypatch.setattr(integer, "Master", Blurred)
    monkeypatch.setattr(integer, "_RESOLUTION", 0)  # so that only the distance can discredit it
    monkeypatch.setattr(integer._Search, "_relax", lambda *_: Result(Status.FAILED, ""))
    # Minimise (x - 1e5)^2 + n, with x - 1e5 >= 1.4 - n: it costs 1.16 at n = 1, and 1.96 at 0.
    square = {"quadratic": sparse.diags([2.0, 0.0], format="csc"), "constant": 1e10}
    ends, integers = ([1e5 - 5, 0], [1e5 + 5, 3]), np.array([1])
    result = programs.solve(
        programs.program([[-1, -1]], [-1e5 - 1.4], [-2e5, 1], *ends, integers=integers, **square)
    )
    assert result.x[1] == 1
    assert result.bound == pytest.approx(1.16, abs=1e-3)
