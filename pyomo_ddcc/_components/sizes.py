"""Estimating the size of an inequality before the decisions are known, in order to scale it."""

import math

import numpy as np
from pyomo.core.base.var import VarData

from .._conic.program import INFINITE
from .._pyomo.expressions import Expression
from .._stats.summary import is_round_off
from .._types import Array
from .inequality import Inequality
from .terms import NotQuadratic, TermReader, Terms


def unit_of(mean: Array, std: Array, g_sizes: Array, h_constant: Array) -> Array:
    """The natural size of each row's random term, before the decisions are known.

    `g_sizes` has a row for each inequality: each coefficient's size at decisions of order 1.
    """
    std = np.where(is_round_off(std, mean), 0.0, std)
    spread = (g_sizes * std).max(axis=1, initial=0.0)
    limit = np.abs(h_constant)
    # A limit smaller than the spread shows that the decisions will be small.
    unit = np.where(limit > 1e-13 * spread, np.minimum(spread, limit), spread)
    if not unit.all():
        certain = np.maximum(g_sizes @ np.abs(mean), limit)
        unit = np.where(unit > 0, unit, np.where(certain > 0, certain, 1.0))
    # In a smaller unit, the limit could pass for an infinite one.
    return np.maximum(unit, 1e-13 * limit)


class Gauge:
    """Reads the sizes and signs of inequalities' coefficients, one inequality at a time."""

    def __init__(self) -> None:
        self.reader = TermReader(free_fixed=True)
        self._bounds: list[tuple[float, float, float]] = [(1.0, 1.0, 1.0)]

    def terms(self, expression: Expression) -> Terms | None:
        """Return the expression's terms, or None if it is not linear."""
        try:
            terms = self.reader.read(expression)
        except NotQuadratic:
            terms = None
        for variable in self.reader.variables[len(self._bounds) - 1 :]:
            low, high = bounds_of(variable)
            self._bounds.append((low, high, min(1.0, max(abs(low), abs(high)))))
        return None if self.reader.saw_product else terms

    def size(self, terms: Terms | None) -> float:
        """Return the largest term's size, with each variable at 1 if its bounds reach that."""
        if terms is None:
            return 1.0
        return max([abs(c) * self._bounds[column][2] for column, c in terms.items()], default=0.0)

    def sign(self, terms: Terms | None) -> int:
        """Return +1 or -1 if the variables' bounds settle the sum's sign, or else 0."""
        if terms is None:
            return 0
        low = high = 0.0
        for column, c in terms.items():
            if c:
                ends = self._bounds[column]
                low += c * ends[c < 0]
                high += c * ends[c > 0]
        return 1 if low >= 0 else -1 if high <= 0 else 0


def row_unit(gauge: Gauge, row: Inequality, mean: Array, std: Array) -> float:
    """Return the natural size of one inequality's random term, as `unit_of` estimates it."""
    if row.is_numeric:
        sizes = np.abs(row.g_now())[None]
    else:
        sizes = np.array([[gauge.size(gauge.terms(part)) for part in row.g]])
    constant = (gauge.terms(row.h) or {}).get(0, 0.0)
    return float(unit_of(mean, std, sizes, np.array([constant]))[0])


def finite_ends(low: float | None, high: float | None) -> tuple[float | None, float | None]:
    """Return the limits, with None for one so large that solvers take it for infinite."""
    return (
        None if low is None or low <= -INFINITE else low,
        None if high is None or high >= INFINITE else high,
    )


def bounds_of(variable: VarData) -> tuple[float, float]:
    """Return an interval that holds the variable, both now and if it is unfixed."""
    low, high = variable.bounds
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    if variable.fixed and variable.value is not None:
        return min(low, variable.value), max(high, variable.value)
    return low, high
