"""Checking a point against the model as written: no squares, no scaling, no auxiliaries."""

from functools import cached_property

import numpy as np

from .._components.sizes import ROUND_OFF, reach_of, tolerance_of, unit_of
from .._conic.continuous import Verdict
from .._stats.labels import Array
from ..methods._bound import RowBound
from .compiled import OBJECTIVE, Compiled, Group

_CANCELLING = 1e3  # terms this many times the random term's size strain the solver's accuracy


class Verifier:
    """Callable on a program's x. It keeps the last point, within the variables' bounds."""

    def __init__(
        self, compiled: Compiled, bounds: list[RowBound], multipliers: Array | None
    ) -> None:
        self._compiled, self.bounds, self.multipliers = compiled, bounds, multipliers
        self._last: Array | None = None

    def inspect(self, x: Array) -> None:
        if x is self._last:
            return
        self._last, compiled, table = x, self._compiled, self._compiled.table
        point = np.concatenate([(1.0,), x[: len(table.variables)]])
        self.point = np.minimum(np.maximum(point, compiled.lower), compiled.upper)
        terms = table.coefficients * self.point[table.columns]
        self.values, self._sizes = table.sums(terms), table.sums(np.abs(terms))

    def __call__(self, x: Array) -> Verdict:
        self.inspect(x)
        precise = True
        for group, bound in zip(self._compiled.groups, self.bounds):
            g, sizes = self.values[group.g], self._sizes[group.h]
            excess = self._excess(group, bound, g)
            # The random term's spread alone, a lower bound on the tolerance, mostly settles it.
            spread = np.abs(g) @ group.request.spread()[1]
            if (np.maximum(excess / (ROUND_OFF / 2), sizes / _CANCELLING) <= spread).all():
                continue
            tolerance = self._tolerance(group, g)
            # Half the tolerance, so that what passes here is safely round-off to `evaluate`.
            if not (excess <= tolerance / 2).all():
                return Verdict(False)
            cancelling = (sizes * ROUND_OFF > _CANCELLING * tolerance) & (excess > -1e-6 * sizes)
            precise = precise and not cancelling.any()
        return Verdict(self._ordinary_hold(), precise)

    def binding(self, group: Group, bound: RowBound) -> Array:
        """The g of each of the group's rows that binds with a random term."""
        g = self.values[group.g]
        floor = 100 * self._tolerance(group, g)
        return g[(self._excess(group, bound, g) > -floor) & (bound.margin(g) > floor)]

    def objective(self) -> float:
        total = self.values[OBJECTIVE]
        for (i, j), c in (self._compiled.quadratic or {}).items():
            total += c * self.point[i] * self.point[j]
        return self._compiled.sense * float(total)

    def _excess(self, group: Group, bound: RowBound, g: Array) -> Array:
        margin = bound.margin(g)
        if self.multipliers is not None:
            margin = margin * self.multipliers[group.rows]
        excess = g @ bound.center + margin + self.values[group.h]
        excess[self._compiled.unlimited[group.h]] = -np.inf
        return excess

    def _tolerance(self, group: Group, g: Array) -> Array:
        mean, std = group.request.spread()
        unit = unit_of(mean, std, self._largest[group.g], self._constants[group.h])
        return tolerance_of(mean, std, g, self.values[group.h], unit)

    @cached_property
    def _largest(self) -> Array:
        """Each expression's largest term at decisions of order 1."""
        compiled, table = self._compiled, self._compiled.table
        reach = reach_of(compiled.lower, compiled.upper)[table.columns]
        return table.largest(np.abs(table.coefficients) * reach)

    @cached_property
    def _constants(self) -> Array:
        table = self._compiled.table
        return table.sums(table.coefficients * (table.columns == 0))

    def _ordinary_hold(self) -> bool:
        compiled, values = self._compiled, self.values
        ordinary = compiled.ordinary
        excess = np.maximum(values[ordinary], values[ordinary] * compiled.ordinary_signs)
        if not compiled.cones and (excess <= ROUND_OFF * self._sizes[ordinary]).all():
            return True
        tolerances = ROUND_OFF * (self._sizes + self._largest)
        return bool((excess <= tolerances[ordinary]).all()) and all(
            np.linalg.norm(values[cone[1:]]) <= values[cone[0]] + tolerances[cone].sum()
            for cone in compiled.cones
        )
