"""Choosing a share of several vectors' samples, so that no occasion is split."""

from collections.abc import Iterator

import numpy as np

from .._types import Array
from .occasions import Occasions

_BLOCKS = 48


def held_out_mask(count: int, shortest: int) -> Array:
    """Return a mask that holds out every other block of `count` samples.

    Blocks keep neighbours in time on one side. They are sized so that the first `shortest` samples
    make about `_BLOCKS` of them. After those, single samples alternate.
    """
    size, position = max(shortest // _BLOCKS, 1), np.arange(count)
    in_blocks = position < shortest - shortest % (2 * size)
    return np.where(in_blocks, position // size, position) % 2 == 1


def _masks(occasions: Occasions) -> list[Array]:
    """Return a mask of each vector's held-out samples, which about halves the vector.

    An occasion is a time or a row that the vectors share. It falls in the same half in all of them.
    """
    count, places = occasions.size, occasions.places

    def masks() -> Iterator[Array]:
        # A resampled table has lost its order to the sort by time, so chance has to split it.
        if not occasions.has_repeats:
            yield held_out_mask(count, count)
            yield held_out_mask(count, min(count, *map(len, places)))
        for seed in range(20):
            yield np.random.default_rng(seed).permutation(count) % 2 == 1

    def imbalance(mask: Array) -> float:
        return max(abs(mask[own].mean() - 0.5) - 0.5 / len(own) for own in places)

    if not places:
        return []
    mask = next((m for m in masks() if imbalance(m) <= 0.05), None)
    mask = min(masks(), key=imbalance) if mask is None else mask
    return [mask[own] for own in places]
