"""A store never changes once it is made, and its pickles hold no caches."""

import pickle
import warnings

import numpy as np

from pyomo_ddcc._stats.store import Policy, Store
from tests.models.hourly import GROUPS, HOURS, TABLE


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
