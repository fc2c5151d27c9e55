"""A `Recourse` reacts to random entries, in any Pyomo model and under any method."""

import io
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet
from pyomo.util.check_units import assert_units_consistent

from pyomo_ddcc import (
    DataDrivenChanceConstraint,
    DDCCError,
    Ledger,
    RandomVector,
    Recourse,
    calibrate,
    evaluate,
    expectation,
    simulate,
)
from pyomo_ddcc.examples import dispatch
from tests.helpers import reformulate, solve
from tests.models.two_units import errors, two_units, two_units_by_cvxpy

PRICE = 50 + 20 * np.cos(2 * np.pi * np.arange(12) / 12)


def inflows(seed=0, count=2000):
    z = np.random.default_rng(seed).normal(size=(count, 12))
    for t in range(1, 12):
        z[:, t] = 0.6 * z[:, t - 1] + 0.8 * z[:, t]
    return (100 + 60 * np.sin(2 * np.pi * np.arange(12) / 12)) * np.exp(0.25 * z - 0.03)


def reservoir(method="gaussian"):
    m = pyo.ConcreteModel()
    m.months = pyo.RangeSet(0, 11)
    m.inflow = RandomVector(inflows())
    m.release = Recourse(m.months, on=lambda m, t: [m.inflow[u] for u in range(t)])
    m.level = Recourse(m.months, on=lambda m, t: [m.inflow[u] for u in range(t + 1)])

    @m.Constraint(m.months)
    def balance(m, t):
        return m.level[t] == (m.level[t - 1] if t else 400) + m.inflow[t] - m.release[t]

    @m.DataDrivenChanceConstraint(m.months, range(4), alpha=0.05, method=method)
    def limit(m, t, side):
        level, release = m.level[t], m.release[t]
        return [level >= 100, level <= 700, release >= 20, release <= 220][side]

    m.refilled = pyo.Constraint(expr=expectation(m.level[11]) >= 400)
    income = sum(PRICE[t] * m.release[t] for t in m.months)
    m.income = pyo.Objective(expr=expectation(income), sense=pyo.maximize)
    return m


@pytest.mark.parametrize(
    ("method", "reacts", "income"),
    [("gaussian", True, 72415.19), ("plug_in", True, 63471.17), ("gaussian", False, 66961.55)],
)
def test_the_reservoir(method, reacts, income):
    m = reservoir(method)
    if not reacts:
        m.release.gain.fix(0)
    assert solve(m) == pytest.approx(income, abs=0.02)
    fresh = inflows(1, 50)
    level = 400 + np.cumsum(fresh - simulate(m.release, fresh).to_numpy(), axis=1)
    assert simulate(m.level, fresh).to_numpy() == pytest.approx(level, abs=1e-3)


@pytest.mark.filterwarnings("ignore:The model is infeasible")
def test_fixed_releases_cannot_meet_the_plug_in_bound():
    m = reservoir("plug_in")
    m.release.gain.fix(0)
    results = pyo.SolverFactory("ddcc").solve(m)
    assert results.solver.termination_condition == "infeasible"
    assert "because of its chance constraints" in results.solver.message


@pytest.mark.filterwarnings("ignore::pyomo_ddcc.DDCCWarning")
def test_dispatch_with_one_balance_a_bus_has_the_split_models_cost_and_prices():
    m, split = dispatch.build_with_recourse(), dispatch.build()
    for model in (m, split):
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        assert solve(model) == pytest.approx(144070.57, abs=0.2)
    assert len(m.balance) == 73
    prices = [split.dual[split.balance[0, "forecast", bus]] for bus in m.buses]
    assert [m.dual[m.balance[0, bus]] for bus in m.buses] == pytest.approx(prices, rel=2e-3)


@pytest.mark.filterwarnings("ignore::pyomo_ddcc.DDCCWarning")
@pytest.mark.parametrize(
    "method", ["auto", "covariance", "support_free", "learned_ellipsoid", "scenario", "cvar", "saa"]
)
def test_other_methods_keep_the_balance_and_the_risk(method):
    support = "learn" if method == "covariance" else None
    samples = errors(count=60 if method == "saa" else 3000)
    m = two_units(method, 130, samples, support=support)
    solve(m)
    fresh = errors(5, 4000)
    assert simulate(m.p, fresh).sum(axis=1).to_numpy() == pytest.approx(130 + fresh.sum(axis=1))
    assert evaluate(m, samples)["violation"].max() <= 0.05


