"""quantile and auto, against order statistics by hand."""

import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.stats import binom

from pyomo_ddcc import Box, DataDrivenChanceConstraint, DDCCError, RandomVector, methods, report
from tests.helpers import interface, reformulate, solve, values

S = pd.DataFrame(np.random.default_rng(0).gamma(2, 1, (205, 3)) - [1, 0, 3], columns=list("nse"))


def quantile(terms, alpha=0.1):
    return np.sort(terms)[math.ceil((1 - alpha) * (len(terms) + 1) - 1e-9) - 1]


def model(rule, method=None, samples=S, alpha=0.1, support=None):
    m = pyo.ConcreteModel()
    m.a, m.r, m.y = RandomVector(samples, support), pyo.Var(), pyo.Var(bounds=(1, 3))
    m.p, m.x = pyo.Param(mutable=True, initialize=2.0), pyo.Var(list(m.a))
    m.c = DataDrivenChanceConstraint(expr=rule(m), alpha=alpha, method=method)
    m.cost = pyo.Objective(expr=m.r)
    return m


@pytest.mark.parametrize("count, alpha", [(9, 0.1), (19, 0.05), (60, 0.05), (205, 0.3)])
def test_the_default_is_the_order_statistic(count, alpha):
    m = model(lambda m: m.a["n"] - 2 * m.a["e"] <= m.r, None, S[:count], alpha)
    assert solve(m) == pytest.approx(quantile((S.n - 2 * S.e)[:count], alpha))
    assert report(m).method["c"] == "quantile"


def test_one_sample_too_few():
    with pytest.raises(DDCCError, match="at least 9 samples"):
        solve(model(lambda m: m.a["n"] <= m.r, None, S[:8]))


@pytest.mark.parametrize("route", ["ddcc", "named", "reformulated"])
def test_it_follows_parameters_and_the_sign_that_bounds_give(route):
    m = model(lambda m: (m.p * m.a["n"] - m.a["s"] / 2) * m.y + 3 * m.y * m.a["e"] <= m.r)
    m.at = pyo.Param(mutable=True, initialize=0.0)
    m.pin = pyo.Constraint(expr=m.y == m.at)
    solver = pyo.SolverFactory("ddcc", solver="highs" if route == "named" else None)
    if route == "reformulated":
        reformulate(m)
    for p, low, high, at in [(2, 1, 3, 2), (-1, 0, 3, 2), (-1, -3, 0, -2), (0, -3, 2, -1)]:
        m.p, m.at, m.y.bounds = p, at, (low, high)
        terms = at * (p * S.n - S.s / 2 + 3 * S.e)
        assert solve(m, solver) == pytest.approx(quantile(terms, 0.05 if low * high < 0 else 0.1))


def test_rows_written_for_one_sign_do_not_serve_for_both():
    m, highs = reformulate(model(lambda m: m.a["n"] * m.y <= m.r)), interface("appsi_highs")
    assert solve(m, highs) == pytest.approx(quantile(S.n))
    m.y.setlb(-1)
    with pytest.raises(DDCCError, match="reformulate"):
        solve(m, highs)


def test_a_range_splits_alpha():
    m = model(lambda m: [m.a["s"] <= m.x["n"], m.a["s"] >= m.x["s"]])
    m.cost.expr = m.x["n"] - m.x["s"]
    assert solve(m) == pytest.approx(quantile(S.s, 0.05) + quantile(-S.s, 0.05))


def test_many_rows_share_one_quantile():
    m = model(lambda m: [m.a[k] <= m.x[k] for k in m.a])
    m.cost.expr = sum(m.x.values())
    solve(m)
    mean, std = S[::2].mean(), S[::2].std(ddof=0)
    assert values(m.x) == pytest.approx(mean + std * quantile(((S[1::2] - mean) / std).max(axis=1)))


def test_a_confidence_takes_the_binomial_rank():
    rank = next(k for k in range(1, len(S)) if binom.cdf(k - 1, len(S), 0.9) >= 0.95)
    m = model(lambda m: m.a["n"] <= m.r, methods.Quantile(0.95))
    assert solve(m) == pytest.approx(np.sort(S.n)[rank - 1])


@pytest.mark.parametrize("factor", [lambda m: m.y, lambda m: m.a.mean["e"]], ids=["fixed", "mean"])
def test_a_coefficient_that_the_samples_may_have_chosen_is_not_constant(factor):
    m = model(lambda m: m.a["n"] * factor(m) + m.a["s"] <= m.r)
    m.y.fix(2)
    solve(m)
    assert report(m).method["c"] != "quantile"
    m.c.method = "quantile"
    with pytest.raises(DDCCError, match="tuned"):
        solve(m)


def test_with_a_support_the_default_is_the_papers():
    assert model(lambda m: m.a["n"] <= m.r, support=Box(-9, 30)).c.method == "covariance"


def test_auto_does_not_add_an_ellipsoids_risk_to_another_rows(rng):
    def rule(m):
        return [m.a[0] * m.x[0] <= 1, sum(m.a[k] * m.x[k] for k in m.a) <= 1]

    table = report(model(rule, "auto", rng.normal(size=(1000, 16))))
    assert table.method["c"] in ("learned_ellipsoid", "support_free")


def test_an_assigned_method_takes_effect():
    m = model(lambda m: m.a["n"] <= m.r, "scenario")
    assert solve(m, solver := pyo.SolverFactory("ddcc")) == pytest.approx(S.n.max())
    m.c.method = "quantile"
    assert solve(m, solver) == pytest.approx(quantile(S.n))
    reformulate(m).c.method = "plug_in"
    assert solve(m, "appsi_highs") == pytest.approx(S.n.mean() + 3 * S.n.std(ddof=0))
    with pytest.raises(DDCCError, match="unknown"):
        m.c.method = "quantil"
    assert m.c.method == report(m).method["c"] == "plug_in"


@pytest.mark.parametrize("sign", [1, -1])
def test_each_side_of_an_open_sign_is_capped_by_its_own_end_of_the_box(sign):
    samples = np.random.default_rng(0).normal(size=999)
    m = pyo.ConcreteModel()
    m.a, m.x = RandomVector(samples), pyo.Var(bounds=(-9, 9))
    m.c = DataDrivenChanceConstraint(expr=m.a[0] * m.x <= 1, alpha=0.1, method="quantile")
    m.gain = pyo.Objective(expr=sign * m.x, sense=pyo.maximize)
    m.a.expect(within=Box(-5, 0.5))
    assert 1 / solve(m) == pytest.approx(0.5 if sign > 0 else -np.sort(samples)[49])
