"""`Uncertainty` follows edits, and works with the rest of the library."""

import gc
import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import (
    Box,
    DDCCError,
    Ledger,
    RandomVector,
    Uncertainty,
    backtest,
    calibrate,
    compare,
    evaluate,
    report,
    simulate,
)
from pyomo_ddcc._components.inventory import objective_of
from pyomo_ddcc.methods._registry import METHODS
from tests.helpers import reformulate, solve, values
from tests.models import unchanged
from tests.models.unchanged import SHARES, UNITS, fixed_shares, network

FRESH = unchanged.load_errors(20_000, seed=1)


def declared(m, reacts=True, method="gaussian", alpha=0.05):
    errors = [(m.demand, m.error)] if reacts else fixed_shares(m)
    m.risk = Uncertainty(errors, react=[m.output] * reacts, alpha=alpha, method=method)
    return m


def expected(m, *solver):
    solve(m, *solver)
    return objective_of(m)


def editable():
    m = network()
    m.slope = pyo.Param(initialize=10.0, mutable=True)
    m.physics[0].set_value(m.flow[0] == m.slope * (m.angle[0] - m.angle[1]))
    m.named = pyo.Expression(expr=0)
    m.extra = pyo.Constraint(expr=m.named + m.angle[0] <= 10)
    return m


def new_objective(m):
    m.cost.deactivate()
    m.other = pyo.Objective(expr=m.output[0] + 3 * m.output[2] + 2 * m.output[3])


AT_MOST_40 = pyo.RangeSet(-100, 40, 0)
FOLLOWED_BY_ROWS = {
    "forecast": lambda m: m.demand[1].set_value(52),
    "samples": lambda m: m.error.update(2 * unchanged.load_errors(300, seed=2)),
    "unrelated row": lambda m: m.add_component(
        "cut", pyo.Constraint(expr=m.slope <= 11 + m.angle[0])
    ),
}
EDITS = FOLLOWED_BY_ROWS | {
    "coefficient": lambda m: m.slope.set_value(7),
    "bound": lambda m: m.output[0].setub(75),
    "domain": lambda m: setattr(m.flow[0], "domain", AT_MOST_40),
    "new row": lambda m: m.add_component("cut", pyo.Constraint(expr=m.flow[0] <= 35)),
    "dropped row": lambda m: m.line[0].deactivate(),
    "deleted rows": lambda m: m.del_component(m.line),
    "named expression": lambda m: m.named.set_value(m.flow[0] - 25),
    "objective": lambda m: m.cost.set_value(m.output[0] + 3 * m.output[2] + 2 * m.output[3]),
    "new objective": new_objective,
}


@pytest.mark.parametrize("reacts", [False, True])
@pytest.mark.parametrize("reformulated", [False, True])
@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_gives_what_a_new_model_does(edit, reformulated, reacts):
    m, fresh, solver = declared(editable(), reacts), editable(), pyo.SolverFactory("ddcc")
    before = expected(reformulate(m) if reformulated else m, solver)
    EDITS[edit](m), EDITS[edit](fresh)
    wanted, copy = expected(declared(fresh, reacts)), m.clone()
    assert edit == "unrelated row" or wanted != pytest.approx(before)
    for own in (m, copy):
        assert expected(own, solver) == pytest.approx(wanted, rel=2e-6)
    assert expected(m.clone()) == pytest.approx(wanted, rel=2e-6)


@pytest.mark.parametrize("edit", EDITS)
def test_another_solver_follows_an_edit_or_is_refused(edit):
    m, fresh = reformulate(declared(editable(), False)), editable()
    solver = pyo.SolverFactory("appsi_highs")
    solve(m, solver)
    EDITS[edit](m), EDITS[edit](fresh)
    if edit not in FOLLOWED_BY_ROWS:
        with pytest.raises(Exception, match="since it was reformulated|[Mm]ultiple active"):
            solve(m, solver)
        reformulate(m)
        solver = pyo.SolverFactory("appsi_highs")
    assert solve(m, solver) == pytest.approx(expected(declared(fresh, False)))


