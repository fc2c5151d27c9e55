"""A program that is solved in pieces has the answer and the duals of the whole."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import RandomVector, report
from pyomo_ddcc._conic import pieces
from pyomo_ddcc._conic.screen import Screen
from tests.helpers import GAIN, solve, support, values
from tests.models.routes import SAMPLES


@pytest.mark.parametrize(
    "ramp, curved", [(9, 0), (0.2, 0), (0.2, 0.3), (0.1, 0), (0.1, 0.3), (0.001, 0), (-1, 0)]
)
def test_pieces_reach_the_same_answer_and_duals(ramp, curved, monkeypatch):
    """At 0.2 some pieces merge; at 0.1 so many do that the program is solved whole."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(8), range(3))
    m.a = RandomVector(SAMPLES, support("box"))
    limits = [2, 2.1, 2.2, 4, 4.1, 4, 4.2, 2]

    @m.DataDrivenChanceConstraint(range(8), alpha=0.2, method="plug_in")
    def safe(m, t):
        return sum(m.a[k] * m.x[t, k] for k in m.a) <= limits[t]

    m.ramp = pyo.Constraint(range(8), rule=lambda m, t: m.x[t, 0] - m.x[(t - 1) % 8, 0] <= ramp)
    m.cost = pyo.Objective(expr=sum(curved * x**2 - GAIN[k] * x for (_, k), x in m.x.items()))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    copy = m.clone()
    whole = pyo.SolverFactory("ddcc").solve(copy).solver
    monkeypatch.setattr(pieces, "LARGE", 0)
    monkeypatch.setattr(pieces, "_SMALLEST_PIECE", 1)
    parts = pyo.SolverFactory("ddcc").solve(m).solver
    assert parts.termination_condition == whole.termination_condition
    assert ("pieces" in parts.message) == (ramp >= 0.2)
    if ramp > 0:
        assert values(m.x) == pytest.approx(values(copy.x), abs=1e-3)
        duals = [
            [each.dual[c] for c in (*each.ramp.values(), *each.safe.values())] for each in (m, copy)
        ]
        assert duals[0] == pytest.approx(duals[1], abs=1e-3)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("seed", range(8))
def test_limits_that_the_first_piece_does_without_still_hold(seed, threads, monkeypatch):
    """Each period has costs of its own, so that other limits bind in it."""
    rng = np.random.default_rng(seed)
    turns, gains = rng.normal(size=(12, 3, 3)), rng.normal(size=(9, 3))
    m = pyo.ConcreteModel()
    m.x, m.a = pyo.Var(range(9), range(3), bounds=(-9, 9)), RandomVector(SAMPLES)
    m.limit = pyo.Param(range(12), initialize=dict(enumerate(rng.uniform(1, 9, 12))), mutable=True)

    @m.DataDrivenChanceConstraint(range(9), range(12), alpha=0.2, method="plug_in")
    def safe(m, t, i):
        return m.a @ (turns[i] @ np.array(list(m.x[t, :]), dtype=object)) <= m.limit[i]

    m.ramp = pyo.Constraint(range(1, 9, 3), rule=lambda m, t: m.x[t, 0] - m.x[t - 1, 0] <= 0.1)
    m.cost = pyo.Objective(expr=sum(gains[i] * x for i, x in m.x.items()))
    solver, chosen = pyo.SolverFactory("ddcc", options={"threads": threads}), []
    choose = Screen.chosen
    monkeypatch.setattr(Screen, "chosen", lambda s: chosen.append(choose(s)) or chosen[-1])
    monkeypatch.setattr(pieces, "_SMALLEST_PIECE", 1)
    for _ in range(2):
        monkeypatch.setattr(pieces, "LARGE", np.inf)
        expected = solve(m.clone())
        monkeypatch.setattr(pieces, "LARGE", 0)
        assert "pieces" in solver.solve(m).solver.message
        assert pyo.value(m.cost) == pytest.approx(expected, rel=1e-6)
        assert not report(m.clone())["violated"].any()
        m.limit.store_values({i: 10 - m.limit[i].value for i in m.limit})
    assert not all(columns.all() for _, columns in chosen)
