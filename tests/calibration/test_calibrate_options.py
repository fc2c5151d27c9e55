"""calibrate's mean test, its limits, and how it splits several vectors."""

import time

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import (
    DataDrivenChanceConstraint,
    DDCCError,
    RandomVector,
    calibrate,
    evaluate,
    report,
)
from pyomo_ddcc.examples import dispatch
from tests.helpers import draw, small_model, values

SAMPLES = draw(np.random.default_rng(8), 400)


def test_the_mean_test_allows_the_most_that_keeps_the_mean():
    m = small_model(SAMPLES)
    mean, default = (calibrate(m, confidence=c, progress=False) for c in ("mean", None))
    assert mean.certificate.allowed.item() == max(c for c in range(200) if (c + 1) / 201 <= 0.2)
    assert mean.objective > default.objective


def test_a_refusal_names_the_cheaper_test():
    m = small_model(SAMPLES[:8])
    with pytest.raises(DDCCError, match="confidence='mean'.* would need 8"):
        calibrate(m, progress=False)


@pytest.mark.slow
def test_the_dispatch_hour_takes_at_most_twelve_solves():
    errors = dispatch.load_system().errors
    m = dispatch.build(errors.sample(frac=1, replace=True, random_state=0, ignore_index=True))
    result = calibrate(m, confidence="mean", progress=False)
    assert len(result.path) <= 12
    assert result.objective - 119_815 <= 1.4 * 2135
    assert evaluate(m, errors)["violation"].max() <= 0.06


def test_options_reach_the_solver_and_no_time_loads_nothing():
    m = small_model(SAMPLES)
    with pytest.raises(DDCCError, match="no_such_option"):
        calibrate(m, options={"no_such_option": 1}, progress=False)
    with pytest.raises(DDCCError, match="time ran out"):
        calibrate(m, timelimit=1e-9, progress=False)
    assert m.x[0].value is None


def test_when_time_runs_out_the_last_that_passed_is_loaded(monkeypatch):
    m = small_model(SAMPLES)
    whole = calibrate(m, progress=False).path
    # The clock jumps once the third solution has been loaded.
    seen, clock = set(), time.perf_counter

    def jumping():
        seen.add(m.x[2].value)
        return clock() + 1e6 * (len(seen) > 3)

    monkeypatch.setattr(time, "perf_counter", jumping)
    result = calibrate(m, timelimit=1000, progress=False)
    assert len(result.path) < len(whole)
    assert pyo.value(m.gain) == pytest.approx(
        whole.objective[result.path.result.eq("loaded").argmax()]
    )
    assert not report(m).violated.any()


def two_vectors(first, second):
    m = pyo.ConcreteModel()
    m.a, m.b, m.x = RandomVector(first), RandomVector(second), pyo.Var([0, 1])
    m.c = DataDrivenChanceConstraint(expr=m.a[0] <= m.x[0], alpha=0.2)
    m.d = DataDrivenChanceConstraint(expr=m.b[0] <= m.x[1], alpha=0.2)
    m.cost = pyo.Objective(expr=m.x[0] + m.x[1])
    m.p = pyo.Var([0, 1])
    m.means = pyo.Constraint([0, 1], rule=lambda m, i: m.p[i] == (m.a, m.b)[i].mean[1])
    return m


@pytest.mark.parametrize("index", [pd.date_range("2025", periods=147), pd.RangeIndex(147)])
@pytest.mark.parametrize("marked", [5, 6, 8, 77])
def test_a_row_falls_on_the_same_side_in_every_vector(index, marked, rng):
    """A marked row shows in a vector's training mean if it was not held out."""
    table = pd.DataFrame({0: rng.normal(size=147), 1: np.arange(147) == marked}, index, dtype=float)
    m = two_vectors(table[:144], table[3:])
    calibrate(m, confidence="mean", progress=False)
    assert len(set(values(m.p) > 1e-6)) == 1
    assert "aligned" not in report(m).guarantee["c"]


def test_without_an_index_the_assumption_is_stated():
    calibrate(m := two_vectors(SAMPLES, SAMPLES[3:]), progress=False)
    assert "aligned by position" in report(m).guarantee["c"]
