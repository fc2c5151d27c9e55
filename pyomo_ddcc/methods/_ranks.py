"""Which sample a new draw exceeds with probability at most alpha.

A new draw is as likely to fall in any of the count + 1 gaps that the sorted samples leave. So it
exceeds the sample that has j others above it with probability (j + 1) / (count + 1).
"""

import math

import numpy as np

from .._types import Array


def samples_above(alpha: float, count: int) -> int:
    """Return how many samples may lie above the limit; negative if even none is too risky."""
    return math.floor(alpha * (count + 1) + 1e-9) - 1


def order_statistic(values: Array, above: int) -> Array:
    """Return, along the last axis, the value that has so many others above it."""
    place = values.shape[-1] - 1 - above
    return np.partition(values, place, axis=-1)[..., place]
