"""Constant, collinear and rank-deficient columns are ordinary data under Recourse."""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.stats import norm

from pyomo_ddcc import (
    DataDrivenChanceConstraint,
    DDCCError,
    RandomVector,
    Recourse,
    evaluate,
    expectation,
    report,
    simulate,
)
from pyomo_ddcc._compile.compiled import Compiled
from pyomo_ddcc._compile.foreign_point import faults_of
from pyomo_ddcc._compile.layout import Layout
from pyomo_ddcc._compile.verify import Verifier
from pyomo_ddcc._components.inventory import Inventory
from pyomo_ddcc._conic.clarabel_backend import Clarabel
from tests.helpers import solve

HOURS = 24
SUN = np.clip(np.sin((np.arange(HOURS) - 6) / 12 * np.pi), 0, None).round(3)
RNG = np.random.default_rng(5)
ONE_CLOUD = RNG.uniform(-0.3, 0.3, (500, 1)) * SUN
ERRORS = {
    "zero at night": ONE_CLOUD + RNG.uniform(-0.1, 0.1, (500, HOURS)) * SUN,
    "rank one": ONE_CLOUD,
    "rank three": RNG.uniform(-0.1, 0.1, (500, 3)) @ RNG.random((3, HOURS)) * SUN,
    "rounded": ONE_CLOUD.round(4),
    "constant at night": ONE_CLOUD + 0.01,
    "five samples": RNG.uniform(-0.3, 0.3, (5, HOURS)) * SUN,
}


def village(errors, method):
    """Panels, an engine and a battery serve a steady load."""
    m = pyo.ConcreteModel()
    m.t, m.e = pyo.RangeSet(0, HOURS - 1), RandomVector(errors)
    m.panels, m.battery = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    past = {t: [m.e[u] for u in range(t + 1)] for t in m.t}
    m.engine, m.spill, m.charge, m.draw, m.level = (Recourse(m.t, on=past) for _ in range(5))

    @m.Constraint(m.t)
    def store(m, t):
        return m.level[t] == (m.level[t - 1] if t else 0) + 0.9 * m.charge[t] - m.draw[t]

    @m.Constraint(m.t)
    def balance(m, t):
        supply = m.panels * (SUN[t] + m.e[t]) + m.engine[t] - m.spill[t]
        return supply + m.draw[t] - m.charge[t] == 50

    @m.DataDrivenChanceConstraint(m.t, range(6), alpha=0.05, method=method)
    def limit(m, t, k):
        return [
            m.engine[t],
            m.spill[t],
            m.charge[t],
            m.draw[t],
            m.level[t],
            m.battery - m.level[t],
        ][k] >= 0

    m.cost = pyo.Objective(expr=60 * m.panels + 9 * m.battery + 30 * expectation(sum(m.engine[:])))
    return m


def village_in_cvxpy(errors):
    mean, (_, spread, axes) = errors.mean(0), np.linalg.svd(errors - errors.mean(0), False)
    factor = (spread[:, None] * axes)[spread > 1e-9] / np.sqrt(len(errors))
    panels, battery = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    known = np.column_stack([np.ones(HOURS), np.tri(HOURS)])
    engine, charge, draw = (cp.multiply(known, cp.Variable(known.shape)) for _ in range(3))
    one = np.eye(1 + HOURS)[0]
    spill = panels * np.column_stack([SUN, np.eye(HOURS)]) + engine + draw - charge - 50 * one[None]
    level = np.tri(HOURS) @ (0.9 * charge - draw)
    limits = [
        rule @ np.append(1, mean) >= norm.ppf(0.95) * cp.norm(rule[:, 1:] @ factor.T, axis=1)
        for rule in (engine, spill, charge, draw, level, battery * one[None] - level)
    ]
    cost = 60 * panels + 9 * battery + 30 * cp.sum(engine @ np.append(1, mean))
    return cp.Problem(cp.Minimize(cost), limits).solve(
        cp.CLARABEL, static_regularization_constant=1e-7
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ERRORS)
def test_the_optimum_is_proved_and_agrees_with_cvxpy(kind):
    m = village(ERRORS[kind], "gaussian")
    assert solve(m) == pytest.approx(village_in_cvxpy(ERRORS[kind]), rel=1e-5)
    gaps = simulate([row.body for row in m.balance.values()], ERRORS[kind])
    assert np.ptp(gaps.to_numpy(), axis=0).max() < 1e-3


@pytest.mark.parametrize("kind", ["zero at night", "rank one", "rank three", "rounded"])
def test_the_default_method_is_proved_optimal_with_gains_of_ordinary_size(kind, monkeypatch):
    runs, run = [], Clarabel.run
    monkeypatch.setattr(Clarabel, "run", lambda own: runs.append(own) or run(own))
    m = village(ERRORS[kind], None)
    m.emptied = pyo.Constraint(expr=m.level[HOURS - 1] == 0)
    assert solve(m) < 30 * 50 * HOURS and len(runs) <= 6
    assert max(abs(m.engine[t].gain[0].value) for t in m.t) < 1e3