def test_another_solver_follows_a_forecast_that_scales_the_errors():
    def build():
        m = network(samples=unchanged.load_errors() / 55)
        errors = [(m.demand, lambda m, b: m.demand[b] * m.error[b])]
        m.risk = Uncertainty(errors, react=m.output, alpha=0.05, method="gaussian")
        return m

    m, fresh = reformulate(build(), form="linear", tolerance=1e-6), build()
    m.demand[2] = fresh.demand[2] = 70
    assert solve(m, "appsi_highs") == pytest.approx(expected(fresh), rel=1e-5)


def test_a_unit_that_is_fixed_stops_reacting():
    m = declared(network())
    m.output[3].fix(20)
    solve(m)
    assert list(m.risk.rules().index) == ["output[0]", "output[2]"]
    assert simulate(m.output[3], FRESH).std().item() == 0


def test_fixing_integers_keeps_the_limits_and_gives_duals():
    m = network()
    m.on = pyo.Var(domain=pyo.Binary)
    m.runs = pyo.Constraint(expr=m.output[3] <= 80 * m.on)
    solve(declared(m))
    limit = m.risk.upper.runs
    m.on.fix()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    before, price = expected(m), m.dual[m.balance[1]]
    m.demand[1] = 60.01
    assert m.risk.upper.runs is limit
    assert abs(price) == pytest.approx((expected(m) - before) / 0.01, rel=1e-2)


@pytest.mark.parametrize("reformulated", [False, True])
@pytest.mark.parametrize("way", ["deactivate", "delete"])
def test_the_deterministic_model_comes_back(way, reformulated):
    m, plain = declared(network()), solve(network())
    guarded = expected(reformulate(m, form="linear") if reformulated else m)
    m.risk.deactivate() if way == "deactivate" else m.del_component(m.risk)
    assert solve(m, "appsi_highs") == pytest.approx(plain) == solve(m.clone())
    assert m.cost.active and guarded > plain + 10
    if way == "deactivate":
        m.risk.activate()
        solver = "appsi_highs" if reformulated else "ddcc"
        assert expected(m, solver) == pytest.approx(guarded, rel=1e-4)


@pytest.mark.parametrize("solver", ["highs", "ipopt", "gurobi"])
def test_a_named_solver_optimises_the_expected_cost(solver):
    m = reformulate(declared(network(square=0.2 * (solver != "highs"))))
    wanted = expected(m)
    pyo.assert_optimal_termination(pyo.SolverFactory("ddcc").solve(m, solver=solver))
    assert m.risk.expected() == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_keeps_its_solution_and_has_its_own_data(copy):
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=100, mutable=True)
    m.x = pyo.Var(range(3), bounds=(0, 40))
    m.y = pyo.Var(bounds=(0, 75))
    m.first = pyo.Constraint(expr=m.y == m.x[0] + m.x[1])
    m.second = pyo.Constraint(expr=m.y + m.x[2] == m.demand)
    m.cost = pyo.Objective(expr=sum((k + 1) * m.x[k] ** 2 for k in range(3)))
    m.error = RandomVector(samples := np.random.default_rng(0).normal(0, 1, (400, 12)))
    total = sum(m.error.values())
    m.risk = Uncertainty([(m.demand, total)], react=[(m.x, lambda m, k: total)], alpha=0.05)
    cost = expected(m)
    other = copy(m)
    pd.testing.assert_frame_equal(report(other), report(m), check_frame_type=False)
    pd.testing.assert_frame_equal(simulate(other.y, samples), simulate(m.y, samples))
    other.demand = 90
    assert expected(other) < cost == pytest.approx(expected(m))
    assert b"Equations" not in pickle.dumps(m)


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"quantile"}))
def test_every_method_takes_it(method):
    samples = 0.3 * unchanged.load_errors(40 if method == "saa" else 600)
    m = network()
    del m.error
    m.error = RandomVector(samples, Box(-3, 9))
    declared(m, reacts=method != "saa", method=method, alpha=0.2)
    solve(m)
    _, flows = unchanged.outcomes(m, samples, m.risk.rules() if method != "saa" else _fixed())
    assert (np.abs(flows) > unchanged.RATING + 1e-5).mean(axis=0).max() <= 0.23
    assert not report(m)["violated"].any()


def _fixed():
    return np.outer(list(SHARES.values()), np.ones(3))


