"""`simulate` works out any expression at each sample."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import DDCCError, Recourse, simulate
from tests.helpers import solve
from tests.models.two_units import errors, two_units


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


def test_simulate_takes_a_slice():
    m = two_units()
    m.q = Recourse(["x", "y"], range(2), on=m.a)
    m.same = pyo.Constraint(m.q.index_set(), rule=lambda m, z, i: m.q[z, i] == m.p[i])
    solve(m)
    found, expected = simulate(m.q["y", :], errors()), simulate(m.p, errors())
    assert list(found) == [0, 1] and found.to_numpy() == pytest.approx(expected.to_numpy())


def test_simulate_does_not_call_an_undefined_condition_false():
    m = two_units()
    is_large = pyo.sqrt(m.a["north"]) >= 1
    found = simulate([is_large, pyo.Expr_if(is_large, 5, 7)], [[-1, 0], [0, 0], [4, 0]])
    np.testing.assert_array_equal(found, [[np.nan, np.nan], [0, 7], [1, 5]])