@pytest.mark.parametrize("entry", [0, 12], ids=["night", "noon"])
def test_the_check_finds_a_gain_that_does_not_balance(entry):
    m = village(ONE_CLOUD, "gaussian")
    m.limit.deactivate()
    m.cost.expr = 0
    solve(m)
    compiled = Compiled(Inventory(m), None)
    check = Verifier(Layout(compiled, [], False), [], None)
    for error, passes in [(0, True), (0.01, False)]:
        m.spill[20].gain[entry].value += error
        point = np.array([variable.value for variable in compiled.table.variables])
        assert (check(point) is None) == passes


@pytest.mark.parametrize("is_named", [False, True])
def test_a_rule_on_a_sum_meets_a_balance_in_its_terms(is_named):
    samples = np.random.default_rng(0).normal(0, [8, 5], (300, 2))
    m = pyo.ConcreteModel()
    m.w = RandomVector(samples)
    m.total = pyo.Expression(expr=m.w[0] + m.w[1])
    m.g = Recourse([0, 1], on=[m.total] if is_named else m.w[0] + m.w[1])
    m.balance = pyo.Constraint(expr=m.g[0] + m.g[1] + m.w[0] + m.w[1] == 100)
    m.cost = pyo.Objective(expr=expectation(m.g[0] ** 2 + 2 * m.g[1] ** 2))
    assert solve(m) == pytest.approx((2 / 3 * (100 - samples.sum(axis=1)) ** 2).mean())
    assert m.g[0].gain["total" if is_named else "on[0]"].value == pytest.approx(-2 / 3, abs=1e-5)


@pytest.mark.parametrize(
    ("on", "words"),
    [
        (lambda m: m.w[:1], "Use a list"),
        (lambda m: m.w[:], "Use a list"),
        (lambda m: [m.w[0] * m.x], "without variables"),
        (lambda m: [m.w[0] ** 2], "make it a column"),
    ],
)
def test_what_a_rule_cannot_read_is_refused(on, words):
    m = pyo.ConcreteModel()
    m.w, m.x = RandomVector(ONE_CLOUD), pyo.Var()
    with pytest.raises(DDCCError, match=words):
        m.y = Recourse(on=on)
    assert m.component("y") is None


def test_a_square_of_a_rule_is_named_and_the_polygon_that_is_advised_works():
    m = pyo.ConcreteModel()
    m.w = RandomVector(np.random.default_rng(0).normal(0, 0.1, (400, 1)))
    m.p, m.q = Recourse(on=m.w), Recourse(on=m.w)
    with pytest.raises(DDCCError, match=r"the term p\*\*2 is not affine.*polygon"):
        m.c = DataDrivenChanceConstraint(expr=m.p**2 + m.q**2 <= 4, alpha=0.1)
    angles = np.linspace(0, 2 * np.pi, 8, endpoint=False)
    sides = [m.p * np.cos(a) + m.q * np.sin(a) <= 2 * np.cos(np.pi / 8) for a in angles]
    m.c, m.tie = (
        DataDrivenChanceConstraint(expr=sides, alpha=0.1),
        pyo.Constraint(expr=m.q == m.w[0]),
    )
    m.gain = pyo.Objective(expr=expectation(m.p), sense=pyo.maximize)
    assert solve(m) == pytest.approx(2 * np.cos(np.pi / 8), rel=1e-4)


def test_powers_of_zero_and_one_are_a_constant_and_the_base():
    samples = np.random.default_rng(0).normal(size=200)
    m = pyo.ConcreteModel()
    m.w = RandomVector(samples)
    m.p = Recourse(on=m.w)
    m.one = pyo.Param(initialize=1)
    m.follow = pyo.Constraint(expr=m.p**m.one + m.p**0 == m.w[0] + 4)
    m.cost = pyo.Objective(expr=expectation(sum(c * m.p**i for i, c in enumerate([9, 2, 0.5]))))
    assert solve(m) == pytest.approx(np.polyval([0.5, 2, 9], samples + 3).mean())


def mirrored():
    """Two columns that cancel, about a large mean."""
    z = np.random.default_rng(0).normal(1000, 10, 300)
    m = pyo.ConcreteModel()
    m.e = RandomVector(samples := np.column_stack([z, -z]))
    m.p = Recourse(on=m.e)
    m.c = DataDrivenChanceConstraint(expr=m.p <= 40, alpha=0.1, method="support_free")
    return m, samples


def test_large_gains_that_cancel_hide_no_violation():
    m, samples = mirrored()
    m.p.constant.value = 41
    m.p.gain.fix(1e5)
    assert report(m)["violated"].item() and evaluate(m, samples)["violation"].item() == 1


def test_large_gains_that_cancel_hide_no_imbalance_from_another_solvers_check():
    m, _ = mirrored()
    m.q = Recourse(on=m.e)
    m.balance = pyo.Constraint(expr=m.p + m.q == 0)
    m.c.deactivate()
    pyo.TransformationFactory("ddcc.reformulate").apply_to(m)
    rows = Inventory(m).constraints
    for error, faults in [(0, 0), (50, 1)]:
        for rule, sign in (m.p, 1), (m.q, -1):
            rule.constant.value = 0
            rule.gain[0].value = rule.gain[1].value = sign * 2e8
        m.p.gain[0].value += error
        assert len(faults_of(m, rows, [])) == faults
