"""Caches and the recursion limit are safe when several threads use them."""

import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from pyomo_ddcc._components.random_vector import store_of
from pyomo_ddcc._components.recursion import any_depth
from tests.helpers import draw, small_model, solve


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
