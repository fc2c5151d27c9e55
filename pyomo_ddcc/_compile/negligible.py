"""Terms that no value within the bounds lets change their row by more than round-off.

Kept, such a term becomes a whole row once fixed values and integers have cancelled the rest.
"""

import numpy as np

from .._conic.program import NOISE
from .._types import Array
from .compiled import OBJECTIVE, Compiled


class Negligible:
    """Found for the bounds as they are, and judged again at each use."""

    def __init__(self, compiled: Compiled) -> None:
        self._compiled, table = compiled, compiled.table
        lower, upper = np.append(-np.inf, compiled.lower), np.append(np.inf, compiled.upper)
        bounded = np.isfinite(lower) & np.isfinite(upper)
        terms = np.flatnonzero(bounded[table.columns] & (table.owners != OBJECTIVE))
        constants = np.flatnonzero(table.columns == 0)
        constant_of = np.full(table.count, -1)
        constant_of[table.owners[constants]] = constants
        targets = constant_of[table.owners[terms]]
        lower, upper = lower[table.columns[terms]], upper[table.columns[terms]]
        middles = np.where(targets >= 0, (lower + upper) / 2, 0)
        reaches = np.maximum(upper - middles, middles - lower)
        kept = self._are_negligible(terms, reaches)
        self._found = [array[kept] for array in (terms, reaches, targets, middles)]

    def _are_negligible(self, terms: Array, reaches: Array) -> Array:
        compiled, table = self._compiled, self._compiled.table
        sizes, gross = np.abs(table.coefficients), table.gross
        if len(compiled.integers):
            gross = gross + table.sums(sizes * np.isin(table.columns, compiled.integers + 1))
        return sizes[terms] * reaches < NOISE / 4 * gross[table.owners[terms]]

    def fold(self, coefficients: Array) -> None:
        """In a copy of the table's coefficients, move each such term into its row's constant."""
        if len(self._found[0]):
            still = self._are_negligible(*self._found[:2])
            terms, _, targets, middles = (array[still] for array in self._found)
            np.add.at(coefficients, targets, coefficients[terms] * middles)
            coefficients[terms] = 0
            table = self._compiled.table
            cancelled = np.abs(coefficients[targets]) <= NOISE * table.gross[table.owners[terms]]
            coefficients[targets[cancelled & (targets >= 0)]] = 0
