"""Splitting a model's samples into a training half and a held-out half."""

from collections.abc import Iterator
from contextlib import AbstractContextManager

import numpy as np
import pandas as pd
from pyomo.core.base.block import BlockData

from .._components.block import ChanceConstraintData, vector_of
from .._components.random_vector import (
    RandomVector,
    expectation_of,
    store_of,
    stores_replaced,
    vector_title,
)
from .._components.walk import random_vectors
from .._errors import DDCCError
from .._stats.labels import Array
from .._stats.policy import Policy
from .._stats.store import Store

_BLOCKS = 48
NO_ENTRIES = np.zeros((1, 0))  # the one sample of a constraint without random entries


def held_out_mask(count: int, shortest: int) -> Array:
    """Alternating blocks, then alternating samples; the same positions in every vector."""
    size, position = max(shortest // _BLOCKS, 1), np.arange(count)
    in_blocks = position < shortest - shortest % (2 * size)
    return np.where(in_blocks, position // size, position) % 2 == 1


class Split:
    """Every vector with samples is split, since its mean may carry them into the model."""

    def __init__(self, model: BlockData, blocks: list[ChanceConstraintData]) -> None:
        constrained = {id(vector_of(block)) for block in blocks}
        found = random_vectors(model)
        self.vectors = [
            v for v in found if id(v) in constrained or not store_of(v, True).no_samples
        ]
        stores = [_with_samples(vector) for vector in self.vectors]
        keys = _keys(stores)
        #: Whether rows of different vectors had to be paired by their positions.
        self.is_by_position = keys is None and len(stores) > 1
        if keys is None:
            shortest = min((store.seen for store in stores), default=0)
            masks = [held_out_mask(store.seen, shortest) for store in stores]
        else:
            masks = _masks_by_key(keys)
        self._training, held_out = [], {id(None): NO_ENTRIES}
        for vector, store, mask in zip(self.vectors, stores, masks):
            training, held_out[id(vector)] = store.part(~mask), store.samples[mask]
            if (within := expectation_of(vector).within) is not None:
                # No draw can lie outside, so no sample may count against a candidate from there.
                held_out[id(vector)] = np.clip(held_out[id(vector)], *within.ranges)
                clipped = np.clip(training.samples, *within.ranges)
                training = Store.of(clipped, Policy(), advise=False)
            self._training.append(training)
        #: The held-out samples of each of the blocks.
        self.held_out = [held_out[id(vector_of(block))] for block in blocks]

    def training_alone(self) -> AbstractContextManager[None]:
        return stores_replaced(self.vectors, self._training)


def _with_samples(vector: RandomVector) -> Store:
    try:
        store = store_of(vector)
        if store.no_samples:
            raise DDCCError(f"it needs the samples, but {store.no_samples}.")
    except DDCCError as error:
        raise error.about(vector_title(vector)) from None
    return store


def _keys(stores: list[Store]) -> list[pd.Index] | None:
    """Each sample's time or row label, if those of all vectors can be set side by side."""
    given = [store.keys for store in stores]
    known = [keys for keys in given if keys is not None]
    if not known:
        return None
    if all(keys.dtype.kind in "iu" for keys in known):  # row numbers from 0 are not kept
        numbers = (pd.RangeIndex(s.slid_past, s.total) for s in stores)
        return [own if keys is None else keys for keys, own in zip(given, numbers)]
    if len(known) < len(given) or len({type(keys) for keys in known}) > 1:
        return None
    if not isinstance(known[0], pd.DatetimeIndex):
        return known
    if len({keys.tz is None for keys in known}) > 1:
        return None
    return [(keys if keys.tz is None else keys.tz_convert(None)).as_unit("ns") for keys in known]


def _masks_by_key(keys: list[pd.Index]) -> list[Array]:
    """A key falls on the same side in every vector, and each vector is about halved."""
    has_repeats = not all(own.is_unique for own in keys)
    if has_repeats:
        keys = [
            pd.MultiIndex.from_arrays([k, pd.Series(0, k).groupby(level=0).cumcount()])
            for k in keys
        ]
    union = keys[0].append(keys[1:]).unique()
    if isinstance(union, pd.DatetimeIndex | pd.PeriodIndex):
        union = union.sort_values()
    places = [union.get_indexer(own) for own in keys]

    def masks() -> Iterator[Array]:
        # A resampled table has lost its order to the sort by time, so chance has to split it.
        if not has_repeats:
            yield held_out_mask(len(union), len(union))
            yield held_out_mask(len(union), min(map(len, keys)))
        for seed in range(20):
            yield np.random.default_rng(seed).permutation(len(union)) % 2 == 1

    def imbalance(mask: Array) -> float:
        return max(abs(mask[own].mean() - 0.5) - 0.5 / len(own) for own in places)

    mask = next((m for m in masks() if imbalance(m) <= 0.05), None)
    mask = min(masks(), key=imbalance) if mask is None else mask
    return [mask[own] for own in places]
