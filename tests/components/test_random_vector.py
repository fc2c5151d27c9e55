"""Updates, and re-solves that have to notice every change."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import GAIN, draw, interface, reformulate, small_model, solve, support

from pyomo_ddcc import (
    DataDrivenChanceConstraint,
    DDCCError,
    Moments,
    RandomVector,
    calibrate,
    report,
)

SAMPLES = draw(np.random.default_rng(17))


@pytest.mark.parametrize(
    "name, form",
    [
        ("ddcc", None),
        ("ipopt", "conic"),
        ("gurobi_direct", "quadratic"),
        ("appsi_gurobi", "quadratic"),
        ("gurobi_persistent_v2", "quadratic"),
        ("cplex_direct", "quadratic"),
        ("scip_direct", "quadratic"),
        ("appsi_highs", "linear"),
        ("highs", "linear"),
    ],
)
@pytest.mark.parametrize(
    "method, epsilon", [("covariance", 0.08), ("plug_in", 0), ("scenario", 0), ("cvar", 0)]
)
def test_a_reformulated_model_follows_updates(method, epsilon, name, form):
    """The covariance starts at rank one."""
    samples = SAMPLES[:150].copy()
    samples[:50] = samples[:50, :1] * [1, -1, 0] + [0, 0, 0.5]

    def model(rows):
        m = small_model(samples[:rows], support("box", epsilon), method)
        m.gain.expr += 0.1 * m.a.mean[2] * m.x[2]
        return m

    m, solver = model(50), interface(name)
    if form:
        reformulate(m, form=form, tolerance=1e-6)
    for rows in (50, 100, 150):
        if rows > 50:
            m.a.update(samples[rows - 50 : rows])
        assert solve(m, solver) == pytest.approx(solve(model(rows)), rel=2e-5)


def test_a_legacy_persistent_interface_follows_after_set_instance():
    m, solver = (
        reformulate(small_model(SAMPLES[:50], support("box"))),
        interface("gurobi_persistent"),
    )
    solver.set_instance(m)
    solve(m, solver)
    m.a.update(SAMPLES[50:])
    solver.set_instance(m)
    assert solve(m, solver) == pytest.approx(solve(small_model(SAMPLES, support("box"))), rel=1e-5)


@pytest.mark.parametrize("solver", ["ddcc", "ipopt"])
def test_a_sample_outside_stops_the_next_solve(solver):
    m = reformulate(small_model(SAMPLES, support("box")))
    solve(m, solver)
    m.a.update([9, 0, 1])
    with pytest.raises(DDCCError, match="1 of 401 samples lie outside"):
        solve(m, solver)


def test_a_refused_batch_changes_nothing(rng):
    m = small_model(SAMPLES, method="cvar")
    optimum, batch = solve(m), draw(rng, 100_000)
    batch[-1] = np.nan
    with pytest.raises(DDCCError):
        m.a.update(batch)
    assert solve(m) == pytest.approx(optimum)
    m.a.update(batch[:100])
    assert solve(m) == pytest.approx(
        solve(small_model(np.vstack([SAMPLES, batch[:100]]), method="cvar"))
    )


def test_memory_is_constant_without_samples(rng):
    m = small_model(SAMPLES, support("box", 0.08), keep_samples=False)
    size = len(pickle.dumps(m))
    for _ in range(50):
        m.a.update(draw(rng, 1000))
    m.a.update(Moments.from_samples(SAMPLES, support("box", 0.08)))
    assert len(pickle.dumps(m)) < size + 200 and m.a.moments.count == 50_800
    with pytest.raises(DDCCError, match="keep_samples=False"):
        calibrate(m)
    with pytest.raises(DDCCError, match="keep_samples=False"):
        solve(small_model(SAMPLES, method="scenario", keep_samples=False))


@pytest.mark.parametrize("method", ["covariance", "cvar"])
def test_a_window_holds_the_latest_samples(method):
    m = small_model(np.vstack([[9, 9, 9], SAMPLES[:30]]), support("box"), method, window=100)
    for chunk in np.array_split(SAMPLES[30:], 9):
        m.a.update(chunk)
    assert solve(m) == pytest.approx(solve(small_model(SAMPLES[-100:], support("box"), method)))
    assert ("last 100 samples" in report(m)["guarantee"].item()) == (method == "covariance")


def test_forgetting_weights_by_age():
    m = small_model(SAMPLES[:7], support("box", 0.08), forgetting=0.99)
    for chunk in np.array_split(SAMPLES[7:], 13):
        m.a.update(chunk)
    weights, box = 0.99 ** np.arange(399, -1, -1), support("box", 0.08)
    np.testing.assert_allclose(
        m.a.moments.covariance, np.cov(SAMPLES.T, aweights=weights, bias=True)
    )
    kept = ((box._lower.values <= SAMPLES) & (box._upper.values >= SAMPLES)).all(axis=1)
    rows, weights = SAMPLES[kept], weights[kept]
    count = int(weights.sum() ** 2 / (weights**2).sum())
    weighted = Moments(
        count, np.average(rows, 0, weights), np.cov(rows.T, aweights=weights, bias=True)
    )
    same = small_model(weighted, type(box)(box._lower.values, box._upper.values), alpha=0.12 / 0.92)
    assert solve(m) == pytest.approx(solve(same))
    row = report(m).iloc[0]
    assert row["guarantee"].startswith("none") and row["samples"] == count


def test_a_re_solve_reuses_the_compiled_model():
    m, solver = small_model(SAMPLES[:50], support("box")), pyo.SolverFactory("ddcc")
    m.gain.expr += m.a.mean[0] * m.x[0]
    solve(m, solver)
    compiled, layout = solver._engine._builtin._compiled, solver._engine._builtin._layout
    m.a.update(SAMPLES[50:])
    first = solver.solve(m)
    second = solver.solve(m, options={"max_iter": 1})
    assert (
        solver._engine._builtin._compiled is compiled and solver._engine._builtin._layout is layout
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
