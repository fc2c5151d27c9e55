"""`compare` prices each method, and leaves the model as it was."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_ddcc import (
    Box,
    DataDrivenChanceConstraint,
    DDCCError,
    RandomVector,
    compare,
    evaluate,
    methods,
    report,
)
from tests.helpers import draw, small_model, solve, support, values

SAMPLES = draw(np.random.default_rng(19))


def test_compare_prices_each_method_and_leaves_the_model(rng):
    m, test = small_model(SAMPLES, support("ellipsoid")), draw(rng, 2000)
    solve(m)
    before = values(m.x), report(m)
    table = compare(m, ["gaussian", methods.Covariance(p=3), "hoeffding", "calibrate"], test)
    assert (values(m.x) == before[0]).all() and report(m).equals(before[1])
    assert table.index.tolist() == ["gaussian", "covariance(p=3)", "hoeffding", "calibrate"]
    assert table["guaranteed"].tolist() == [False, True, False, True]
    assert "needs a Box" in table["status"]["hoeffding"]
    alone = small_model(SAMPLES, method="gaussian")
    assert table["objective"]["gaussian"] == pytest.approx(solve(alone))
    assert table["worst_violation"]["gaussian"] == evaluate(alone, test)["violation"].item()


@pytest.mark.parametrize(
    "count, better", [(30, "independent_mean"), (20_000, "independent_variance")]
)
def test_compare_keeps_the_better_independent_method(count, better, rng):
    m = small_model(draw(rng, count), support("box"), "robust", alpha=0.1, rhs=9)
    table = compare(m, ["gaussian", "independent_mean", "independent_variance"], load_best=True)
    assert pyo.value(m.gain) == table["objective"][better] == table["objective"][1:].max()
    assert report(m)["method"].item() == better and not report(m)["violated"].item()
    with pytest.raises(DDCCError, match="no solution with a guarantee"):
        compare(m, ["gaussian"], load_best=True)


def test_a_doubt_comes_first_and_reaches_compare():
    m = small_model(SAMPLES, "learn", alpha=0.3)
    m.b = RandomVector(np.sort(SAMPLES[:, 0]), Box(-1, 2))
    m.other = DataDrivenChanceConstraint(expr=m.b[0] + m.x[0] <= 9, alpha=0.3)
    assert report(m)["guarantee"].str.startswith("in doubt").tolist() == [False, True]
    assert compare(m, ["covariance", "calibrate"])["guarantee"].str.startswith("in doubt").all()


def test_compare_leaves_boolean_variables_as_they_were():
    m = pyo.ConcreteModel()
    m.a = RandomVector(np.random.default_rng(0).uniform(0, 2, 200), Box(0, 7))
    m.x, m.is_large = pyo.Var(bounds=(0, 20)), pyo.BooleanVar()
    m.size = Disjunction(expr=[[m.x == 2], [m.x == 8]])
    m.link = pyo.LogicalConstraint(expr=m.is_large.equivalent_to(m.size.disjuncts[1].indicator_var))
    m.c = DataDrivenChanceConstraint(expr=m.a[0] <= m.x, alpha=0.1, method="quantile")
    m.cost = pyo.Objective(expr=m.x)
    solve(m)
    assert compare(m, ["robust"])["objective"].item() == pytest.approx(8)
    chosen = [disjunct.indicator_var.value for disjunct in m.size.disjuncts]
    assert (m.x.value, m.is_large.value, chosen) == (2, False, [True, False])
