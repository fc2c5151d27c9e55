"""Published and reference values."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import solve
from scipy.optimize import linprog
from scipy.stats import norm

from benchmarks.random_models.formulas import support_free_k
from pyomo_ddcc import (
    DataDrivenChanceConstraint,
    DDCCWarning,
    Moments,
    compare,
    evaluate,
    methods,
    min_samples,
    report,
)
from pyomo_ddcc.examples import betting, dispatch, water


def test_dispatch_costs_and_violations():
    costs = {
        "gaussian": 121_705.97,
        "plug_in": 131_252.59,
        "robust": 132_879.57,
        "support_free": 136_388.91,
        "covariance": 144_070.57,
    }
    table = compare(dispatch.build(), costs)
    assert table["objective"].tolist() == pytest.approx(list(costs.values()), abs=0.05)
    assert table["worst_violation"].tolist() == pytest.approx([0.057, 0.001, 0, 0, 0], abs=5e-4)
    # The hours follow each other, which only the method that reads no samples can ignore.
    assert table["guaranteed"].tolist() == [False, False, True, False, False]
    assert table["guarantee"].str.startswith("in doubt").tolist() == [False] * 3 + [True] * 2


def test_dispatch_with_errors_ignored():
    errors = dispatch.load_system().errors
    m = dispatch.build(0 * errors[:1], method="plug_in")
    assert solve(m) == pytest.approx(119_815.05, abs=0.05)
    assert len(report(m)) == 386
    assert evaluate(m, errors)["violation"].max() > 0.5


@pytest.mark.parametrize("solver", ["ipopt", "highs"])
def test_dispatch_on_other_solvers(solver):
    m = dispatch.build()
    solve(m)
    if solver == "highs":  # the linear form of all 386 cones would take minutes
        for name, slack in report(m)["slack"].items():
            if slack > 30 and name.startswith("line"):
                m.find_component(name).deactivate()
    found = solve(m, solver=pyo.SolverFactory("ddcc", solver=solver))
    assert found == pytest.approx(144_070.57, rel=2e-5)


def test_dispatch_for_a_day():
    assert solve(dispatch.build(hours=24)) == pytest.approx(3_475_815.27, rel=1e-7)


def test_unit_commitment_agrees_with_scip():
    m = dispatch.build(commitment=True)
    cost = solve(m)
    assert not report(m)["violated"].any()
    assert all(on.value in (0, 1) for on in m.on.values())
    assert cost == pytest.approx(
        solve(
            dispatch.build(commitment=True),
            "scip_direct",
            "quadratic",
            options={"limits/gap": 1e-4},
        ),
        rel=1e-3,
    )


def test_betting_with_true_moments():
    returns, chances = betting.outcomes()
    true = Moments(10**9, chances @ returns, np.cov(returns.T, aweights=chances, bias=True))
    m = betting.build(true, "plug_in")
    assert solve(m) == pytest.approx(0.015779, abs=1e-6)
    assert betting.stakes(m) == pytest.approx([0.04357, 0.01862, 0.03211, 0.01381], abs=2e-5)
    assert solve(betting.build(true, "robust")) == pytest.approx(0.024, abs=1e-7)


@pytest.mark.parametrize(
    "method, rewards",
    [
        ("covariance", [0.0054, 0.0091, 0.0127, 0.0146]),
        ("plug_in", [0.0156, 0.0156, 0.0158, 0.0158]),
        ("sampled_chebyshev", [0.0055, 0.0063, 0.0065, 0.0065]),
        ("support_free", [0.0055, 0.0094, 0.0135, 0.0150]),
    ],
)
def test_betting_rewards(method, rewards, rng):
    for count, reward, sets in zip([100, 1000, 10_000, 100_000], rewards, [100, 40, 10, 4]):
        scores = []
        for _ in range(sets):
            solve(m := betting.build(betting.draw(count, rng), method))
            scores.append(betting.score(betting.stakes(m)))
        assert np.mean(scores, axis=0)[0] == pytest.approx(
            reward, abs=5e-4 if count == 100 else 2e-4
        )
        assert method == "plug_in" or np.max(scores, axis=0)[1] <= 0.075 + 1e-9


def test_least_samples_and_constants():
    assert (min_samples(0.2), min_samples(0.01)) == (26, 36)
    assert min_samples(0.208, epsilon=0.2) == 36
    assert methods.Covariance().constants(1000, 0.1) == pytest.approx(
        (0.182768, 1.016197), abs=1e-6
    )
    assert min_samples(0.1, methods.Covariance(p=3)) == int((2 + (2 * np.log(40)) ** 0.5) ** 3) + 1
    assert min_samples(0.1, "independent_mean") == 2
    assert min_samples(0.05, "support_free", dimension=4) == 81
    assert min_samples(0.05, "scenario", dimension=4) == 79
    assert min_samples(0.05, "learned_ellipsoid") == 38
    assert min_samples(0.05, "calibrate", confidence=0.99) == 2 * int(
        np.log(0.01) / np.log(0.95) + 1
    )


def test_constants_do_not_overflow():
    assert methods.Covariance(p=2.01).constants(10**12, 0.05)[1] == 1
    assert methods.IndependentMean(p=0.5).constants(10**12, 0.05)[1] == 0


@pytest.mark.parametrize(
    "count, dimension, alpha, k",
    [
        (1000, 4, 0.2, 3.142),
        (8784, 1, 0.05, 4.477),
        (8784, 4, 0.05, 5.929),
        (100_000, 20, 0.05, 5.259),
    ],
)
def test_support_free_multipliers(count, dimension, alpha, k):
    assert methods.SupportFree().multiplier(count, alpha, dimension) == pytest.approx(k, abs=5e-4)


def test_support_free_multiplier_against_direct_sums(rng):
    for _ in range(8):
        count, dimension, alpha = (
            int(rng.integers(150, 1500)),
            int(rng.integers(1, 7)),
            rng.uniform(0.05, 0.5),
        )
        ours = methods.SupportFree().multiplier(count, alpha, dimension)
        assert ours == pytest.approx(support_free_k(count, dimension, alpha), rel=1e-9)


@pytest.mark.parametrize(
    "solver, form", [("ddcc", None), ("ipopt", "quadratic"), ("ipopt", "conic")]
)
def test_cattle_feed(solver, form):
    """Hock and Schittkowski, problem 73."""
    protein = Moments.independent(
        mean=[12, 11.9, 41.8, 52.1], variance=[0.28, 0.19, 20.5, 0.62], count=1000
    )
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(0, None))
    m.whole = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.fat = pyo.Constraint(expr=np.dot([2.3, 5.6, 11.1, 1.3], list(m.x.values())) >= 5)
    m.protein = DataDrivenChanceConstraint(
        x=[-x for x in m.x.values()],
        samples=protein,
        rhs=-21,
        alpha=norm.sf(1.645),
        method="gaussian",
    )
    m.cost = pyo.Objective(expr=np.dot([24.55, 26.75, 39, 40.5], list(m.x.values())))
    assert solve(m, solver, form) == pytest.approx(29.894378, abs=2e-6)


def test_water_schedule_against_a_plain_linear_program():
    forecasts, errors = water.load_days()
    day, past = forecasts.loc["2022-07-05"], errors[:"2022-06"]
    assert errors.loc[["2021-03-28", "2021-10-31"]].isna().all(axis=None)  # the clocks changed
    with pytest.warns(DDCCWarning, match="dropped 214"):
        m = water.build(day, past, water.plausible_errors(day), method="robust")
    least, start, most = water.TANK
    drawn, reach, sums = day.cumsum() - start, water.plausible_reach(day), np.tri(24)
    refill = day.sum() + past.dropna()[23].mean()
    limits = [*(most + drawn - reach), *(-least - drawn - reach), -refill]
    plain = linprog(water.TARIFF, np.vstack([sums, -sums, -sums[-1]]), limits, bounds=(0, 400))
    assert solve(m) == pytest.approx(plain.fun)
    assert evaluate(m, errors["2022-07":].dropna())["violation"].max() < 0.1
