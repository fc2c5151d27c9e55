"""Samples are used in time order, and repeated times are counted."""

import numpy as np
import pandas as pd
import pytest

from pyomo_ddcc import DDCCError, DDCCWarning
from pyomo_ddcc._stats.store import Policy, Store
from tests.models.hourly import GROUPS, HOURS, POLICIES, TABLE, in_batches

DAYS = pd.date_range("2024-01-01", periods=600)


@pytest.mark.parametrize(
    "index",
    [
        HOURS,
        HOURS.tz_localize("Europe/Rome"),
        DAYS.to_period("D"),
        pd.Index(DAYS.date),
        HOURS - HOURS[0],
        HOURS.astype(str),
        pd.Index([t.tz_localize("UTC").tz_convert(["CET", "EST"][t.hour % 2]) for t in HOURS]),
    ],
)
def test_the_window_holds_the_latest_by_time(index):
    store = in_batches(TABLE.set_axis(index).sample(frac=1, random_state=0), Policy(window=100))
    assert np.array_equal(store.samples, TABLE[-100:])
    times = index if type(index[0]).__module__.startswith("pandas") else pd.to_datetime(index)
    assert list(store.keys) == list(times[-100:])
    assert (store.total, store.repeated_times) == (600, 0)


@pytest.mark.parametrize("forgetting", [None, 0.99, 0.7])
def test_late_rows_take_their_place(forgetting):
    order = np.arange(600).reshape(-1, 2, 10)[:, ::-1].ravel()
    store = in_batches(TABLE.iloc[order], Policy(forgetting=forgetting), GROUPS, size=10)
    weights = (forgetting or 1) ** np.arange(600.0)[::-1]
    assert store.whole.mean == pytest.approx(np.average(TABLE, 0, weights))
    assert store.lag_squares == pytest.approx((TABLE.diff() ** 2).sum().to_numpy())
    assert store.in_group("y").whole.mean == pytest.approx(
        np.average(TABLE, 0, weights * (GROUPS == "y"))
    )
    assert store.total == 600
    if forgetting == 0.7:
        assert sum(map(len, store.blocks[: store.kept])) < 200


def test_late_rows_that_cannot_be_merged_draw_advice():
    store = Store.of(TABLE[300:], Policy(forgetting=0.9, keep_samples=False))
    with pytest.warns(DDCCWarning, match="older than earlier ones"):
        store.added(TABLE[:300])


def test_rows_without_times_follow_those_before_them():
    store = Store.of(TABLE[10:20], Policy(window=12)).added(np.zeros((1, 2))).added(TABLE[:10])
    assert np.array_equal(store.samples, np.r_[TABLE[9:20], np.zeros((1, 2))])
    assert store.keys is None
    assert store.added(TABLE[20:32]).keys.equals(HOURS[20:32])


@pytest.mark.parametrize("policy", POLICIES)
def test_repeated_times_are_counted_across_updates(policy):
    store = Store.of(TABLE[:300], policy)
    with pytest.warns(DDCCWarning, match="1 of 401 samples repeat a timestamp"):
        store = store.added(TABLE[299:400])
    assert store.added(TABLE[380:500] + 1).added(TABLE[500:]).repeated_times == 21


def test_repeats_leave_with_the_window():
    store = Store.of(pd.concat([TABLE[:50]] * 2), Policy(window=100))
    assert [store.added(TABLE[50:n]).repeated_times for n in (60, 150)] == [45, 0]


def test_resampling_is_not_taken_for_autocorrelation(rng):
    table = pd.DataFrame(rng.normal(size=4000), pd.date_range("2024", periods=4000))
    drawn = table.sample(frac=1, replace=True, random_state=0)
    store = Store.of(drawn, Policy())
    assert store.repeated_times == drawn.index.duplicated().sum()
    assert abs(store.autocorrelation()[0]) < 0.08


@pytest.mark.parametrize("step", ["h", "15min"])
def test_clock_changes_and_bare_dates_are_no_repeats(step, rng):
    local = pd.date_range("2022", "2024", freq=step, tz="Europe/Rome").tz_localize(None)
    table = pd.DataFrame(rng.normal(size=len(local)), local)
    assert local.has_duplicates
    assert in_batches(table, Policy(), size=5000).repeated_times == 0
    assert in_batches(table.set_axis(local.date), Policy(), size=5000).repeated_times == 0
    copied = pd.DataFrame(np.sin(local.asi8), local)
    assert Store.of(copied, Policy()).repeated_times == local.duplicated().sum()


def test_missing_and_unlike_times():
    table = TABLE.set_axis(HOURS.where(np.arange(600) != 7))[::-1]
    with pytest.raises(DDCCError, match=r"1 of 600 rows without a time \(NaT\)"):
        Store.of(table, Policy())
    with pytest.warns(DDCCWarning, match="dropped 1 of 600 rows without a time"):
        store = Store.of(table, Policy(missing="drop"), groups=GROUPS)
    assert np.array_equal(store.samples, TABLE.drop(HOURS[7]))
    with pytest.raises(DDCCError, match="cannot be put in order"):
        store.added(TABLE.tz_localize("UTC"), groups="x")
    with pytest.warns(DDCCWarning, match="not read as times"):
        Store.of(TABLE.set_axis(DAYS.strftime("%d/%m/%Y")), Policy(window=9))


def test_keys_are_labels_that_mean_something():
    plain = TABLE.reset_index(drop=True)
    for table in (plain, plain.to_numpy(), plain.set_axis([1, 2] * 300)):
        assert Store.of(table, Policy()).keys is None
    for table in (plain[3:], plain.rename(index="run {}".format)):
        store = in_batches(table, Policy(window=70))
        assert list(store.keys) == list(table.index[-70:])
        assert list(store.part(np.arange(70) % 2 == 0).keys) == list(table.index[-70::2])
        assert store.added(table[-1:]).keys is None
