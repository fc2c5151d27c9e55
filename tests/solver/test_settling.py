"""A nonlinear model's margins are iterated until they agree with its plan, and then certified."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import brentq, minimize
from scipy.stats import norm

from pyomo_ddcc import (
    DataDrivenChanceConstraint,
    DDCCError,
    DDCCWarning,
    Ledger,
    RandomVector,
    Uncertainty,
    backtest,
    calibrate,
    compare,
    evaluate,
    plots,
    report,
    simulate,
)
from pyomo_ddcc._solver import iteration, settling
from pyomo_ddcc._stats.masks import held_out_mask
from tests.helpers import printed, reformulate, solve
from tests.models import pipes

pytestmark = pytest.mark.slow
NORMAL = np.random.default_rng(0).normal(size=399)
HIGH = np.sort(NORMAL)[-40]  # the limit at alpha = 0.1


def growing(**options):
    """The margin is in proportion to the plan, so each round changes it."""
    return pipes.one_state(lambda x, y, p: y == x * pyo.exp(0.3 * p), NORMAL, **options)


def test_the_plan_is_the_fixed_point_and_is_called_unguaranteed(capfd):
    m = growing()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = pyo.SolverFactory("ddcc").solve(m, tee=True)
    assert results.solver.termination_condition == "feasible"
    assert results.problem.upper_bound == np.inf
    assert m.x.value == pytest.approx(10 / np.exp(0.3 * HIGH), rel=3e-3)
    assert "ddcc: round 3 of the margins" in capfd.readouterr().out
    row = report(m).loc["risk.upper.y"]
    assert row["guarantee"].startswith("none: the model is nonlinear") and not row["violated"]
    assert row["margin"] == pytest.approx(10 - m.x.value, rel=2e-2)
    assert row["dual"] == pytest.approx(1, rel=1e-4) == m.dual[m.risk.upper.y]


@pytest.mark.parametrize("few", [200, 0])
def test_a_pump_runs_just_fast_enough(few, monkeypatch):
    monkeypatch.setattr(iteration, "_FEW_LIMITS", few)
    m, errors = pipes.loop(300), pipes.demand_errors(300, 0)
    solve(m)
    heads = pipes.heads(1.0, errors)  # the speed shifts them all alike
    lowest = np.sort(heads, axis=0)[29].min()
    speed = brentq(lambda s: lowest + 60 * (s**2 - 1) - 20, 0.2, 2)
    assert m.speed.value == pytest.approx(speed, rel=1e-3)
    flows = sum(pipes.DEMAND.values()) + sum(errors.values())
    assert m.risk.expected() == pytest.approx(
        np.mean(flows * (heads[:, 0] + 60 * (m.speed() ** 2 - 1)))
    )


@pytest.mark.parametrize("joint", [False, True])
def test_calibrate_certifies_the_plan_on_the_real_equations(joint):
    m, fresh = pipes.loop(joint=joint), pipes.demand_errors(3000, 1)
    result = calibrate(m, confidence="mean", progress=False)
    broken = pipes.heads(m.speed.value, fresh) < 20
    counted = broken.any(axis=1).mean() if joint else broken.mean(axis=0).max()
    assert evaluate(m, fresh)["violation"].max() == pytest.approx(counted, abs=1e-3)
    assert 0.04 < counted < 0.13 and result.objective == pytest.approx(m.risk.expected())
    held_out = result.certificate["violations"].max()
    assert 20 < held_out <= result.certificate["allowed"].max()
    copy = m.clone()
    assert report(copy)["guarantee"].str.startswith("violation at most alpha").all()
    copy.demand[2] = 10.0001
    assert report(copy)["guarantee"].str.startswith("none").all()


def test_margins_that_overshoot_still_settle():
    """Each plain round would miss the answer by more than the one before."""
    m = pipes.one_state(lambda x, y, p: y == x * pyo.exp(p), NORMAL)
    pyo.SolverFactory("ddcc").solve(m)
    assert m.x.value == pytest.approx(10 / np.exp(HIGH), rel=3e-3)


def test_margins_that_the_plan_hardly_moves_give_a_local_optimum():
    results = pyo.SolverFactory("ddcc").solve(
        pipes.one_state(lambda x, y, p: y == x + p**3, NORMAL)
    )
    assert results.solver.termination_condition == "locallyOptimal"


def test_no_held_out_sample_shapes_a_candidate():
    def objectives(shift):
        samples = NORMAL.copy()
        samples[held_out_mask(399, 399)] -= shift
        m = pipes.one_state(lambda x, y, p: y == x * pyo.exp(0.3 * p), samples)
        return calibrate(m, confidence="mean", progress=False).path["objective"].tolist()

    first, second = objectives(0.0), objectives(1.0)
    assert len(first) > 3 and first == pytest.approx(second[: len(first)], rel=1e-9)


def two_units(slack):
    """Two units serve a demand, and the first loses some of its output on the way."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=100, mutable=True)
    m.p = pyo.Var(range(3), bounds=lambda m, g: (0, [70, 45, 200][g]), initialize=30)
    m.balance = pyo.Constraint(expr=sum(m.p.values()) - 0.001 * m.p[0] ** 2 == m.demand)
    m.cost = pyo.Objective(expr=10 * m.p[0] + 20 * m.p[1] + 60 * m.p[2])
    m.a = RandomVector(8 * NORMAL)
    react = [m.p[0], m.p[1]] if slack else m.p
    m.risk = Uncertainty([(m.demand, m.a[0])], react=react, alpha=0.1)
    return m


