"""An hourly table with groups, and a way to store it in batches."""

import numpy as np
import pandas as pd

from pyomo_ddcc._stats.store import Policy, Store

HOURS = pd.date_range("2024-01-01", periods=600, freq="h")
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
