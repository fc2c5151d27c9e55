"""Samples are used in time order, and their keys and groups follow them."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from pyomo_ddcc import Box, DDCCError, DDCCWarning, Moments
from pyomo_ddcc._stats.store import Policy, Store
from pyomo_ddcc._tables.groups import NO_GROUP

HOURS = pd.date_range("2024-01-01", periods=600, freq="h")
DAYS = pd.date_range("2024-01-01", periods=600)
TABLE = pd.DataFrame(
    np.random.default_rng(1).normal(size=(600, 2)).cumsum(axis=0), HOURS, ["a", "b"]
)
GROUPS = pd.Series(np.random.default_rng(2).choice(list("xyz"), 600), HOURS)
POLICIES = [Policy(), Policy(window=1000), Policy(keep_samples=False), Policy(forgetting=0.9)]


def in_batches(table, policy, groups=None, size=50):
    store = Store.of(table[:size], policy, groups=groups)
    for start in range(size, len(table), size):
        store = store.added(table[start : start + size], groups=groups)
    return store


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


def test_groups_follow_sorting_dropping_and_the_window():
    table = TABLE.copy()
    table.iloc[::7, 0] = np.nan
    labels = GROUPS.where(table.a.notna())
    kept = table.dropna()[-200:]
    for groups in (labels, labels[::-1].tolist()):
        store = Store.of(table[::-1], Policy(missing="drop", window=200), groups=groups)
        assert store.groups.tolist() == GROUPS[kept.index].tolist()
        assert np.array_equal(store.in_group("x").samples, kept[GROUPS[kept.index] == "x"])
        assert store.in_group("x") is store.in_group("x")
    half = store.part(np.arange(200) < 100)
    assert half.in_group("z").keys.equals(kept.index[:100][GROUPS[kept.index[:100]] == "z"])
    store = store.added(np.ones((199, 2)), groups="new").added(np.ones((1, 2)), groups=NO_GROUP)
    assert store.group_labels == ("new",)
    assert store.groups[-2:].tolist() == ["new", None]
    assert store.in_group("x") is store.in_group(None) is None


@pytest.mark.parametrize("keep", [True, False])
def test_a_group_has_the_support_and_takes_moments(keep):
    store = in_batches(TABLE, Policy(Box(-20, 20, 0.1), keep_samples=keep), GROUPS)
    own = TABLE[GROUPS == "x"]
    inside = own[(own.abs() <= 20).all(axis=1)]
    assert store.in_group("x").outside == len(own) - len(inside) > 0
    assert store.in_group("x").inside.mean == pytest.approx(inside.mean().to_numpy())
    more = store.added(Moments.from_samples(inside), groups="x")
    assert more.in_group("x").whole.mean == pytest.approx(
        pd.concat([own, inside]).mean().to_numpy()
    )
    assert more.in_group("y").seen == (GROUPS == "y").sum()
    assert store.in_group("x").seen == len(own)


def test_labels_may_be_tuples():
    store = Store.of(TABLE[:2], Policy(), groups=[("winter", 1), ("winter", 2)])
    assert store.added(TABLE[2:4], groups=("winter", 2)).in_group(("winter", 2)).seen == 3


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    "groups, pattern",
    [
        (None, "these came without"),
        (["x"] * 9, "9 labels for 10 samples"),
        (["x"] * 9 + [None], "missing label.*row 2024-01-01 19"),
        (np.nan, "missing label"),
        (GROUPS[:15], "no label for 5 of the 10 rows"),
        (pd.concat([GROUPS, GROUPS + "!"]), "several labels"),
        (np.zeros((10, 2)), "cannot read groups"),
        ([["x"]] * 10, "holds lists"),
    ],
)
def test_bad_groups_leave_no_trace(policy, groups, pattern):
    store = Store.of(TABLE[:10], policy, groups=GROUPS)
    before = pickle.dumps(store)
    with pytest.raises(DDCCError, match=pattern):
        store.added(TABLE[10:20], groups=groups)
    assert pickle.dumps(store) == before


def test_groups_are_all_or_none():
    with pytest.raises(DDCCError, match="have no groups"):
        Store.of(TABLE, Policy()).added(TABLE, groups="x")
    with pytest.raises(DDCCError, match="Moments have no rows"):
        Store.of(Moments.from_samples(TABLE), Policy(), groups=GROUPS)


def test_two_updates_of_one_store_do_not_meet():
    store = Store.of(TABLE[:10], Policy(), groups="x")
    first, second = store.added(TABLE[10:12], groups="y"), store.added(TABLE[20:23], groups="z")
    assert (first.group_labels, second.group_labels) == (("x", "y"), ("x", "z"))
    assert second.keys[10:].equals(HOURS[20:23]) and len(store.keys) == 10


def test_pickles_hold_no_caches_and_earlier_ones_open():
    store = Store.of(TABLE, Policy(), groups=GROUPS)
    size = len(pickle.dumps(store))
    store.in_group("x")
    assert len(pickle.dumps(store)) == size
    assert pickle.loads(pickle.dumps(store)).in_group("x").keys.equals(HOURS[GROUPS == "x"])
    fields = (
        "labels policy region whole inside seen slid_past outside outside_by_entry unfiltered "
        "square_weights set_aside waiting no_samples lag_pairs lag_squares last blocks kept cache"
    )
    early, old = Store.of(TABLE[:300].to_numpy(), Policy()), Store.__new__(Store)
    old.__setstate__({name: getattr(early, name) for name in fields.split()})
    with warnings.catch_warnings(action="error"):
        assert np.array_equal(old.added(TABLE[300:].set_axis([0, 1], axis=1)).samples, TABLE)
