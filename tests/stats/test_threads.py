"""Clones stay independent at the worst moment that another thread could pick."""

import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np
import pandas as pd
import pytest
from helpers import draw, small_model, solve

from pyomo_ddcc._components.random_vector import store_of
from pyomo_ddcc._components.recursion import any_depth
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


def test_a_cache_that_another_thread_keeps_clearing_changes_no_answer(rng):
    class Cleared(dict):
        def __setitem__(self, key, value):
            pass

    samples = draw(rng)
    m = small_model(samples, method="support_free")
    store_of(m.a).cache = Cleared()
    assert solve(m) == pytest.approx(solve(small_model(samples, method="support_free")))


def test_the_recursion_limit_stays_raised_until_the_last_walk_ends():
    usual = sys.getrecursionlimit()

    def descend(depth, arrived, leave):
        if depth:
            return descend(depth - 1, arrived, leave)
        arrived.set()
        assert leave.wait(60)
        return sys.getrecursionlimit()

    walks = []
    with ThreadPoolExecutor(2) as pool:
        for _ in range(2):
            arrived, leave = Event(), Event()
            walks.append((pool.submit(any_depth(descend), 2 * usual, arrived, leave), leave))
            assert arrived.wait(60)
        limits = [leave.set() or walk.result() for walk, leave in walks]
    assert min(limits) > 2 * usual
    assert sys.getrecursionlimit() == usual
