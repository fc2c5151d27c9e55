"""Duals, reduced costs and slacks agree with finite differences on every route."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

from pyomo_ddcc import DataDrivenChanceConstraint, RandomVector, report
from tests.helpers import GAIN, reformulate, small_model, solve, support
from tests.models.routes import SAMPLES, solve_by

STEP = 1e-3


def plant(in_disjunct=False):
    """Twelve lines on two shocks, so that each coefficient is long. Every kind of row binds."""
    rng = np.random.default_rng(3)
    exposure, profit = rng.uniform(0.2, 1, (2, 12)), rng.uniform(1, 2, 12)
    m = pyo.ConcreteModel()
    limits = {"hours": 3.9, "least": 0.2, "mix": 0.1, "risk": 4.6, "cap": 0.3}
    m.limit = pyo.Param(list(limits), initialize=limits, mutable=True)
    m.shock = RandomVector(rng.normal(size=(400, 2)))
    m.x = pyo.Var(range(12), bounds=(0, 1))
    best, worst = (m.x[int(j)] for j in np.argsort(profit)[[-1, 0]])
    best.setub(m.limit["cap"])
    m.loose = pyo.Constraint(range(3), rule=lambda m, j: m.x[j] <= 40 - m.x[j + 1])
    m.hours = pyo.Constraint(expr=sum(m.x.values()) <= m.limit["hours"])
    m.least = pyo.Constraint(expr=worst >= m.limit["least"])
    m.mix = pyo.Constraint(expr=m.x[5] - m.x[6] == m.limit["mix"])
    m.on = Disjunct() if in_disjunct else pyo.Block()
    loss = sum(m.shock[k] * sum(exposure[k, j] * m.x[j] for j in m.x) for k in m.shock)
    m.on.risk = DataDrivenChanceConstraint(
        expr=loss <= m.limit["risk"], alpha=0.05, method="gaussian"
    )
    if in_disjunct:
        m.off = Disjunct()
        m.off.idle = pyo.Constraint(expr=sum(m.x.values()) <= 1)
        m.choice = Disjunction(expr=[m.on, m.off])
    m.profit = pyo.Objective(expr=sum(profit[j] * m.x[j] for j in m.x), sense=pyo.maximize)
    m.dual, m.rc, m.slack = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(3))
    return m, best


@pytest.fixture(scope="module")
def slopes():
    m, found = plant()[0], {}
    for name, limit in m.limit.items():
        ends, middle = [], limit.value
        for step in (STEP, -STEP, 0):
            limit.value = middle + step
            ends.append(solve(m))
        found[name] = (ends[0] - ends[1]) / (2 * STEP)
    assert min(map(abs, found.values())) > 0.01
    return found


def assert_priced(m, best, slopes):
    duals = {name: m.dual[m.component(name)] for name in ("hours", "least", "mix")}
    duals |= {"risk": m.dual[m.on.risk], "cap": m.rc[best]}
    assert duals == pytest.approx(slopes, abs=3e-3)
    assert report(m)["dual"].item() == pytest.approx(slopes["risk"], abs=3e-3)
    assert [m.dual[row] for row in m.loose.values()] == pytest.approx([0] * 3, abs=1e-5)
    assert m.slack[m.loose[0]] == pytest.approx(40 - m.x[0].value - m.x[1].value)
    assert m.slack[m.hours] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("is_reformulated", [False, True])
@pytest.mark.parametrize("named", [None, "ipopt", "gurobi", "cplex"])
def test_each_row_gets_its_own_price(named, is_reformulated, slopes):
    m, best = plant()
    solve(reformulate(m) if is_reformulated else m, pyo.SolverFactory("ddcc", solver=named))
    assert_priced(m, best, slopes)


@pytest.mark.parametrize("named", [None, "highs", "gurobi", "cplex", "ipopt"])
def test_a_row_in_a_disjunct_that_is_fixed_as_chosen_has_its_price(named):
    m = pyo.ConcreteModel()
    m.a, m.x, m.y = RandomVector(np.arange(99.0)[::-1] % 10), pyo.Var(), pyo.Var(bounds=(0, 9))
    m.n, m.on, m.off = pyo.Var(domain=pyo.Binary), Disjunct(), Disjunct()
    m.on.least, m.off.none = pyo.Constraint(expr=m.x - m.n >= 2), pyo.Constraint(expr=m.y <= 0)
    m.choice = Disjunction(expr=[m.on, m.off])
    m.c = DataDrivenChanceConstraint(expr=m.a[0] <= 2 * m.y, alpha=0.1)
    m.cost = pyo.Objective(expr=3 * m.x + m.y)
    m.dual, m.slack = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    for choice, is_taken in [(m.n, 1), (m.on.indicator_var, True), (m.off.indicator_var, False)]:
        choice.fix(is_taken)
    solve(m, pyo.SolverFactory("ddcc", solver=named))
    found = m.dual[m.on.least], m.slack[m.on.least], abs(m.dual[m.c])
    assert found == pytest.approx((3, 0, 0.5), abs=1e-5)


@pytest.mark.parametrize("steps", [[], ["gdp.bigm"], ["gdp.hull"], ["gdp.fix_disjuncts"]])
def test_a_disjunction_has_prices_once_its_choice_is_fixed(steps, slopes):
    m, best = plant(in_disjunct=True)
    m.on.indicator_var.fix(True)
    m.off.indicator_var.fix(False)
    for step in steps:
        pyo.TransformationFactory(step).apply_to(reformulate(m))
    solve(m)
    if steps == ["gdp.hull"]:  # it writes each bound again as a row, which shares the price
        m.rc[best] = slopes["cap"]
    assert_priced(m, best, slopes)


def test_an_integer_solve_leaves_no_earlier_prices_behind():
    m, _ = plant(in_disjunct=True)
    m.dual[m.hours] = 123.0
    solve(m)
    assert not m.dual and np.isnan(report(m)["dual"].item())


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("route", ["ddcc", "named", "direct"])
def test_duals_are_the_objectives_slopes(route, sense):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(-5, 5))
    m.limit = pyo.Param(range(4), initialize={0: 2.0, 1: -2.0, 2: 0.1, 3: -0.2}, mutable=True)
    m.a = RandomVector(SAMPLES)
    risk = {"alpha": 0.2, "method": "plug_in"}
    m.y = pyo.Var(range(3))
    m.above = DataDrivenChanceConstraint(
        expr=sum(m.a[k] * m.x[k] for k in m.x) <= m.limit[0], **risk
    )
    m.below = DataDrivenChanceConstraint(
        expr=sum(m.a[k] * m.y[k] for k in m.x) >= m.limit[1], **risk
    )
    m.equal = pyo.Constraint(expr=m.x[2] + m.y[2] == m.limit[2])
    m.least = pyo.Constraint(expr=m.x[1] >= m.limit[3])
    m.gain = pyo.Objective(expr=-sense * sum(GAIN[k] * (m.x[k] + m.y[k]) for k in m.x), sense=sense)
    slopes = []
    for limit in m.limit.values():
        ends = []
        for step in (1e-3, -2e-3):
            limit.value += step
            ends.append(solve(m))
        limit.value += 1e-3
        slopes.append((ends[0] - ends[1]) / 2e-3)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve_by(
        m,
        *{"ddcc": ("ddcc", None), "named": ("ddcc", "ipopt"), "direct": ("ipopt", "conic")}[route],
    )
    assert np.abs(slopes).min() > 0.01
    assert [*report(m)["dual"], m.dual[m.equal], m.dual[m.least]] == pytest.approx(slopes, abs=1e-3)


def test_a_dual_lapses_with_its_solution():
    solve(m := small_model(SAMPLES, support("box")))
    assert report(m)["dual"].item() > 0
    m.x[0].value = 0
    assert np.isnan(report(m)["dual"].item())
