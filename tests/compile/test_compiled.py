"""A re-solve reuses the compiled model, yet notices every change."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import DataDrivenChanceConstraint, RandomVector
from tests.helpers import GAIN, draw, small_model, solve, support

SAMPLES = draw(np.random.default_rng(17))


def test_a_re_solve_reuses_the_compiled_model():
    m, solver = small_model(SAMPLES[:50], support("box")), pyo.SolverFactory("ddcc")
    m.gain.expr += m.a.mean[0] * m.x[0]
    solve(m, solver)
    compiled, layout = solver._router._builtin._compiled, solver._router._builtin._layout
    m.a.update(SAMPLES[50:])
    first = solver.solve(m)
    second = solver.solve(m, options={"max_iter": 1})
    assert (
        solver._router._builtin._compiled is compiled and solver._router._builtin._layout is layout
    )
    assert pyo.check_optimal_termination(first) and not pyo.check_optimal_termination(second)


def editable(samples):
    m = pyo.ConcreteModel()
    m.a = RandomVector(samples, support("box"))
    m.x = pyo.Var(range(3), bounds=(0, 5))
    m.p = pyo.Param(range(5), initialize=1.0, mutable=True)
    m.spare = pyo.Var(bounds=(0, m.p[4] ** 2))
    m.risk = pyo.Param(initialize=0.2, mutable=True)
    m.e = pyo.Expression(expr=m.x[2])
    m.noise = pyo.Expression(expr=m.a[1])
    body = m.a[0] * m.p[0] * m.x[0] + m.noise * m.x[1] + m.a[2] * m.e
    m.safe = DataDrivenChanceConstraint(expr=(-9, body - m.spare, 3 + m.p[1]), alpha=m.risk)
    m.more, m.plain = pyo.Block(), pyo.ConstraintList()
    m.budget = pyo.Constraint(expr=m.p[2] * m.x[0] + m.x[1] <= 4)
    gain = sum((GAIN[k] + m.a.mean[k]) * m.x[k] for k in m.x)
    m.gain = pyo.Objective(expr=gain - m.p[3] ** 2 * m.spare**2, sense=pyo.maximize)
    return m


def toggle(part):
    part.deactivate() if part.active else part.activate()


def edit(m, kind, k, number, step):
    x = m.x[k]
    if kind == 0:
        x.bounds = (-abs(3 * number) * (step % 2), 3 + number)
    elif kind == 1:
        x.unfix() if x.fixed and number > 0 else x.fix(number / 9)
    elif kind in (2, 3):
        m.p[step % 5] = number
    elif kind == 4:
        m.risk = 0.25 + number / 10
    elif kind == 5:
        toggle([m.safe, m.budget, m.more][k])
    elif kind == 6:
        m.plain.add(x + number * m.x[(k + 1) % 3] <= 1)
    elif kind == 7 and len(m.plain):
        del m.plain[next(iter(m.plain))]
    elif kind == 8:
        if m.more.component(f"c{k}") is not None:
            m.more.del_component(f"c{k}")
        else:
            m.more.add_component(
                f"c{k}",
                DataDrivenChanceConstraint(
                    expr=m.a[k] * x + number * m.a[0] <= 4,
                    alpha=0.3,
                    method=["cvar", "robust", "support_free"][k],
                ),
            )
    elif kind == 9:
        m.e.set_value(m.x[2] + number * x)
    elif kind == 10:
        m.noise.set_value(m.a[k] * number)
    elif kind == 11:
        m.budget.set_value(x >= number - 2)
    elif kind == 12:
        x.domain = pyo.Reals if x.is_integer() else pyo.Integers
    elif kind == 13:
        m.gain.expr += number * x
    elif kind == 14:
        m.gain.expr, m.gain.sense = -m.gain.expr, -m.gain.sense


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_random_edits_match_a_fresh_build(seed):
    rng = np.random.default_rng(seed)
    m, solver, rows, history, optimal = editable(SAMPLES[:60]), pyo.SolverFactory("ddcc"), 60, [], 0
    for step in range(40):
        history.append((int(rng.integers(18)), int(rng.integers(3)), rng.uniform(-1.5, 1.5), step))
        edit(m, *history[-1])
        if history[-1][0] > 14:
            m.a.update(SAMPLES[rows : (rows := rows + 8)])
        fresh = editable(SAMPLES[:rows])
        for past in history:
            edit(fresh, *past)
        again, anew = solver.solve(m), pyo.SolverFactory("ddcc").solve(fresh)
        assert again.solver.termination_condition == anew.solver.termination_condition
        if pyo.check_optimal_termination(anew):
            optimal += 1
            assert pyo.value(m.gain) == pytest.approx(pyo.value(fresh.gain), rel=1e-6, abs=1e-6)
    assert optimal >= 20
