"""Splitting a model's samples into a training half and a held-out half."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from .._components.block import vector_of
from .._components.random_vector import store_of, stores_replaced, vector_title
from .._components.walk import random_vectors
from .._errors import DDCCError
from .._stats.labels import Array

_BLOCKS = 48
NO_ENTRIES = np.zeros((1, 0))  # the one sample of a constraint without random entries


def held_out_mask(count: int, shortest: int) -> Array:
    """Alternating blocks, then alternating samples; the same positions in every vector."""
    size, position = max(shortest // _BLOCKS, 1), np.arange(count)
    in_blocks = position < shortest - shortest % (2 * size)
    return np.where(in_blocks, position // size, position) % 2 == 1


class Split:
    """Every vector with samples is split, since its mean may carry them into the model."""

    def __init__(self, model: Any, blocks: list[Any]) -> None:
        constrained = {id(vector_of(block)) for block in blocks}
        found = random_vectors(model)
        self.vectors = [v for v in found if id(v) in constrained or not store_of(v).no_samples]
        for vector in self.vectors:
            if reason := store_of(vector).no_samples:
                raise DDCCError(f"{vector_title(vector)}: it needs the samples, but {reason}.")
        self._whole = [store_of(vector) for vector in self.vectors]
        shortest = min((store.seen for store in self._whole), default=0)
        self._training, held_out = [], {id(None): NO_ENTRIES}
        for vector, store in zip(self.vectors, self._whole):
            mask = held_out_mask(store.seen, shortest)
            self._training.append(store.part(~mask))
            held_out[id(vector)] = store.samples[mask]
        #: The held-out samples of each of the blocks.
        self.held_out = [held_out[id(vector_of(block))] for block in blocks]

    def training_alone(self) -> AbstractContextManager[None]:
        return stores_replaced(self.vectors, self._training)
