"""The derived limits give the optimum that CVXPY finds for the same problem written by hand."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.stats import norm

from pyomo_ddcc import RandomVector, Uncertainty, evaluate, report, simulate
from pyomo_ddcc._components.inventory import objective_of
from tests.helpers import solve, values
from tests.models import unchanged
from tests.models.unchanged import LOADS, RATING, SHARES, UNITS, fixed_shares, network

K = norm.ppf(0.95)
PRICES, CAPACITY = np.array(list(UNITS.values()), dtype=float).T
FIXED = np.outer(list(SHARES.values()), np.ones(3))


def quantile(errors):
    rank = int(np.ceil(0.95 * (len(errors) + 1))) - 1
    return lambda g: np.sort(errors @ g)[rank]


def gaussian(errors):
    root = np.linalg.cholesky(np.cov(errors.T, bias=True)).T
    return lambda g: errors.mean(axis=0) @ g + K * cp.norm(root @ g)


def by_hand(errors, gains, level, square=0.0, loads=None, extra=()):
    """The least expected cost, with the flows written by transfer factors."""
    factors, p = unchanged.transfer_factors(), cp.Variable(3)
    loads = np.array(list(LOADS.values()) if loads is None else loads)
    flow = factors[:, list(UNITS)] @ p - factors[:, list(LOADS)] @ loads
    moved = factors[:, list(UNITS)] @ gains - factors[:, list(LOADS)]
    rows = [cp.sum(p) == loads.sum(), p >= 0, p <= CAPACITY, cp.abs(flow) <= RATING, *extra]
    for sign in (1, -1):
        rows += [sign * flow[k] + level(sign * moved[k]) <= RATING[k] for k in range(5)]
        ends = CAPACITY * (sign > 0)
        rows += [sign * p[g] + level(sign * gains[g]) <= ends[g] for g in range(3)]
    if isinstance(gains, cp.Expression):
        rows.append(cp.sum(gains, axis=0) == 1)
    mean = p + gains @ errors.mean(axis=0)
    root = np.linalg.cholesky(np.cov(errors.T, bias=True))
    cost = PRICES @ mean + square * (cp.sum_squares(mean) + cp.sum_squares(gains @ root))
    return cp.Problem(cp.Minimize(cost), rows).solve(cp.CLARABEL)


def expected(m, **options):
    solve(m, **options)
    return objective_of(m)


ERRORS = unchanged.load_errors().to_numpy()


@pytest.mark.parametrize("as_variables", [False, True])
def test_a_known_response_has_exact_quantiles_and_stays_linear(as_variables):
    m = network(as_variables)
    m.risk = Uncertainty(fixed_shares(m), alpha=0.05)
    results = pyo.SolverFactory("ddcc").solve(m)
    assert results.solver.message == "HiGHS: optimal"
    assert not list(m.risk.component_objects(pyo.Var))
    assert m.risk.expected() == pytest.approx(by_hand(ERRORS, FIXED, quantile(ERRORS)))
    assert m.cost() == pytest.approx(PRICES @ values(m.output))
    assert set(report(m)["method"]) == {"quantile"} and len(report(m)) == 16


@pytest.mark.parametrize("square", [0, 0.2])
@pytest.mark.parametrize("way", ["every entry", "total", "own shares", "fixed"])
def test_rules_agree_with_cvxpy(way, square):
    m, shares, extra = network(square=square), cp.Variable((3, 1)), []
    gains, errors, react = shares @ np.ones((1, 3)), [(m.demand, m.error)], []
    if way == "every entry":
        gains, react = cp.Variable((3, 3)), [m.output]
    elif way == "total":
        react = [(m.output, [sum(m.error.values())])]
    elif way == "own shares":
        m.share = pyo.Var(list(UNITS), bounds=(0.1, None))
        errors, extra = fixed_shares(m, m.share), [shares >= 0.1]
    else:
        gains, errors = FIXED, fixed_shares(m)
    m.risk = Uncertainty(errors, react=react, alpha=0.05, method="gaussian")
    wanted = by_hand(ERRORS, gains, gaussian(ERRORS), square, extra=extra)
    assert expected(m) == pytest.approx(wanted, rel=2e-6)


def test_simulate_and_evaluate_agree_with_a_power_flow():
    m, fresh = network(square=0.1), unchanged.load_errors(20_000, seed=1)
    m.risk = Uncertainty([(m.demand, m.error)], react=[m.output], alpha=0.05)
    solve(m)
    outputs, flows = unchanged.outcomes(m, fresh, m.risk.rules())
    assert simulate(m.flow, fresh).to_numpy() == pytest.approx(flows, abs=1e-5)
    assert simulate(m.demand[1], fresh).iloc[:, 0].to_numpy() == pytest.approx(60 + fresh[1])
    costs = outputs @ PRICES + 0.1 * (outputs**2).sum(axis=1)
    assert simulate(m.cost, fresh).iloc[:, 0].to_numpy() == pytest.approx(costs)
    assert simulate(m.cost, ERRORS).mean().item() == pytest.approx(m.risk.expected())
    found, counted = evaluate(m, fresh)["violation"], (flows > RATING + 1e-4).mean(axis=0)
    assert [found[f"risk.upper.line[{k}]"] for k in range(5)] == pytest.approx(counted, abs=2e-3)
    assert 0.03 < found.max() < 0.07


def test_a_long_signal_has_its_moments_as_parameters_that_follow_updates():
    rng = np.random.default_rng(0)
    first, second = rng.normal(1, 2, (300, 12)), rng.normal(3, 1, (300, 12))
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(range(12), initialize=10, mutable=True)
    m.x = pyo.Var(range(2), bounds=(-500, 500))
    m.balance = pyo.Constraint(expr=m.x[0] + m.x[1] == sum(m.demand.values()))
    m.cost = pyo.Objective(expr=m.x[0] ** 2 + 3 * m.x[1] * m.x[1])
    m.error = RandomVector(first)
    m.risk = Uncertainty([(m.demand, m.error)], react=(m.x, sum(m.error.values())), alpha=0.1)
    solver = pyo.SolverFactory("ddcc")
    for samples in (first, np.vstack([first, second])):
        wanted = 0.75 * np.mean((120 + samples.sum(axis=1)) ** 2)
        assert expected(m, solver=solver) == pytest.approx(wanted)
        m.error.update(second)


@pytest.mark.parametrize("as_variables", [False, True])
@pytest.mark.parametrize("shares_are_parameters", [False, True])
def test_errors_relative_to_a_forecast_follow_it(as_variables, shares_are_parameters):
    relative = unchanged.load_errors() / 55
    m, solver = network(as_variables, samples=relative), pyo.SolverFactory("ddcc")
    m.share = pyo.Param(list(UNITS), initialize=SHARES, mutable=True)
    shares = m.share if shares_are_parameters else SHARES
    total = sum(m.demand[b] * m.error[b] for b in LOADS)
    errors = [(m.demand, lambda m, b: m.demand[b] * m.error[b])]
    m.risk = Uncertainty([*errors, (m.output, lambda m, g: shares[g] * total)], alpha=0.05)
    for loads in ([60, 50, 55], [50, 65, 0], [55, 40, 60]):
        for b, load in zip(LOADS, loads):
            m.demand[b].value = load
        scaled = relative.to_numpy() * loads
        wanted = by_hand(scaled + 1e-9 * ERRORS, FIXED, quantile(scaled), loads=loads)
        assert expected(m, solver=solver) == pytest.approx(wanted)


def test_rules_vanish_where_the_errors_do():
    """The samples are of the loads themselves, so the plan is not at entries of zero."""
    m = network(samples=unchanged.load_errors() + pd.Series(LOADS))
    errors = [(m.demand, lambda m, b: m.error[b] - m.demand[b])]
    m.risk = Uncertainty(errors, react=m.output, alpha=0.05, method="gaussian")
    wanted = by_hand(ERRORS, cp.Variable((3, 3)), gaussian(ERRORS))
    assert expected(m) == pytest.approx(wanted, rel=2e-6)
    at_forecast = simulate(m.output, pd.DataFrame([LOADS]))
    assert at_forecast.to_numpy()[0] == pytest.approx(values(m.output))


def test_a_store_reacts_only_to_the_past():
    m = unchanged.reservoir()
    roles = {"react": [(m.release, unchanged.past)], "planned": m.level[0], "exempt": m.cyclic}
    m.risk = Uncertainty([(m.inflow, m.error)], alpha=0.05, method="gaussian", **roles)
    errors = np.random.default_rng(1).normal(0.3, 4, (800, 5))
    release, first, gains = cp.Variable(5), cp.Variable(), cp.Variable((5, 5))
    level, moved = first + cp.cumsum(unchanged.INFLOW - release), cp.cumsum(np.eye(5) - gains)
    rows = [cp.multiply(np.triu(np.ones((5, 5))), gains) == 0, level[4] == first]
    for plan, change, low, high in ((release, gains, 5, 70), (level, moved, 10, 90)):
        rows += [plan >= low, plan <= high]
        rows += [plan[t] + gaussian(errors)(change[t]) <= high for t in range(5)]
        rows += [plan[t] - gaussian(errors)(-change[t]) >= low for t in range(5)]
    income = unchanged.PRICE @ (release + gains @ errors.mean(axis=0))
    wanted = cp.Problem(cp.Maximize(income), rows).solve(cp.CLARABEL)
    assert expected(m) == pytest.approx(wanted, rel=2e-6)
    rules = m.risk.rules()
    assert list(rules.index) == [f"release[{t}]" for t in range(1, 5)]
    assert not np.triu(rules.to_numpy(), 1).any() and np.tril(rules.to_numpy()).any()


def test_commitments_are_planned_while_outputs_react_to_wind():
    low, high, price, start = np.array([[20, 15, 5], [60, 50, 40], [10, 20, 45], [90, 70, 30.0]])
    wind = np.random.default_rng(0).normal(0, 6, (1000, 1))
    m = pyo.ConcreteModel()
    m.wind = pyo.Param(initialize=30, mutable=True)
    m.on, m.p = pyo.Var(range(3), domain=pyo.Binary), pyo.Var(range(3))
    m.least = pyo.Constraint(range(3), rule=lambda m, g: m.p[g] >= low[g] * m.on[g])
    m.most = pyo.Constraint(range(3), rule=lambda m, g: m.p[g] <= high[g] * m.on[g])
    m.balance = pyo.Constraint(expr=sum(m.p.values()) + m.wind == 135)
    m.cost = pyo.Objective(expr=sum(price[g] * m.p[g] + start[g] * m.on[g] for g in range(3)))
    solve(m)
    assert values(m.on).tolist() == [1, 1, 0]
    m.error = RandomVector(wind)
    m.risk = Uncertainty([(m.wind, m.error)], react=[m.p], alpha=0.05, method="gaussian")
    on, p, gain = cp.Variable(3, boolean=True), cp.Variable(3), cp.Variable(3)
    mean, spread = p + gain * wind.mean(), K * wind.std() * cp.abs(gain)
    rows = [cp.sum(p) == 105, cp.sum(gain) == -1]
    rows += [mean - spread >= cp.multiply(low, on), mean + spread <= cp.multiply(high, on)]
    wanted = cp.Problem(cp.Minimize(price @ mean + start @ on), rows).solve(cp.HIGHS)
    assert expected(m) == pytest.approx(wanted, rel=1e-5)
    assert values(m.on).tolist() == [1, 1, 1]


@pytest.mark.parametrize("scale", [1e-7, 1e7])
def test_the_states_units_do_not_matter(scale):
    m = network()
    for k, (i, j) in enumerate(unchanged.LINES):
        slope = scale * unchanged.SUSCEPTANCE[k]
        m.physics[k].set_value(m.flow[k] == slope * (m.angle[i] - m.angle[j]))
    m.risk = Uncertainty(fixed_shares(m), alpha=0.05)
    assert expected(m) == pytest.approx(by_hand(ERRORS, FIXED, quantile(ERRORS)))


def test_what_the_errors_do_not_move_gets_no_limit():
    m = network()
    m.total = pyo.Var(bounds=(0, 0.5))
    m.spare = pyo.Constraint(expr=m.total == sum(m.output.values()) - sum(m.demand.values()))
    m.same = pyo.Constraint(expr=sum(m.output.values()) <= sum(m.demand.values()))
    m.risk = Uncertainty(fixed_shares(m, {0: 0.1, 2: 0.2, 3: 0.7}), alpha=0.05)
    assert not [name for name in report(m).index if "total" in name or "same" in name]


def test_errors_that_vanish_together_only_at_the_parameters_present_values():
    m = pyo.ConcreteModel()
    m.demand, m.heat = (pyo.Param(initialize=own, mutable=True) for own in (10, 2))
    m.x = pyo.Var(bounds=(0, 50))
    m.balance = pyo.Constraint(expr=m.x == m.demand + m.heat)
    m.cost = pyo.Objective(expr=m.x)
    m.a = RandomVector(np.random.default_rng(0).normal(10, 1, 500))
    errors = [(m.demand, error := m.a[0] - m.demand), (m.heat, 0.1 * m.heat * error)]
    m.risk = Uncertainty(errors, react=[m.x], alpha=0.1)
    for demand in (10, 11):
        m.demand = demand
        solve(m)
        found = simulate(m.x, [demand, demand + 1.0])["x"]
        assert found.tolist() == pytest.approx([demand + 2, demand + 3.2])
