"""A replay sees no future and counts as a loop of one's own would."""

import threading
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

from pyomo_ddcc import (
    Box,
    DataDrivenChanceConstraint,
    DDCCError,
    DDCCWarning,
    Ledger,
    Moments,
    RandomVector,
    backtest,
    plots,
)
from pyomo_ddcc import DataDrivenChanceConstraint as Chance
from pyomo_ddcc.examples import reserve
from tests.helpers import printed, solve
from tests.models.series import reserve as small
from tests.models.series import with_prices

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


def run(m, samples, methods=("gaussian",), prepare=None, **options):
    return backtest(m, samples, methods, prepare, progress=False, horizon=None, **options)


NOISE = np.random.default_rng(4).normal(size=160)
INDEXES = {
    "dates": HOURS,
    "zoned": HOURS.tz_localize("Asia/Tokyo"),
    "periods": HOURS.to_period("h"),
    "text": HOURS.astype(str),
    "elapsed": HOURS - HOURS[0],
    "far": pd.DatetimeIndex(np.arange("2200", "2360", dtype="M8[Y]").astype("M8[s]")),
    "numbers": pd.RangeIndex(160),
    "years": pd.RangeIndex(1860, 2020),
    "seconds": pd.Index(np.arange(160) / 2),
    "names": pd.Index([f"run {i}" for i in range(160)]),
    "pairs": pd.MultiIndex.from_product([range(20), range(8)]),
}
POLICIES = [{}, {"window": 50}, {"forgetting": 0.99}, {"keep_samples": False}]


@pytest.mark.parametrize("options", POLICIES)
@pytest.mark.parametrize("index", INDEXES)
def test_one_shared_row_is_refused_on_any_index_and_the_next_is_not(index, options):
    series = pd.Series(NOISE, INDEXES[index])
    m = small(series.iloc[:157], **options)
    with pytest.raises(DDCCError, match="look ahead"):
        run(m, series.iloc[156:])
    with warnings.catch_warnings(action="error", category=DDCCWarning):
        assert len(run(m, series.iloc[157:]).steps) == 3


@pytest.mark.parametrize("options", POLICIES)
@pytest.mark.parametrize("replayed", ["dates", "zoned", "periods", "text"])
@pytest.mark.parametrize("own", ["dates", "zoned", "periods"])
def test_later_samples_are_refused_across_kinds_of_time(own, replayed, options):
    m = small(pd.Series(NOISE[100:], INDEXES[own][100:]), **options)
    m.a.update([0.0])  # a row without a time hides none of the others'
    with pytest.raises(DDCCError, match="look ahead"):
        run(m, pd.Series(NOISE[:5], INDEXES[replayed][:5]))


def test_moments_hide_no_times_and_a_period_lasts_to_its_end():
    m = small(pd.Series(NOISE, HOURS))
    m.a.update(Moments.from_samples(NOISE[:9]))
    with pytest.raises(DDCCError, match="look ahead"):
        run(m, pd.Series(0.0, HOURS[50:55]))
    m = small(pd.Series(NOISE, pd.period_range(end="2020-01", periods=160, freq="M")))
    with pytest.raises(DDCCError, match="look ahead"):
        run(m, pd.Series(0.0, HOURS[50:55]))


def test_values_alone_show_an_overlap_but_chance_and_tariffs_do_not():
    rounded = NOISE.round(2)
    with pytest.raises(DDCCError, match="look ahead"):
        run(small(rounded), rounded[60:90])
    for values in (NOISE.round(1), np.tile(NOISE[:8], 20)):
        assert len(run(small(values[:150]), values[150:]).steps) == 10


def test_numbers_that_only_suggest_looking_ahead_get_advice():
    series = pd.Series(NOISE, INDEXES["years"])
    with pytest.warns(DDCCWarning, match="reach to row 2019, but the replay starts at row 1860"):
        run(small(series.iloc[60:]), series.iloc[:3])


@pytest.mark.parametrize("use", ["expectation", "variance", "bound", "limit", "balance"])
def test_every_vector_is_replayed_and_checked(use):
    short, price = pd.Series(NOISE, HOURS), pd.Series(np.linspace(2, 30, 160), HOURS)

    def build(known=150):
        return with_prices(small(short[:150]), price[:known], use, window=4)

    m, costs = build(), []
    for row in range(150, 160):
        costs.append(solve(m))
        m.a.update(short[row : row + 1]), m.price.update(price[row : row + 1])
    tables = {"a": short[150:], "price": price[150:]}
    assert run(build(), tables).steps["objective"].tolist() == pytest.approx(costs)
    for samples in (tables, short[150:]):
        with pytest.raises(DDCCError, match="'price'.*look ahead"):
            run(build(151), samples)
    with pytest.warns(DDCCWarning, match="uses RandomVector 'price', but no draws"):
        run(build(), short[150:])


def test_a_vector_that_nothing_uses_needs_no_table():
    series = pd.Series(NOISE, HOURS)
    m = with_prices(small(series[:158]), series, use=None)
    with warnings.catch_warnings(action="error", category=DDCCWarning):
        assert len(run(m, series[158:], ["gaussian", "ledger"]).steps) == 4


class Unit:
    """Equal only to itself."""