def test_rules_are_chosen_on_the_linearisation_and_hold_on_the_equations():
    m, errors = two_units(slack=True), 8 * NORMAL
    solve(m)

    def outputs(z):
        first, second = z[0] + z[2] * errors, z[1] + z[3] * errors
        return np.array([first, second, 100 + errors - first - second + 0.001 * first**2])

    def room(z):
        ordered = np.sort(outputs(z), axis=1)
        return np.append(ordered[:, 39], [70, 45, 200] - ordered[:, -40])

    found = [m.p[0].value, m.p[1].value, *m.risk.rules()[0]]
    assert pytest.approx(outputs(found), abs=1e-5) == simulate(m.p, errors).to_numpy().T
    assert room(found).min() > -0.02
    best = minimize(
        lambda z: outputs(z).mean(axis=1) @ [10, 20, 60],
        [70, 35, 0, 1],
        constraints={"type": "ineq", "fun": room},
    )
    assert m.risk.expected() == pytest.approx(best.fun, rel=5e-3)
    calibrate(m, confidence="mean", progress=False)
    assert evaluate(m, errors)["violation"].max() < 0.11


def test_losses_need_a_slack():
    m = two_units(slack=False)
    m.p[0].setub(200)  # so that the unit with the losses takes the errors
    with pytest.raises(DDCCError, match="nothing can absorb the nonlinear part.*'balance'"):
        solve(m)


def test_margins_that_do_not_settle_leave_the_model_as_it_was(monkeypatch):
    monkeypatch.setattr(settling, "MOST_ROUNDS", 2)
    m = growing()
    before = sorted(printed(m).split())
    with pytest.raises(DDCCError, match="do not settle in 2 rounds: those of 'risk.upper.y'"):
        solve(m)
    assert sorted(printed(m).split()) == before


def test_too_many_samples_without_a_solution():
    m = pipes.one_state(lambda x, y, p: y**2 == 50.5 - x + p, NORMAL, bounds=(None, None))
    m.cap = pyo.Constraint(expr=m.y <= 10)
    with pytest.raises(DDCCError, match=r"no solution for \d+ of the 399 samples"):
        solve(m)


def test_an_infeasible_round_loads_nothing():
    m = pipes.one_state(lambda x, y, p: y == x + 3 * p**3, NORMAL, bounds=(9, 10))
    results = pyo.SolverFactory("ddcc").solve(m)
    assert "of the margins" in results.solver.message and m.x.value == 1