def test_the_method_can_be_changed_and_survives_an_edit():
    m = declared(network(), method="tuned")
    m.risk.method = "gaussian"
    m.risk.upper.line[4].method = "plug_in"
    m.risk.lower.line.deactivate()
    m.output[0].setub(140)
    solve(m)
    methods = report(m)["method"]
    assert methods.value_counts().to_dict() == {"gaussian": 10, "plug_in": 1}
    assert (m.risk.method, m.risk.alpha) == ("gaussian", 0.05)


def test_calibrate_and_compare_report_the_expected_cost():
    m = declared(network(square=0.1))
    table = compare(m, ["gaussian", "tuned", "calibrate"], test=FRESH)
    assert table.loc["gaussian", "objective"] == pytest.approx(expected(m))
    assert table["worst_violation"].between(0.005, 0.1).all()
    assert calibrate(m, progress=False).objective == pytest.approx(m.risk.expected())
    assert set(report(m)["method"]) == {"calibrate"}


def test_a_plan_that_was_set_by_hand_is_judged_by_its_own_shares():
    m = network()
    m.share, m.extra = pyo.Var(list(UNITS), bounds=(0, 1)), pyo.Var(bounds=(0, 0.1))
    m.risk = Uncertainty(fixed_shares(m, {**m.share, 2: m.share[2] + m.extra}), alpha=0.05)
    assert len(m.risk.response)
    solve(m)
    m.risk.deactivate()
    solve(m)
    m.risk.activate()
    m.share.set_values(SHARES)
    m.extra = 0
    counted = (unchanged.outcomes(m, FRESH, _fixed())[1] > unchanged.RATING + 1e-6).mean(axis=0)
    found = evaluate(m, FRESH)["violation"]
    assert [found[f"risk.upper.line[{k}]"] for k in range(5)] == pytest.approx(counted, abs=1e-3)
    assert counted.max() > 0.3
    m.share[0] = 0.4
    with pytest.raises(DDCCError, match="cannot hold together"):
        evaluate(m, FRESH)


def test_a_ledger_keeps_its_accounts_while_the_limits_are_derived_again():
    m = declared(editable(), reacts=False)
    ledger, counted = Ledger(m, burst=5), 0
    for step in range(30):
        m.slope = 10 + step % 3
        pyo.assert_optimal_termination(ledger.solve())
        draw = 3 * FRESH.iloc[[step]]
        counted += simulate(m.flow[0], draw).iloc[0, 0] > 45
        ledger.observe(draw)
    status = Ledger.from_dict(declared(editable(), False), ledger.to_dict()).status()
    assert status.loc["risk.upper.line[0]", "violations"] == counted > 0
    assert set(status["decisions"]) == {30}


def test_a_backtest_follows_what_prepare_sets():
    def prepare(m, step):
        m.output[0].setub(90 + step)

    m = declared(network(), reacts=False)
    draws = FRESH[:3]
    result = backtest(m, draws, ["gaussian"], prepare=prepare, progress=False)
    prepare(m, 0)
    assert result.steps["objective"].iloc[0] == pytest.approx(expected(m))
    assert values(m.output)[0] < 89


@pytest.mark.parametrize("way", ["deactivate", "delete"])
def test_the_objective_comes_back_when_a_block_around_it_goes(way):
    m = network()
    m.holder = pyo.Block()
    m.holder.risk = Uncertainty(fixed_shares(m), alpha=0.05)
    reformulate(m)
    m.holder.deactivate() if way == "deactivate" else m.del_component(m.holder)
    assert solve(m.clone()) == solve(m) == pytest.approx(solve(network()))


def test_a_model_with_duals_can_be_cloned_after_its_limits_are_derived_again():
    m = network()
    m.risk = Uncertainty([(m.demand, m.error)], react=[m.output], alpha=0.05, method="gaussian")
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    cost = solve(m)
    m.more = pyo.Constraint(expr=m.flow[0] <= 1e4)
    m.risk.roles()
    gc.collect()
    assert solve(m.clone()) == pytest.approx(cost, rel=1e-5)
    solve(m)
    del m.risk
    gc.collect()
    assert len(m.clone().dual) == len(m.dual) > 0
