"""Choosing a share of several vectors' samples, so that no occasion is split."""

from collections.abc import Iterator

import numpy as np

from .._types import Array
from .occasions import Occasions

_BLOCKS = 48


def held_out_mask(count: int, shortest: int, every: int = 2) -> Array:
    """Return a mask that marks one in `every` blocks of `count` samples.

    Blocks keep neighbours in time on one side. They are sized so that the first `shortest` samples
    make about `_BLOCKS` of them. After those, each sample is a block.
    """
    size, position = max(shortest // _BLOCKS, 1), np.arange(count)
    in_blocks = position < shortest - shortest % (every * size)
    run, place = np.divmod(np.where(in_blocks, position // size, position), every)
    if every == 2:
        return place == 1
    # At a fixed place, the marks could take all of one quarter of the year, or of the day.
    return place == np.random.default_rng(0).integers(every, size=count)[run]


def masks_of(occasions: Occasions, every: int) -> list[Array]:
    """Return for each vector a mask that marks about one in `every` of its samples.

    An occasion is a time or a row that the vectors share. It is marked in all of them, or in none.
    """
    count, places = occasions.size, occasions.places

    def masks() -> Iterator[Array]:
        # A resampled table has lost its order to the sort by time, so chance has to split it.
        if not occasions.has_repeats:
            yield held_out_mask(count, count, every)
            yield held_out_mask(count, min(count, *map(len, places)), every)
        for seed in range(20):
            yield np.random.default_rng(seed).permutation(count) % every == 1

    def imbalance(mask: Array) -> float:
        return max(abs(mask[own].mean() - 1 / every) - (1 - 1 / every) / len(own) for own in places)

    if not places:
        return []
    mask = next((m for m in masks() if imbalance(m) <= 0.05), None)
    mask = min(masks(), key=imbalance) if mask is None else mask
    return [mask[own] for own in places]