def test_each_method_starts_from_the_models_own_attributes():
    m, unit, key, seen = small(NOISE[:150]), Unit(), Unit(), []
    m.output = pyo.Var([unit], initialize=0)
    m.plant = SimpleNamespace(unit=unit, lock=threading.Lock(), starts=[], floor=m.r, twice=2 * m.r)
    m.levels, m.table, m.by_key = np.zeros(1), pd.DataFrame({"n": [0]}), {key: 0}
    m.also_starts = m.plant.starts

    def prepare(own, _):
        own.plant.starts.append(1)
        own.levels += 1
        own.table.loc[0, "n"] += 1
        own.by_key[key] += 1
        own.plant.floor.setlb(5 + own.output[own.plant.unit].value)
        assert own.plant.twice.args[1] is own.r
        seen.append([len(own.also_starts), own.levels[0], own.table["n"][0], own.by_key[key]])

    with pytest.warns(DDCCWarning, match="'plant' holds something that cannot be copied"):
        result = run(m, NOISE[158:], ["gaussian", "ledger"], prepare)
    assert seen == [[1] * 4, [2] * 4] * 2 and (result.steps["objective"] == 5).all()
    assert (m.plant.starts, m.levels[0], m.table["n"][0], m.by_key[key]) == ([], 0, 0, 0)


def test_an_oemof_model_is_copied():
    solph = pytest.importorskip("oemof.solph")
    system = solph.EnergySystem(timeindex=HOURS[:3], infer_last_interval=False)
    bus = solph.Bus(label="bus")
    gas = solph.components.Source(label="gas", outputs={bus: solph.Flow(variable_costs=2)})
    system.add(bus, gas, solph.components.Sink(label="load", inputs={bus: solph.Flow()}))
    m = solph.Model(system)
    m.a = RandomVector(NOISE[:158] + 5)
    m.cover = Chance(expr=m.a[0] <= m.flow[gas, bus, 0], alpha=0.1)

    def prepare(own, step):
        assert (gas, bus) in own.flows and gas in own.es.nodes
        own.flow[gas, bus, 0].setlb(20 + step)

    with warnings.catch_warnings(action="error", category=DDCCWarning):
        result = run(m, NOISE[158:] + 5, prepare=prepare)
    assert result.steps["objective"].tolist() == pytest.approx([40, 42])


def test_draws_outside_within_get_one_piece_of_advice():
    def prepare(m, step):
        m.a.expect(Box(-9, 2 + step))

    with pytest.warns(DDCCWarning, match=r"`within`, 2 so far, by up to 1.5 \(above") as caught:
        run(small(), [2.25, 3, 5.5, 0], ["quantile", "ledger"], prepare)
    assert len(caught) == 1


AUTUMN = pd.date_range("2021-11-07 00:30", periods=8, freq="20min", tz="America/Denver")


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "index",
    [
        AUTUMN,
        AUTUMN.tz_localize(None),
        AUTUMN.astype(str),
        pd.Index([pd.Timestamp(str(time)) for time in AUTUMN], dtype=object),
    ],
)
def test_prepare_gets_each_rows_local_time_in_the_true_order(index, order):
    seen, draws = [], pd.Series(10.0 * np.arange(1, 9), index)[::order]
    result = run(small(), draws, prepare=lambda m, time: seen.append((time.hour, time.minute)))
    assert seen == list(zip(AUTUMN.hour, AUTUMN.minute))
    passed = result.excess["cover"].to_numpy() + result.steps["objective"].to_numpy()
    assert passed == pytest.approx(10.0 * np.arange(1, 9))


def test_a_failed_look_up_by_text_names_a_remedy_that_works():
    draws = pd.Series(0.0, AUTUMN.astype(str))
    forecast, seen = pd.Series(range(8), draws.index), []
    with pytest.raises(KeyError) as raised:
        run(small(), draws, prepare=lambda m, time: forecast[time])
    assert "to_datetime(table.index, utc=True)" in raised.value.__notes__[0]
    forecast.index = pd.to_datetime(forecast.index, utc=True)
    run(small(), draws, prepare=lambda m, time: seen.append(forecast[time]))
    assert seen == list(range(8))


DAYS = pd.date_range("2021-01-01", periods=70)


@pytest.mark.parametrize(
    "index",
    [
        DAYS,
        DAYS.to_period("D"),
        DAYS - DAYS[0],
        DAYS[:2].append(DAYS[2:] + pd.Timedelta(days=200)),
        pd.DatetimeIndex((np.datetime64("2262-04-01") + np.arange(70)).astype("M8[s]")),
    ],
)
def test_the_worst_stretch_is_thirty_days_on_any_calendar(index):
    draws = pd.Series(0.0, index)
    draws.iloc[[1, 40, 41, 42, 68, 69]] = 99
    m = small()
    m.r.setlb(90)
    assert run(m, draws, batch=70).summary["worst_stretch"].item() == pytest.approx(5 / 30)


@pytest.mark.parametrize(
    "form", ["%Y%m%d", "%d.%m.%Y", "week of %Y-%m-%d", "interval", "countdown"]
)
def test_labels_that_may_be_times_but_are_not_read_as_such_draw_advice(form):
    days = pd.date_range("2024-03-01", periods=104)
    labels = {"interval": pd.interval_range(days[0], periods=104), "countdown": range(500, 396, -1)}
    series = pd.Series(
        np.random.default_rng(0).normal(size=104), labels.get(form, days.strftime(form))
    )
    m = pyo.ConcreteModel()
    m.a, m.x = RandomVector(series.iloc[4:]), pyo.Var()
    m.c = DataDrivenChanceConstraint(expr=m.a[0] <= m.x, alpha=0.1)
    with pytest.warns(DDCCWarning, match="were not read as times"):
        backtest(m, series.iloc[:4], ["quantile"], progress=False)
