"""Deciding how much of a row's excess is round-off, from the sizes of its terms at a solution."""

from functools import cached_property

import numpy as np

from .._conic.program import NOISE
from .._conic.proof import ROUND_OFF
from .._types import Array
from .requests import Request
from .term_table import TermTable

_SHARE_OF_SPREAD = 1e-4
_NEAR_ZERO = 1e-5  # what another solver may leave in a variable for zero


class ValuesAtPoint:
    """The values of a table's expressions at a point, and the round-off to allow in them.

    The point starts with the constant 1. `integers` has the positions of the integer variables,
    counted without it.
    """

    def __init__(self, table: TermTable, point: Array, integers: Array) -> None:
        self.table, self._point, self._integers = table, point, integers
        self._terms = table.coefficients * point[table.columns]
        self.values = table.sums(self._terms)

    @cached_property
    def sizes(self) -> Array:
        """For each expression, the sum of its terms' absolute values.

        Integers are exact, so their terms join the constant. A big-M that is switched off then
        cancels, and does not widen the tolerance.
        """
        table, terms = self.table, np.where(np.isfinite(self._terms), self._terms, 0)
        whole = table.sums(np.abs(terms))
        noise = 4 * NOISE / ROUND_OFF * table.gross
        if not len(self._integers):
            return whole + noise
        steps = np.abs(table.coefficients) * np.isin(table.columns, self._integers + 1)
        noise += 4 * NOISE / ROUND_OFF * (whole + table.sums(steps))
        is_exact = np.isin(table.columns, [0, *(self._integers + 1)])
        inexact = table.sums(np.abs(terms) * ~is_exact)
        return inexact + np.abs(table.sums(terms * is_exact)) + noise

    @cached_property
    def _weights(self) -> Array:
        """For each expression, the sum of the absolute values of its variables' coefficients."""
        table = self.table
        return table.sums(np.where(table.columns > 0, np.abs(table.coefficients), 0))

    @property
    def absolute_limits(self) -> Array:
        """Each expression's error if every variable is off by a thousandth, plus noise."""
        return 1e-3 * self._weights + 1e3 * NOISE * self.sizes

    @property
    def loose_limits(self) -> Array:
        """For each expression, an error that is more than any solver's answer has."""
        return 1e-4 * self.sizes + 1e-2 * self.absolute_limits

    @cached_property
    def _peaks(self) -> Array:
        """For each expression, its largest variable's size, where a constant counts as 1."""
        table = self.table
        return table.largest(np.abs(self._point[table.columns]) * (table.coefficients != 0))

    def tolerances(self, request: Request, g: Array, h: Array, foreign: bool = False) -> Array:
        """Return how far a'g + h may exceed zero, for each of several inequalities.

        It is a millionth of the row's terms. With a large mean, or large terms that cancel, that
        could exceed the random term's spread. So it is also kept far below the spread, or below
        what the spread would be if each variable in g were 1.

        Args:
            request: The request that the inequalities share.
            g: The positions in the table of the coefficients, with a row for each inequality.
            h: The position of each inequality's h.
            foreign: Whether another solver gave the point. It may have left tiny values for zeros,
                so a row of nothing but those counts as zero.
        """
        return self.tolerances_at(
            *request.spread(), request.deviations(self.values[g]), g, h, foreign
        )

    def numeric_tolerances(self, request: Request, g: Array, h: Array) -> Array:
        """Return `tolerances` for numeric inequalities, whose `g` is given as its values."""
        mean, std = request.spread()
        size = self.sizes[h] + np.abs(g) @ (np.abs(mean) + std)
        return _tolerance(size, request.deviations(g), std)

    def tolerances_at(
        self,
        mean: Array,
        std: Array,
        spread: Array | float,
        g: Array,
        h: Array,
        foreign: bool = False,
    ) -> Array:
        """Return `tolerances` for entries with this mean and std, and a'g with this spread."""
        reach = np.abs(mean) + std
        size = self.sizes[h] + self.sizes[g] @ reach
        tolerance = _tolerance(size, np.maximum(spread, self._weights[g] @ std), std)
        if foreign:
            peak = np.maximum(self._peaks[h], self._peaks[g].max(axis=1, initial=0))
            near_zero = _NEAR_ZERO * (self._weights[h] + self._weights[g] @ reach)
            tolerance = np.where(peak <= _NEAR_ZERO, near_zero, tolerance)
        return np.maximum(tolerance, 1e-300)


def _tolerance(size: Array, spread: Array, std: Array) -> Array:
    ceiling = _SHARE_OF_SPREAD * spread + 5 * NOISE * size if std.any() else np.inf
    return np.maximum(np.minimum(ROUND_OFF * size, ceiling), 1e-300)
