"""Removing terms that cannot change their row by more than round-off, within the bounds.

If such a term were kept, it could be all that is left of its row once fixed values and integers
have cancelled the rest. Scaling would then turn it into a real constraint.
"""

import numpy as np

from .._conic.program import NOISE
from .._types import Array
from .compiled import OBJECTIVE, Compiled


class Negligible:
    """The negligible terms of a compiled model.

    They are found once for the variables' bounds. Coefficients may change, so each use tests the
    terms again.
    """

    def __init__(self, compiled: Compiled) -> None:
        self._compiled, table = compiled, compiled.table
        lower, upper = np.append(-np.inf, compiled.lower), np.append(np.inf, compiled.upper)
        bounded = np.isfinite(lower) & np.isfinite(upper)
        terms = np.flatnonzero(bounded[table.columns] & (table.owners != OBJECTIVE))
        constants = np.flatnonzero(table.columns == 0)
        constant_of = np.full(table.count, -1)
        constant_of[table.owners[constants]] = constants
        targets = constant_of[table.owners[terms]]
        has_variables = table.sums((table.columns > 0).astype(float)) > 0
        settled = constant_of[compiled.ordinary[~has_variables[compiled.ordinary]]]
        self._settled = settled[settled >= 0]  # the constants of rows that have nothing else
        lower, upper = lower[table.columns[terms]], upper[table.columns[terms]]
        middles = np.where(targets >= 0, (lower + upper) / 2, 0)
        reaches = np.maximum(upper - middles, middles - lower)
        kept = self._are_negligible(terms, reaches)
        self._found = [array[kept] for array in (terms, reaches, targets, middles)]

    def _are_negligible(self, terms: Array, reaches: Array) -> Array:
        """Which terms stay within round-off while their variables move by `reaches`."""
        sizes = np.abs(self._compiled.table.coefficients[terms])
        return sizes * reaches < self._noise_beside(terms) / 4

    def _noise_beside(self, terms: Array) -> Array:
        """The round-off in each term's row, from its constants and its integers."""
        compiled, table = self._compiled, self._compiled.table
        gross = table.gross
        if len(compiled.integers):
            is_integer = np.isin(table.columns, compiled.integers + 1)
            gross = gross + table.sums(np.abs(table.coefficients) * is_integer)
        return NOISE * gross[table.owners[terms]]

    def fold(self, coefficients: Array) -> None:
        """In a copy of the table's coefficients, move each such term into its row's constant.

        A constant that has cancelled to round-off becomes zero, as scaling would blow it up.
        """
        if len(settled := self._settled):
            coefficients[settled[np.abs(coefficients[settled]) <= self._noise_beside(settled)]] = 0
        if len(self._found[0]):
            still = self._are_negligible(*self._found[:2])
            terms, _, targets, middles = (array[still] for array in self._found)
            np.add.at(coefficients, targets, coefficients[terms] * middles)
            coefficients[terms] = 0
            cancelled = np.abs(coefficients[targets]) <= self._noise_beside(terms)
            coefficients[targets[cancelled & (targets >= 0)]] = 0
