"""Reading a little of a table at a time, so that checks stay cheap on large ones."""

from collections.abc import Iterator

import numpy as np

from .._types import Array
from .samples import Samples

PROBE_ROWS = 1000
CELLS = 400_000  # the most that a check reads at once


def complete(rows: Array) -> Array:
    """Return the rows in which every value is finite."""
    finite = np.isfinite(rows)
    return rows if finite.all() else rows[finite.all(axis=1)]


def probe_of(samples: Samples) -> Array:
    """Return a probe: at most PROBE_ROWS complete rows, evenly spaced through the table.

    The last row is left out, since it may be a total.
    """
    rows = samples.shape[0]
    return complete(samples.take(slice(0, max(rows - 1, 1), -(-rows // PROBE_ROWS))))


def chunks(samples: Samples) -> Iterator[tuple[int, Array]]:
    """Yield all rows, complete or not, in chunks, each after the position of its first row."""
    rows, columns = samples.shape
    step = max(CELLS // columns, 1)
    return ((start, samples.take(slice(start, start + step))) for start in range(0, rows, step))
