"""A table of two columns, with and without times, and the means that a store finds."""

import numpy as np
import pandas as pd

TABLE = pd.DataFrame(
    np.random.default_rng(0).normal([5, 1], 0.3, (60, 2)), columns=["south", "north"]
)
TIMED = TABLE.set_axis(pd.date_range("2024-01-01", periods=60, freq="h", name="time"))


def means(store):
    return dict(zip(store.labels, store.whole.mean))