def test_a_nonlinear_limit_with_new_samples_groups_and_a_pickle():
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(initialize=0.0, mutable=True), pyo.Var(initialize=1)
    m.circle = pyo.Constraint(expr=m.x**2 + (1 + m.p) ** 2 <= 25)
    m.gain = pyo.Objective(expr=m.x, sense=pyo.maximize)
    m.a = RandomVector(np.append(NORMAL, 0.1 * NORMAL), groups=[0] * 399 + [1] * 399)
    m.risk = Uncertainty([(m.p, m.a[0])], alpha=0.1)
    for group, scale in ((0, 1), (1, 0.1)):
        m.a.expect(group=group)
        wanted = np.sqrt(25 - np.sort((1 + scale * NORMAL) ** 2)[-40])
        assert solve(m := pickle.loads(pickle.dumps(m))) == pytest.approx(wanted, rel=1e-5)
    table = compare(m, ["tuned", "gaussian", "calibrate"])
    assert table["guaranteed"].tolist() == [False, False, True]
    assert "cannot be used" in table.loc["gaussian", "status"]


@pytest.mark.parametrize(
    "use",
    [
        reformulate,
        Ledger,
        lambda m: backtest(m, NORMAL[:5], ["tuned"]),
        lambda m: plots.distribution(m.risk.upper.y),
    ],
)
def test_what_needs_a_formula_is_refused(use):
    with pytest.raises(DDCCError, match="its margins come from simulation"):
        use(growing())


def test_another_chance_constraint_is_refused():
    m = growing()
    m.own = DataDrivenChanceConstraint(expr=m.x + m.a[0] <= 5, alpha=0.1)
    with pytest.raises(DDCCError, match="cannot have the chance constraint 'own' too"):
        solve(m)


def wind_and_firm(price_of_firm, seed=0):
    m = pyo.ConcreteModel()
    m.speed = pyo.Param(initialize=1, mutable=True)
    m.wind, m.firm = (pyo.Var(bounds=(0, None), initialize=1) for _ in range(2))
    m.made = pyo.Var(bounds=(100, None))
    m.law = pyo.Constraint(expr=m.made == m.wind * m.speed**3 + m.firm)
    m.cost = pyo.Objective(expr=m.wind + price_of_firm * m.firm)
    m.error = RandomVector(np.random.default_rng(seed).normal(0, 0.25, 2000))
    m.risk = Uncertainty([(m.speed, m.error[0])], planned=[m.wind, m.firm], alpha=0.05)
    return m


def test_a_plan_that_drives_its_own_margin_is_not_called_optimal():
    with pytest.warns(DDCCWarning, match="margins depend strongly on the plan"):
        results = pyo.SolverFactory("ddcc").solve(m := wind_and_firm(1.2))
    assert results.solver.termination_condition == "feasible" and m.cost() > 120


def test_nor_is_one_whose_cost_comes_from_curvature():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=10, mutable=True)
    m.early, m.late, m.pain = pyo.Var(bounds=(0, 30)), pyo.Var(bounds=(-99, 99)), pyo.Var()
    m.balance = pyo.Constraint(expr=m.early + m.late == m.demand)
    m.law = pyo.Constraint(expr=m.pain == pyo.exp(m.late))
    m.cost = pyo.Objective(expr=10 * m.early + m.pain)
    m.error = RandomVector(2 * NORMAL)
    m.risk = Uncertainty([(m.demand, m.error[0])], planned=[m.early], alpha=0.05)
    with pytest.warns(DDCCWarning, match="comes from the curvature"):
        assert pyo.SolverFactory("ddcc").solve(m).solver.termination_condition == "feasible"


def test_calibrate_waits_for_a_margin_that_grows_with_the_plan():
    calibrate(m := wind_and_firm(100), confidence="mean", progress=False)
    assert 0.03 < norm.cdf(((100 / m.wind.value) ** (1 / 3) - 1) / 0.25) < 0.065
