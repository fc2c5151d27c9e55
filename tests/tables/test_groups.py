"""Each sample keeps its group through sorting, dropping and the window."""

import pickle

import numpy as np
import pandas as pd
import pytest

from pyomo_ddcc import Box, DDCCError, Moments
from pyomo_ddcc._stats.store import Policy, Store
from pyomo_ddcc._tables.groups import NO_GROUP
from tests.models.hourly import GROUPS, POLICIES, TABLE, in_batches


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
