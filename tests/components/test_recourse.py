"""Recourse, random equalities, expectation and simulate."""

import io
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from helpers import ALL_ROUTES, ROUTES, interface, reformulate, solve
from pyomo.dae import ContinuousSet
from pyomo.gdp import Disjunct, Disjunction
from pyomo.util.check_units import assert_units_consistent
from scipy.stats import norm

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

Z = norm.ppf(0.95)
PRICE = 50 + 20 * np.cos(2 * np.pi * np.arange(12) / 12)
PRICED = [("ddcc", None), ("ddcc", "quadratic"), ("ipopt", "quadratic"), ("appsi_highs", "linear")]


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


def errors(seed=1, count=500):
    table = np.random.default_rng(seed).normal([1, -2], [3, 5], (count, 2)) @ [[1, 0.5], [0, 1]]
    return pd.DataFrame(table, columns=["north", "south"])


def two_units(method="gaussian", demand=100.0, samples=None, flipped=False, **options):
    """A cheap unit and a dear one meet a demand with two errors."""
    m = pyo.ConcreteModel()
    m.a = RandomVector(errors() if samples is None else samples, **options)
    m.demand = pyo.Param(initialize=demand, mutable=True)
    m.p = Recourse(range(2), on=m.a)
    sides = m.p[0] + m.p[1], m.demand + m.a["north"] + m.a["south"]
    m.balance = pyo.Constraint(expr=sides[flipped] == sides[not flipped])
    m.high = DataDrivenChanceConstraint(expr=m.p[0] <= 70, alpha=0.05, method=method)
    m.low = DataDrivenChanceConstraint(expr=m.p[1] >= 25, alpha=0.05, method=method)
    m.cost = pyo.Objective(expr=expectation(2 * m.p[0] + 5 * m.p[1]))
    m.p.constant.setlb(-1000)
    m.p.constant.setub(1000)
    m.p.gain.setlb(-2)
    m.p.gain.setub(2)
    return m


def two_units_by_cvxpy(samples, demand=100.0, cost=None):
    table = samples.to_numpy()
    constant, gain = cp.Variable(2), cp.Variable((2, 2))
    root = np.linalg.cholesky(np.cov(table.T, bias=True)).T
    mean = constant + gain @ table.mean(axis=0)
    rows = [cp.sum(constant) == demand, cp.sum(gain, axis=0) == 1, cp.abs(gain) <= 2]
    rows += [
        mean[0] + Z * cp.norm(root @ gain[0]) <= 70,
        mean[1] - Z * cp.norm(root @ gain[1]) >= 25,
    ]
    outputs = [constant[i] + table @ gain[i] for i in range(2)]
    objective = 2 * mean[0] + 5 * mean[1] if cost is None else cp.mean(cost(*outputs, table))
    return cp.Problem(cp.Minimize(objective), rows).solve(cp.CLARABEL)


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


@pytest.mark.parametrize(("solver", "form"), ALL_ROUTES)
def test_every_form_and_solver_agrees_with_cvxpy(solver, form):
    m = two_units(demand=85)
    m.idle = Recourse(on=[])
    m.still = pyo.Constraint(expr=m.idle == 3)
    assert solve(m, solver, form) == pytest.approx(two_units_by_cvxpy(errors(), 85), rel=1e-4)
    m.a.update(errors(2) + 1)
    m.demand = 92
    expected = two_units_by_cvxpy(pd.concat([errors(), errors(2) + 1]), 92)
    assert solve(m, solver) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("demand", [80, 85, 110, 120])
def test_ipopt_reaches_a_decision_that_does_not_react(demand):
    """Its cone is then at the apex."""
    m = two_units(demand=demand)
    found = solve(m, pyo.SolverFactory("ddcc", solver="ipopt"))
    assert found == pytest.approx(two_units_by_cvxpy(errors(), demand), rel=1e-6)


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize(("solver", "form"), [*PRICED, ("named", None)])
def test_a_balances_dual_is_the_price_of_its_constant(solver, form, flipped):
    m = two_units(flipped=flipped)
    m.dual, m.slack = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    if solver == "named":
        pyo.SolverFactory("ddcc").solve(m, solver="ipopt")
    else:
        solve(m, solver, form)
    price = (two_units_by_cvxpy(errors(), 100.1) - two_units_by_cvxpy(errors(), 99.9)) / 0.2
    assert m.dual[m.balance] == pytest.approx(price, rel=1e-3)
    assert form or m.slack[m.balance] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("name", sorted({name for name, _ in ROUTES}))
def test_another_solver_does_not_take_a_balance_as_it_stands(name):
    m = two_units()
    m.high.deactivate(), m.low.deactivate()
    with pytest.raises(Exception, match="random entry"):
        interface(name).solve(m)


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


