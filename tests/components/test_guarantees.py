"""A guarantee is stated only while it holds, and advice warns of what would void it."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import (
    Box,
    DataDrivenChanceConstraint,
    DDCCError,
    DDCCWarning,
    RandomVector,
    calibrate,
    compare,
    report,
)
from tests.helpers import solve
from tests.models.two_reserves import S, reserve, words


@pytest.mark.parametrize("samples", [S.cumsum(), pd.concat([S[:100]] * 4)], ids=["walk", "repeats"])
def test_compare_shows_a_doubt(samples):
    table = compare(reserve(samples), ["auto", "calibrate"])
    assert table.guarantee.str.startswith("in doubt").all() and not table.guaranteed.any()
    assert compare(reserve(), ["auto", "calibrate"]).guaranteed.all()


def test_a_certificate_says_when_its_samples_have_left_the_window():
    calibrate(m := reserve(window=len(S)), progress=False)
    assert not words(m).startswith("in doubt")
    m.a.update(S.to_numpy()[:150] + 10)
    assert words(m).startswith("in doubt: 150 of the 399 samples")
    assert "samples 1 to 399" in words(m)


def test_rows_that_hold_only_for_the_training_mean_are_named():
    m = reserve()
    m.p = pyo.Var()
    m.balance, m.idle = (pyo.Constraint(expr=e) for e in (m.p == m.a.mean["n"], m.p <= 99))
    with pytest.warns(DDCCWarning, match="'balance'"):
        calibrate(m, progress=False)
    assert "'balance'" in words(m) and "idle" not in words(m)


def test_the_scenario_bound_is_withdrawn_where_samples_enter_otherwise():
    solve(m := reserve(method="scenario"))
    assert words(m).startswith("violation at most")
    m.r["n"].setlb(m.a.mean["n"])
    assert words(m).startswith("none")
    m = reserve(method="scenario", support="learn")
    m.c["s"].method = "robust"
    solve(m)
    assert words(m).startswith("none")


def test_an_ellipsoid_holds_jointly_only_with_those_as_strict():
    assert "whose alpha is no larger" in words(reserve(method="learned_ellipsoid"))


def test_a_reliability_typed_for_alpha_draws_advice():
    with pytest.warns(DDCCWarning, match=r"Did you mean 0\.1\?"):
        reserve(alpha=0.9)


def test_a_list_for_an_index_draws_advice():
    m = reserve()
    with pytest.warns(DDCCWarning, match="dict"):
        m.d = DataDrivenChanceConstraint([0, 1], expr=[m.a[k] <= 20 for k in m.a], alpha=0.1)


def test_the_remedy_for_an_equality_works():
    m = reserve()
    with pytest.raises(DDCCError, match=r"give a range \(low, body, high\)"):
        m.d = DataDrivenChanceConstraint(expr=m.r["n"] == m.a["n"], alpha=0.1)
    m = reserve()
    m.d = DataDrivenChanceConstraint(expr=(-9, m.r["n"] - m.a["n"], 9), alpha=0.1)
    assert solve(m) == pytest.approx(np.sort(S, axis=0)[359] @ [1, 2])


def choice_by_scenario():
    m = pyo.ConcreteModel()
    m.a = RandomVector(np.random.default_rng(0).normal(size=(200, 3)))
    m.share, m.most = pyo.Var(range(3), bounds=(0, 1)), pyo.Var()
    m.pick = pyo.Var(range(3), domain=pyo.Binary)
    m.link = pyo.Constraint(range(3), rule=lambda m, j: m.share[j] <= m.pick[j])
    m.one, m.all = (pyo.Constraint(expr=sum(x.values()) == 1) for x in (m.pick, m.share))
    m.part = pyo.Block()
    m.part.c = DataDrivenChanceConstraint(
        expr=m.a @ m.share <= m.most, alpha=0.1, method="scenario"
    )
    m.cost = pyo.Objective(expr=m.most)
    return m


def test_a_guarantee_that_integers_took_away_does_not_come_back():
    def relax():
        m.pick.domain = pyo.UnitInterval

    solve(m := choice_by_scenario())
    for step in (lambda: None, m.pick.fix, lambda: solve(m), relax, lambda: solve(m)):
        step()
        for scope in (m, m.part, m.clone()):
            assert "integer decisions" in report(scope)["guarantee"].item()
    m.pick.unfix()
    solve(m)
    assert report(m)["guarantee"].item().startswith("violation at most")


def test_the_scenario_bound_is_not_given_to_another_methods_solution():
    solve(m := reserve(method="sampled_chebyshev", alpha=0.02))
    m.c.method = "scenario"
    assert not report(m)["violated"].any() and "not that method's optimum" in words(m)


def test_a_solution_that_used_a_forecast_keeps_no_guarantee_once_that_is_cleared():
    m = reserve(method="support_free")
    m.a.expect(within=Box(-1e6, 1e6))
    solve(m)
    m.a.expect()
    assert not report(m)["violated"].any() and "within= tells it" in words(m)