@pytest.mark.filterwarnings("ignore:calibrate. the solution meets")
def test_calibrate_and_a_ledger():
    m = reservoir()
    calibrate(m, progress=False)
    assert 66961.55 < pyo.value(m.income) < 74000
    assert evaluate(m, inflows(1, 20000))["violation"].max() <= 0.05
    m, days = two_units(demand=95), errors(3, 150) * 2
    ledger, failures = Ledger(m, burst=5), 0
    for i in range(len(days)):
        ledger.solve()
        made = simulate(m.p, days[i : i + 1]).iloc[0]
        assert made.sum() == pytest.approx(95 + days.iloc[i].sum())
        failures += made[1] < 25 - 1e-4
        ledger.observe(days[i : i + 1])
    assert 0 < failures <= 0.05 * len(days) + 5


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
@pytest.mark.parametrize("transformed", [False, True])
def test_a_copy_stands_alone(copy, transformed):
    m = two_units(demand=90)
    m.total = pyo.Expression(expr=m.p[0] ** 2 + m.p[1] ** 2)
    m.cost.expr = expectation(m.total)
    other = copy(reformulate(m) if transformed else m)
    other.a.update(errors(2) * 3)
    other.p[0].gain["north"].fix(0)
    assert solve(other) == pytest.approx(simulate(other.total, None).mean().item())
    expected = two_units_by_cvxpy(errors(), 90, lambda p, q, _: p**2 + q**2)
    assert solve(m) == pytest.approx(expected, rel=1e-5)


def test_an_abstract_model_with_blocks_and_units():
    units = pyo.units
    m = pyo.AbstractModel()
    m.zones, m.a = pyo.Set(), RandomVector(errors(), units=units.kW)
    m.spare = Recourse(on=m.a, units=units.MW)

    @m.Block(m.zones)
    def zone(b, z):
        b.p = Recourse(on=[b.model().a[z]], units=units.MW)
        need = 3 * units.MW + units.convert(b.model().a[z], units.MW)
        b.balance = pyo.Constraint(expr=b.p == need)

    m.cost = pyo.Objective(rule=lambda m: expectation(sum(b.p**2 for b in m.zone.values())))
    instance = m.create_instance({None: {"zones": {None: ["north", "south"]}}})
    expected = ((3 + errors() / 1000) ** 2).mean().sum()
    assert solve(instance) == pytest.approx(expected)
    assert instance.zone["south"].p.gain["south"].value == pytest.approx(1e-3)
    assert_units_consistent(reformulate(instance))
    assert solve(instance, "ipopt") == pytest.approx(expected)
    assert list(instance.spare.gain) == ["north", "south"]
    instance.pprint(io.StringIO())


def test_a_discretisation_adds_members():
    m = pyo.ConcreteModel()
    m.t, m.a = ContinuousSet(bounds=(0, 1)), RandomVector(errors())
    m.p = Recourse(m.t, on=m.a)
    m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.p[t] == t * m.a["north"])
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=4)
    pyo.SolverFactory("ddcc").solve(m)
    assert [m.p[t].gain["north"].value for t in m.t] == pytest.approx(list(m.t))


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (lambda m: Recourse(on=m.a, bounds=(0, 1)), "no bounds=.*chance constraints"),
        (lambda m: Recourse(on=m.a, domain=pyo.Binary), "cannot stay integer"),
        (lambda m: Recourse(on=m.a, within=pyo.NonNegativeReals), "any other domain"),
        (lambda m: Recourse([1]), "needs on="),
        (lambda m: Recourse(on=["north"]), "north, which is not a random entry"),
        (lambda m: Recourse(on=m.a.mean), "not a random entry"),
        (lambda m: Recourse([1, 2], on={1: m.a}), r"new\[2\].*nothing for this index"),
        (lambda m: setattr(m.p[0], "ub", 3), "limits are chance constraints"),
        (lambda m: m.p[0].set_value(3), "has no one value"),
        (lambda m: m.p[0].gain["east"], "no gain on 'east'"),
        (lambda m: expectation(m.p[0] ** 3), "neither affine nor quadratic"),
        (lambda m: expectation(m.p[0] ** 2 * m.a["north"]), "neither affine nor quadratic"),
        (lambda m: expectation(m.p), "not one numeric expression"),
        (lambda m: expectation(m.p[0] <= 3), "not one numeric expression"),
        (lambda m: simulate(m.high, errors()), "use evaluate"),
        (
            lambda m: DataDrivenChanceConstraint(expr=m.p[0] * m.a["north"] <= 1, alpha=0.1),
            "not affine.*Recourse",
        ),
    ],
)
def test_misuse_is_named_and_leaves_the_model(misuse, words):
    m = two_units()
    before = list(m.component_map())
    with pytest.raises(DDCCError, match=words):
        m.new = misuse(m)
    assert list(m.component_map()) == before


@pytest.mark.parametrize("step", [solve, reformulate])
@pytest.mark.parametrize(
    ("relation", "words"),
    [
        (lambda m: m.p[0] <= 3, "appears in.*DataDrivenChanceConstraint"),
        (lambda m: m.p[0] * m.a["north"] == 3, "'odd'.*not affine"),
    ],
)
def test_an_ordinary_inequality_or_a_product_is_refused(step, relation, words):
    m = two_units()
    m.odd = pyo.Constraint(expr=relation(m))
    with pytest.raises(DDCCError, match=words):
        step(m)


def test_an_empty_sum_is_nothing_to_react_to():
    m = pyo.ConcreteModel()
    m.a = RandomVector(np.random.default_rng(0).normal(size=(50, 2)))
    m.y = Recourse([0, 2], on=lambda m, count: [sum(m.a[k] for k in range(count))])
    assert [len(m.y[count].gain) for count in m.y] == [0, 1]
