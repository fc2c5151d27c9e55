"""Packing right-hand sides together, where they reach parts of a system that nothing connects.

A year of hours has thousands of errors, but each reaches only its own hour. Packed, they take a few
solves and not thousands.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .._conic.program import Matrix
from .._conic.screen import connected_labels
from .._types import Array

_CHUNK = 2**21  # the most numbers in the dense right-hand sides of one solve


class Packing:
    """For each connected part of a system, the columns of `sources` that reach it, numbered anew.

    Attributes:
        of_row, of_state: The part of each equality and each state.
        size: How many numbers the states' response to all sources has at most.
    """

    def __init__(self, on_states: Matrix, sources: Matrix) -> None:
        (height, states), entries = on_states.shape, on_states.tocoo()
        labels = connected_labels(height + states, entries.row, height + entries.col).astype(int)
        self.of_row, self.of_state, self._width = labels[:height], labels[height:], sources.shape[1]
        self._pairs = np.unique(self._keys(sources.tocoo()))  # each is a part and a column
        self._starts = np.searchsorted(self._pairs, np.arange(height + states + 1) * self._width)
        counts = np.diff(self._starts)
        self.size, self._slots = int(counts[self.of_state].sum()), int(counts.max(initial=0))
        self._step = max(_CHUNK // max(height, 1), 1)

    def _keys(self, entries: sparse.coo_matrix) -> Array:
        return self.of_row[entries.row] * self._width + entries.col

    def chunks(self, matrix: Matrix) -> Iterator[Array]:
        """Yield a matrix of the sources' pattern, packed, as dense arrays of some columns each."""
        entries = matrix.tocoo()
        slots = (
            np.searchsorted(self._pairs, self._keys(entries))
            - self._starts[self.of_row[entries.row]]
        )
        packed = sparse.csc_matrix(
            (entries.data, (entries.row, slots)), (matrix.shape[0], self._slots)
        )
        for first in range(0, self._slots, self._step):
            yield packed[:, first : first + self._step].toarray()

    def unpacked(self, chunks: list[sparse.csr_matrix], parts: Array) -> sparse.csr_matrix:
        """Join the chunks of a result, whose rows are in these parts, in the sources' columns."""
        if not chunks:
            return sparse.csr_matrix((len(parts), self._width))
        packed = sparse.hstack(chunks, "csr")
        firsts = np.repeat(self._starts[parts].astype(np.int32), np.diff(packed.indptr))
        columns = (self._pairs % self._width).astype(np.int32)[firsts + packed.indices]
        return sparse.csr_matrix((packed.data, columns, packed.indptr), (len(parts), self._width))
