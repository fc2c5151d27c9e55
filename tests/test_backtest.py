"""A replay sees no future and counts as a loop of one's own would; by_period loses no row."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from helpers import printed
from matplotlib.figure import Figure

from pyomo_ddcc import Box, DDCCError, DDCCWarning, Ledger, backtest, by_period, plots
from pyomo_ddcc.examples import reserve

HOURS = pd.date_range("2020-01-01", periods=160, freq="h")
SHORT = pd.Series(np.random.default_rng(8).normal(5, 1, 160) + np.linspace(0, 3, 160), HOURS)
PAST, LATER = SHORT[:100], SHORT[100:].rename("wind")


def model():
    m = reserve.build(PAST, alpha=0.2, window=99)
    m.most = pyo.Param(initialize=99, mutable=True)
    m.limit = pyo.Constraint(expr=m.reserve <= m.most)
    return m


def capped(m, hour):
    m.short.expect(Box(-20, 8 + hour.hour / 10))


def replay(m=None, samples=LATER, methods=("quantile", "ledger"), prepare=capped, **options):
    options = {"batch": 7, "progress": False, **options}
    return backtest(model() if m is None else m, samples, methods, prepare, **options)


def test_it_matches_loops_of_ones_own_and_leaves_the_model_alone():
    m = model()
    before, result = printed(m), replay(m, burst=8)
    assert printed(m) == before
    ledger, held = Ledger(m, 8, 60), {"quantile": [], "ledger": []}
    for first in range(0, 60, 7):
        for hour in LATER.index[first : first + 7]:
            quantile = np.sort(SHORT[: 100 + first][-99:])[-20]
            held["quantile"].append(min(quantile, 8 + hour.hour / 10))
            capped(m, hour)
            ledger.solve()
            held["ledger"].append(m.reserve.value)
        ledger.observe(LATER[first : first + 7])
    for method, own in held.items():
        excess, row = (LATER - own).clip(lower=0), result.summary.loc[method]
        assert result.steps.loc[method]["objective"].tolist() == pytest.approx(own)
        assert row["violation"] == pytest.approx((excess > 0).mean())
        assert row["mean_excess"] == pytest.approx(excess[excess > 0].mean())
        assert row["largest_excess"] == pytest.approx(excess.max())


def test_later_rows_change_no_earlier_decision():
    methods, changed = ["gaussian", "quantile", "ledger"], LATER.copy()
    changed[28:] -= 4
    first, second = (
        replay(samples=samples, methods=methods, burst=8).steps["objective"].unstack("method")
        for samples in (LATER, changed)
    )
    assert first[:35].equals(second[:35])  # row 28 is observed only after step 34
    assert (first[35:] != second[35:]).any().all()


def test_steps_without_a_solution_or_a_draw_count_as_violated():
    def prepare(m, hour):
        m.most = -1 if hour == LATER.index[3] else 99

    samples = (0 * LATER).mask(LATER.index == LATER.index[5])
    with pytest.warns(DDCCWarning, match="no decision at 1 of 60"):
        result = replay(samples=samples, methods=["ledger"], prepare=prepare, batch=1)
    assert np.flatnonzero(result.steps["violated"]).tolist() == [3, 5]
    assert result.summary["unsolved"].item() == 1


def test_the_default_burst_leaves_room_for_the_batch():
    def wide(m, hour):
        m.short.expect(Box(-99, 50))

    result = replay(samples=0 * LATER, methods=["ledger"], prepare=wide, batch=30, horizon=400)
    assert result.steps["objective"].max() < 10


@pytest.mark.parametrize("step", [0, 40])
def test_preparing_the_original_is_refused(step):
    m = model()
    with pytest.raises(DDCCError, match="changed the original"):
        replay(m, prepare=lambda _, hour: m.most.set_value(9 if hour >= HOURS[100 + step] else 99))
    assert m.most.value == 99


def test_looking_ahead_is_refused():
    with pytest.raises(DDCCError, match="look ahead"):
        replay(samples=SHORT[99:].rename("wind"))


def test_the_plot_shows_the_counts_and_the_costs():
    result = replay()
    left, right = plots.running_violations(result, axes=Figure().subplots(1, 2))
    *lines, allowed = left.lines
    for line, bar, method in zip(lines, right.patches, result.summary.index):
        steps = result.steps.loc[method]
        assert line.get_ydata().tolist() == steps["violated"].cumsum().tolist()
        assert bar.get_width() == pytest.approx(steps["objective"].mean())
    assert allowed.get_ydata()[-1] == pytest.approx(12)
    other = plots.cost_against_risk(model(), [0.2], ["gaussian", "quantile"], ax=Figure().gca())
    assert other.lines[1].get_color() == lines[0].get_color()
    with pytest.raises(DDCCError, match="no constraint 'other'"):
        plots.running_violations(result, "other")


LOCAL = pd.date_range("2020-03-28", "2020-10-26 23:00", freq="h", tz="Europe/Berlin")


@pytest.mark.parametrize("index", [LOCAL, LOCAL.tz_localize(None), LOCAL.astype(str)])
def test_by_period_follows_the_local_clock(index):
    days = by_period(pd.Series(LOCAL.hour, index))
    assert days.shape == (213, 24) and np.argwhere(days.isna()).tolist() == [[1, 2]]
    assert (days.fillna(2) == np.arange(24)).all().all()


def test_by_period_keeps_gaps_and_columns():
    table = pd.DataFrame({"a": np.arange(160.0), "b": -1.0}, HOURS).drop(HOURS[24:50])
    days = by_period(table[::-1])
    assert days["a"].isna().sum(axis=1).tolist() == [0, 24, 2, 0, 0, 0, 8]
    assert days.loc["2020-01-03", ("a", 2)] == 50
    assert by_period(table["a"], "W").loc["2019-12-30", 48] == 0


def test_by_period_refuses_what_would_lose_rows():
    with pytest.raises(DDCCError, match="is a multiple"):
        by_period(SHORT, "2D")
    with pytest.raises(DDCCError, match="several rows"):
        by_period(pd.concat([SHORT, SHORT[12:13]]))
