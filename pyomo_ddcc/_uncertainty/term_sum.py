"""Adding up signals, each times an expression, into the arrays of a `RandomTerm`."""

import numpy as np
from pyomo.core import quicksum

from .._components import nodes
from .._components.array_inequality import RandomTerm, Weighted
from .._components.nodes import kind_of
from .._pyomo.expressions import Expression
from .._types import Array
from .signals import CONSTANT, Atoms, Factors, Signal

# Numbers on most of more entries than this are padded with zeros, to share one fitted bound.
_MANY_ENTRIES = 200


class TermSum:
    """One sum while it is being built. Its parts are held by the entries' positions."""

    def __init__(self, atoms: Atoms) -> None:
        self._atoms, self._size = atoms, len(atoms.vector)
        self._parts: list[Weighted] = []
        self._constants: list[Expression] = []

    def add(self, factor: Expression, signal: Signal) -> None:
        """Add the signal times an expression that holds no entry."""
        plain = int(np.searchsorted(signal.atoms, self._size))
        if plain:
            self._parts.append(Weighted(factor, signal.atoms[:plain], signal.weights[:plain]))
        grouped: dict[Factors, list[tuple[int, float]]] = {}
        for atom, weight in zip(signal.atoms[plain:].tolist(), signal.weights[plain:].tolist()):
            factors, position = self._atoms.table[atom]
            if position == CONSTANT:
                self._constants.append(weight * self._atoms.written_product(factors) * factor)
            else:
                grouped.setdefault(factors, []).append((position, weight))
        for factors, pairs in grouped.items():
            own = self._atoms.written_product(factors) * factor
            self._parts.append(Weighted(own, *map(np.array, zip(*pairs))))

    def term(self, shared: dict[bytes, tuple[int, ...]]) -> RandomTerm | None:
        """Return the sum, or None if it is empty. Equal tuples of entries are kept in `shared`."""
        if not (self._parts or self._constants):
            return None
        varying = [part for part in self._parts if kind_of(part.factor) != nodes.NUMBER]
        positions = self._positions(is_numeric=not varying)
        numbers = np.zeros(len(positions))

        def places(own: Array) -> Array:
            return own if len(positions) == self._size else np.searchsorted(positions, own)

        for factor, own, weights in self._parts:
            if kind_of(factor) == nodes.NUMBER:
                numbers[places(own)] += factor * weights
        if (key := positions.tobytes()) not in shared:
            shared[key] = tuple(positions.tolist())
        varying = [Weighted(factor, places(own), weights) for factor, own, weights in varying]
        return RandomTerm(shared[key], numbers, varying, quicksum(self._constants))

    def _positions(self, is_numeric: bool) -> Array:
        longest = max((len(part.places) for part in self._parts), default=0)
        is_padded = is_numeric and self._size > _MANY_ENTRIES and 2 * longest > self._size
        if is_padded or longest == self._size:
            return np.arange(self._size)
        return np.unique(np.concatenate([np.zeros(0, int), *(part.places for part in self._parts)]))
