"""by_period and evaluate(by=) follow the calendars that people have, and lose no row in silence."""

import warnings

import numpy as np
import pandas as pd
import pytest

from pyomo_ddcc import DDCCError, DDCCWarning, by_period, evaluate
from pyomo_ddcc._stats.store import Policy, Store
from tests.helpers import solve
from tests.models.series import reserve

HOURS = pd.date_range("2020-01-01", periods=160, freq="h")
SHORT = pd.Series(np.arange(160.0), HOURS)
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


def dates(first, last, unit="D"):
    """Any pandas holds these, in any year."""
    return pd.DatetimeIndex(np.arange(first, last, dtype=f"M8[{unit}]").astype("M8[s]"))


def quietly(table, period):
    with warnings.catch_warnings(action="error", category=DDCCWarning):
        return by_period(table, period)


@pytest.mark.parametrize("unit", ["D", "h"])
@pytest.mark.parametrize(
    ("first", "last", "period"),
    [
        ("2015-01-01", "2021-01-01", "Y"),
        ("2015-10-01", "2021-10-01", pd.offsets.YearEnd(month=9)),
        ("2015-03-01", "2021-03-01", pd.offsets.YearEnd(month=2)),
        ("2015-02-01", "2021-02-01", pd.offsets.YearEnd(month=1)),
        ("2396-01-01", "2402-01-01", "Y"),
    ],
)
def test_a_column_of_a_year_is_one_date(first, last, period, unit):
    times = dates(first, last, unit)
    codes = pd.Series(10_000 * times.month + 100 * times.day + times.hour, times)
    ordinary = codes[(times.month != 2) | (times.day != 29)]
    with pytest.warns(DDCCWarning, match=rf"29 February \({len(codes) - len(ordinary)} of"):
        years = by_period(codes, period)
    assert np.array_equal(years, ordinary.to_numpy().reshape(6, -1))
    assert years.index[0] == times[0] and quietly(ordinary, period).equals(years)


@pytest.mark.parametrize("weekday", [0, 3, 6])
@pytest.mark.parametrize("zone", [None, "America/Denver"])
def test_weeks_are_those_of_iso_8601(weekday, zone):
    times = pd.date_range("2018-12-31", "2023-01-01", tz=zone)[weekday::7]
    codes = [100 * year + week for year, week, _ in (time.isocalendar() for time in times)]
    with pytest.warns(DDCCWarning, match=r"week 53 \(1 of 209 rows\)"):
        years = by_period(pd.Series(codes, times), "Y")
    assert years.index.year.tolist() == [2019, 2020, 2021, 2022]
    assert np.array_equal(years, np.add.outer(100 * years.index.year.to_numpy(), range(1, 53)))


@pytest.mark.parametrize("by_date", [False, True])
def test_weeks_may_start_anew_with_each_year(by_date):
    weeks = [pd.date_range(f"{year}-01-01", periods=52, freq="7D") for year in (2019, 2020, 2021)]
    if by_date:
        weeks[1] = weeks[0] + pd.DateOffset(years=1)
    series = pd.Series(np.arange(156), weeks[0].append(weeks[1:]))
    assert np.array_equal(quietly(series, "Y"), np.arange(156).reshape(3, 52))


DAYS = dates("2019-01-01", "2022-01-01")


@pytest.mark.parametrize(
    "index",
    [
        DAYS[DAYS.is_month_end],
        DAYS[DAYS.is_quarter_end],
        DAYS[DAYS.day == 15],
        DAYS[DAYS.day.isin([1, 11, 21])],
        DAYS[(DAYS.day == 15) | DAYS.is_month_end],
        pd.date_range("2019", "2022", freq=pd.offsets.BMonthEnd()),
        pd.period_range("2500-01", periods=36, freq="M"),
        pd.Index([f"{2500 + i // 12}-{i % 12 + 1:02}-01" for i in range(36)]),
    ],
)
def test_months_and_their_parts(index):
    numbers = np.arange(len(index))
    assert np.array_equal(quietly(pd.Series(numbers, index), "Y"), numbers.reshape(3, -1))


def test_steps_of_four_weeks_are_not_taken_for_months():
    years = by_period(pd.Series(np.arange(39), DAYS[5::28]), "Y")
    assert np.array_equal(years, np.arange(39).reshape(3, 13))


def test_months_of_unequal_length_get_advice():
    with pytest.warns(DDCCWarning, match="Keep only the first 28 steps"):
        months = by_period(pd.Series(DAYS.day, DAYS), "M")
    assert months.notna().sum(axis=1).tolist() == months.index.days_in_month.tolist()
    assert (months.iloc[:, :28] == np.arange(1, 29)).all().all()


@pytest.mark.parametrize("start", ["2021-01-01", "2021-07-01"])
@pytest.mark.parametrize("hours", [2, 3, 6])
@pytest.mark.parametrize("as_text", [False, True])
def test_resampled_steps_in_a_zone_with_summer_time(start, hours, as_text):
    times = pd.date_range(start, periods=24 * 365, freq="h", tz="Europe/Berlin")
    means = pd.Series(np.arange(len(times)), times).resample(f"{hours}h").mean()
    with pytest.warns(DDCCWarning, match="keep to the clock of the first row"):
        days = by_period(means.set_axis(means.index.astype(str)) if as_text else means)
    assert np.array_equal(days, means.to_numpy().reshape(365, -1))
    assert days.index[0] == pd.Timestamp(start)


def test_the_remedy_for_uneven_steps_works():
    uneven = pd.Series(1.0, LOCAL).resample("3h").mean().tz_localize(None)
    with pytest.raises(DDCCError, match="off the usual step.*tz_localize"):
        by_period(uneven)
    assert by_period(uneven.tz_localize(None).resample("3h").mean()).shape[1] == 8
    with pytest.raises(DDCCError, match="does not divide the period"):
        by_period(SHORT[::5])
    with pytest.raises(DDCCError, match="no longer than"):
        by_period(pd.Series(1.0, DAYS[DAYS.day == 1]), "W")


def test_far_dates_stay_in_order_beside_times_in_nanoseconds():
    far = pd.Series([1.0, 2.0], dates("2900-01-01", "2900-01-03"))
    near = pd.Series([3.0], pd.DatetimeIndex(["2020-01-01"]).as_unit("ns"))
    store = Store.of(near, Policy(window=2)).added(far)
    assert store.samples.ravel().tolist() == [1, 2] and store.keys.year.tolist() == [2900] * 2


@pytest.mark.parametrize("field", ["year", "quarter", "month", "week", "weekday", "hour"])
@pytest.mark.parametrize("as_text", [False, True])
def test_evaluate_splits_by_the_local_calendar(field, as_text, rng):
    times = pd.date_range("2020-10-20", periods=400, freq="5h", tz="America/Denver")
    draws = pd.Series(rng.normal(1, 1, 400), times.astype(str) if as_text else times)
    level = solve(m := reserve())
    read = {"week": lambda t: t.isocalendar()[1], "weekday": pd.Timestamp.weekday}
    labels = [read[field](t) if field in read else getattr(t, field) for t in times]
    expected = (draws > level).groupby(labels).mean().to_dict()
    assert evaluate(m, draws, by=field)["violation"]["cover"].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize(("samples", "by"), [(SHORT, "season"), (SHORT, 3), ([1.0, 2.0], "month")])
def test_one_label_splits_nothing(samples, by):
    solve(m := reserve())
    with pytest.raises(DDCCError, match="single label"):
        evaluate(m, samples, by=by)