@pytest.mark.parametrize(("solver", "form"), [("ddcc", None), *ROUTES[:1], ROUTES[3], ROUTES[7]])
def test_an_expected_quadratic_cost(solver, form):
    def cost(first, second, a):
        return 0.02 * first**2 + 0.05 * (second - a[..., 0]) ** 2 + 3 * second

    m = two_units()
    total = 0.02 * m.p[0] * m.p[0] + (m.p[1] - m.a["north"]) ** 2 / 20 + 3 * m.p[1]
    m.cost.expr = expectation(total)
    samples = errors()
    for form_now in (form, None):
        found = solve(m, solver, form_now)
        assert found == pytest.approx(two_units_by_cvxpy(samples, cost=cost), rel=1e-5)
        assert found == pytest.approx(simulate(total, samples).mean().item(), rel=1e-10)
        m.a.update(errors(2) * 1.5)
        samples = pd.concat([samples, errors(2) * 1.5])


def test_a_limit_on_a_variance_is_a_convex_constraint():
    m = two_units(demand=110)
    m.steady = pyo.Constraint(expr=expectation((m.p[1] - expectation(m.p[1])) ** 2) <= 16)
    cost = solve(m)
    assert simulate(m.p[1], errors()).var(ddof=0).item() == pytest.approx(16, rel=1e-4)
    pyo.SolverFactory("ddcc").solve(m, solver="ipopt")
    assert pyo.value(m.cost) == pytest.approx(cost, rel=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_expectation_is_the_mean_of_what_numpy_finds(seed):
    rng = np.random.default_rng(seed)
    table, groups = rng.normal(3, 2, (40, 3)), rng.integers(2, size=40)
    m = pyo.ConcreteModel()
    m.a, m.x = RandomVector(table, groups=groups), pyo.Var(initialize=1.5)

    def random_term(degree, depth):
        """As an expression, and on each sample."""
        choice = rng.integers(5) if depth else -1
        if choice < 0:
            k = int(rng.integers(3))
            return (m.a[k], table[:, k]) if degree else (pyo.exp(m.x), np.exp(1.5))
        own = degree if choice < 2 else 0 if choice == 2 else degree // 2
        (a, u), (b, v) = random_term(own, depth - 1), random_term(degree - own, depth - 1)
        if choice < 2:
            return (a - b, u - v) if choice else (-a / m.x + 2, -u / 1.5 + 2)
        return (b**2, v**2) if choice == 4 and degree == 2 else (a * b, u * v)

    expression, values = random_term(2, 4)
    expression, values = expression + m.a[0], values + table[:, 0]
    mean = expectation(expression)
    assert simulate(expression, table)["value"].to_numpy() == pytest.approx(values)
    assert pyo.value(mean) == pytest.approx(values.mean())
    m.a.expect(group=1)
    assert pyo.value(mean) == pytest.approx(values[groups == 1].mean())


def test_simulate_takes_any_function_and_keeps_the_tables_index():
    m = two_units()
    fresh = errors(4, 30).set_axis(pd.date_range("2024-01-01", periods=30))[["south", "north"]]
    with pytest.raises(DDCCError, match="has no value. Solve"):
        simulate(m.p, fresh)
    solve(m)
    north = m.a["north"]
    parts = {"root": pyo.Expr_if(north >= 0, pyo.sqrt(north), abs(north)), "plain": m.demand}
    found = simulate(parts, fresh)
    assert found.index.equals(fresh.index) and (found["plain"] == 100).all()
    own = fresh["north"].abs()
    assert found["root"].to_numpy() == pytest.approx(own.where(fresh["north"] < 0, own**0.5))
    assert simulate(m.p[0].constant, fresh).shape == (30, 1)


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


def tied():
    """The tie costs something, by its entry alone."""
    m = two_units()
    m.part = pyo.Expression(expr=m.a["north"])
    m.q = Recourse(on=m.a)
    m.tie = pyo.Constraint([0], rule={0: m.p[0] == m.q.constant + m.part})
    return m


EDITS = {
    "deactivated": lambda m: m.tie.deactivate(),
    "deleted": lambda m: m.del_component(m.tie),
    "member deleted": lambda m: m.tie.__delitem__(0),
    "made plain": lambda m: m.tie[0].set_value(m.q.constant == 3),
    "gain fixed": lambda m: m.p[1].gain["south"].fix(1),
}


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("route", [("ddcc", None), ("ddcc", "quadratic"), ("ipopt", "quadratic")])
def test_later_edits_are_followed(edit, route):
    m, fresh, solver = tied(), tied(), pyo.SolverFactory(route[0])
    before = solve(m, solver, route[1])
    for model in (m, fresh):
        EDITS[edit](model)
    if route[0] == "ipopt" and edit != "gain fixed":
        with pytest.raises(Exception, match="has changed since it was reformulated"):
            solve(m, solver)
        reformulate(m)
    after = solve(m, solver)
    assert after == pytest.approx(solve(fresh), rel=1e-5)
    assert (after < before - 1) == (edit != "gain fixed")
    if edit == "deactivated":
        m.tie.activate()
        assert solve(m) == pytest.approx(before, rel=1e-5)


@pytest.mark.parametrize(
    "edit",
    [
        lambda m: m.part.set_value(m.a["north"] / 2),
        lambda m: m.tie[0].set_value(m.p[0] == m.q.constant + m.a["north"] / 2),
    ],
)
def test_new_random_terms_are_followed_or_refused(edit):
    m, transformed, fresh, solver = tied(), reformulate(tied()), tied(), pyo.SolverFactory("ddcc")
    before = solve(m, solver)
    for model in (m, transformed, fresh):
        edit(model)
    expected = solve(fresh)
    assert solve(m, solver) == pytest.approx(expected) != pytest.approx(before)
    with pytest.raises(Exception, match="reformulate"):
        solve(transformed, "ipopt")
    assert solve(transformed, "ipopt", "quadratic") == pytest.approx(expected, rel=1e-5)


def test_edits_that_cannot_be_followed_are_refused():
    m = reformulate(tied())
    m.tie[0].set_value(m.tie[0].body + m.p[1] == 0)
    for step in (reformulate, solve):
        with pytest.raises(DDCCError, match="Write the whole equality anew"):
            step(m)
    m = two_units()
    m.total = pyo.Expression(expr=m.p[0])
    m.cost.expr = expectation(m.total)
    m.total.expr = m.p[1]
    with pytest.raises(DDCCError, match="'total' has changed since its expectation"):
        solve(m)


@pytest.mark.parametrize("transformation", [None, "gdp.bigm", "gdp.hull"])
def test_a_balance_in_a_disjunct(transformation):
    m = two_units()
    m.d = Disjunct(range(2))
    for i in range(2):
        m.d[i].rests = pyo.Constraint(expr=m.p[i] == m.p[i].constant + 0.1 * m.a["south"])
    m.either = Disjunction(expr=[m.d[0], m.d[1]])
    costs = []
    for i in range(2):
        alone = two_units()
        alone.p[i].gain["north"].fix(0), alone.p[i].gain["south"].fix(0.1)
        costs.append(solve(alone))
    if transformation:
        pyo.TransformationFactory(transformation).apply_to(reformulate(m))
    assert solve(m) == pytest.approx(min(costs), rel=2e-4) != pytest.approx(max(costs), rel=2e-4)


@pytest.mark.parametrize(
    "name",
    [
        "core.scale_model",
        "contrib.remove_zero_terms",
        "contrib.aggregate_vars",
        "contrib.deactivate_trivial_constraints",
        "contrib.constraints_to_var_bounds",
    ],
)
def test_other_transformations_lose_no_equation(name):
    m = tied()
    m.twin = pyo.Var(bounds=(-500, 500))
    m.same = pyo.Constraint(expr=m.twin == m.q.constant)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.p[0].gain["north"]] = 10
    expected = solve(m.clone())
    pyo.TransformationFactory(name).apply_to(reformulate(m))
    assert solve(m) == pytest.approx(expected, rel=1e-5)


@pytest.mark.filterwarnings("ignore:The model is infeasible")
def test_an_equality_that_cannot_hold_names_the_entry():
    m = two_units()
    m.x = pyo.Var()
    m.rigid = pyo.Constraint(expr=m.x == 3 + m.a["south"])
    for step in (solve, reformulate, lambda m: pyo.SolverFactory("ddcc", solver="ipopt").solve(m)):
        with pytest.raises(
            DDCCError, match=r"'rigid' cannot hold for every value of a\[south\].*Rec"
        ):
            step(m)
    assert m.component("ddcc_balances") is None
    m.rigid.set_value(m.x + 0.1 * m.a["south"] + 0.2 * m.a["south"] == 0.3 * m.a["south"])
    solve(m)
    m.p.gain[:, "south"].fix(0)
    for model in (m, reformulate(m.clone())):
        message = pyo.SolverFactory("ddcc").solve(model).solver.message
        assert "'balance in a[south]'" in message and "Recourse" in message
        model.p.gain.unfix()
        assert solve(model) == pytest.approx(two_units_by_cvxpy(errors()), rel=1e-5)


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
