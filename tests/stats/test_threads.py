"""Stores that share rows stay independent when two threads update them at once."""

import numpy as np
import pandas as pd
import pytest

from pyomo_ddcc._stats.store import Policy, Store


@pytest.mark.parametrize("timed", [False, True])
def test_two_updates_that_append_at_once_keep_their_own_rows(timed, rng):
    table = pd.DataFrame(rng.normal(size=(40, 2)), pd.date_range("2024", periods=40))
    first, mine, theirs, last = np.split(np.arange(40), 4)

    def rows(places):
        return table.iloc[places] if timed else table.to_numpy()[places]

    class Overtaken(list):
        def append(self, block):
            if not results:
                results["theirs"] = None
                results["theirs"] = store.added(rows(theirs))
            super().append(block)

    results, store = {}, Store.of(rows(first), Policy())
    store.blocks = Overtaken(store.blocks)
    results["mine"] = store.added(rows(mine))
    for name, own in {"mine": mine, "theirs": theirs}.items():
        later, expected = results[name].added(rows(last)), table.iloc[np.r_[first, own, last]]
        assert np.array_equal(later.samples, expected)
        assert not timed or later.keys.equals(expected.index)


def test_updates_in_turn_copy_no_list(rng):
    first = store = Store.of(rng.normal(size=(5, 2)), Policy())
    for _ in range(5):
        store = store.added(rng.normal(size=(1, 2)))
    assert store.blocks is first.blocks and len(first.samples) == 5
