"""Splitting a model's samples into a training half and a held-out half."""

from contextlib import AbstractContextManager

import numpy as np
from pyomo.core.base.block import BlockData

from .._components.block import ChanceConstraintData, vector_of
from .._components.inventory import others_in_use
from .._components.measure import NO_ENTRIES
from .._components.random_vector import (
    RandomVector,
    expectation_of,
    store_of,
    stores_replaced,
    vector_title,
)
from .._errors import DDCCError, about
from .._stats.masks import masks_of
from .._stats.occasions import occasions_of
from .._stats.policy import Policy
from .._stats.store import Store
from .._types import Array


class Split:
    """The training half and the held-out half of the samples of a model's vectors.

    A vector that no chance constraint reads is split too if the model uses it, since its mean could
    otherwise carry held-out data into the candidates.
    """

    def __init__(self, model: BlockData, blocks: list[ChanceConstraintData]) -> None:
        constrained = {id(v): v for block in blocks if (v := vector_of(block)) is not None}
        others = others_in_use(model, list(constrained.values()))
        splittable = [v for v in others if not store_of(v, or_all=True).no_samples]
        vectors = [*constrained.values(), *splittable]
        stores = [_store_with_samples(vector) for vector in vectors]
        occasions = occasions_of(stores)
        #: Whether rows of different vectors had to be paired by their positions.
        self.is_by_position = occasions.is_by_position and len(stores) > 1
        self.vectors: list[RandomVector] = []
        self._training, held_out = [], {id(None): NO_ENTRIES}
        for vector, store, mask in zip(vectors, stores, masks_of(occasions, 2)):
            if id(vector) in constrained or not mask.all():
                training, held_out[id(vector)] = _halves(vector, store, mask)
                self.vectors.append(vector)
                self._training.append(training)
        #: The names of the vectors in use that keep all their samples.
        self.unsplit = [vector.name for vector in others if id(vector) not in held_out]
        #: The held-out samples of each of the blocks.
        self.held_out = [held_out[id(vector_of(block))] for block in blocks]

    def training_alone(self) -> AbstractContextManager[None]:
        """Return a context in which each vector has only its training half."""
        return stores_replaced(self.vectors, self._training)


def _store_with_samples(vector: RandomVector) -> Store:
    with about(vector_title, vector):
        store = store_of(vector)
        if store.no_samples:
            raise DDCCError(f"it needs the samples, but {store.no_samples}.")
    return store


def _halves(vector: RandomVector, store: Store, mask: Array) -> tuple[Store, Array]:
    """Return a store of the training half, and the held-out samples, which `mask` marks."""
    training, held_out = store.part(~mask), store.samples[mask]
    if (within := expectation_of(vector).within) is None:
        return training, held_out
    # No draw can lie outside, so no sample may count against a candidate from there.
    clipped = np.clip(training.samples, *within.ranges)
    return Store.of(clipped, Policy(), advise=False), np.clip(held_out, *within.ranges)
