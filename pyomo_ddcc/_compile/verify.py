"""Checking a point against the model as written: no squares, no scaling, no auxiliaries."""

import numpy as np

from .._components.measure import Measured, Standing
from .._components.random_vector import store_of
from .._components.roundoff import ValuesAtPoint
from .._conic.proof import ROUND_OFF
from .._conic.screen import Hints
from .._types import Array
from ..methods._bound import RowBound
from .compiled import Equations, Quadratic
from .groups import Group
from .layout import Layout

_ONE = np.ones(1)


class RowsNeeded(Exception):
    """The chance constraints' rows in the mask `rows` were left out, and have to be laid out."""

    def __init__(self, rows: Array) -> None:
        self.rows = rows


class Verifier:
    """The `Check` of a program's points against the model that it was compiled from.

    Calling it gives None for a feasible point, and otherwise the columns in the broken rows. The
    program's first columns are the model's variables. A chance constraint's row holds if h plus its
    level, the method's bound on the random term a'g, is at most zero. Rows that the layout has left
    out are not judged: see `require_waiting`.
    """

    def __init__(self, layout: Layout, bounds: list[RowBound], multipliers: Array | None) -> None:
        self._compiled, self._parts, self._layout = layout.compiled, layout.parts, layout
        self.bounds, self._multipliers = bounds, multipliers

    def read(self, x: Array) -> ValuesAtPoint:
        """Evaluate all the table's expressions at x."""
        table = self._compiled.table
        point = np.concatenate([_ONE, x[: len(table.variables)]])
        return ValuesAtPoint(table, point, self._compiled.integers)

    def __call__(self, x: Array) -> Array | None:
        compiled, reading = self._compiled, self.read(x)
        broken = [
            self._broken_chance_rows(x, reading, *p) for p in zip(compiled.groups, self.bounds)
        ]
        broken += [q.expressions for q in compiled.quadratics if not _holds(q, reading)]
        values = reading.values[compiled.ordinary]
        excess = np.maximum(values, values * compiled.ordinary_signs)
        if not np.maximum.reduce(excess, initial=0) <= 0:
            # Half the tolerance, so that what passes here is safely round-off to anyone else.
            holds = excess <= ROUND_OFF / 2 * reading.sizes[compiled.ordinary]
            broken.append(self._without_sound_balances(compiled.ordinary[~holds], reading))
        if not any(map(len, broken)):
            return None
        table = compiled.table
        columns = table.columns[table.terms_of(np.concatenate(broken))[0]]
        return columns[columns > 0] - 1

    def _without_sound_balances(self, broken: Array, reading: ValuesAtPoint) -> Array:
        """Remove from `broken` the equations of random equalities that hold as a whole.

        The user wrote such an equality as one row, so its tolerance comes from all of its terms.
        """
        balances = self._compiled.balances
        if not balances:
            return broken
        owners = [balances.get(index) for index in broken.tolist()]
        sound = {own for own in set(owners) if own is not None and _is_balanced(own, reading)}
        return broken[[own not in sound for own in owners]]

    def require_waiting(self, x: Array) -> None:
        """Raise RowsNeeded if x breaks any of the rows that the layout left out."""
        reading, broken = self.read(x), np.zeros(len(self._compiled.rows), dtype=bool)
        for group, bound in zip(self._compiled.groups, self.bounds):
            broken[group.rows] = ~(self._excess(x, reading, group, bound) <= 0)
        if (needed := broken & self._layout.waiting).any():
            raise RowsNeeded(needed)

    def hints(self) -> Hints:
        """Describe the program's structure, so that it can be solved in rounds or in pieces."""
        layout, first = self._layout, len(self._compiled.table.variables)
        hints = Hints(layout.inequality_rows, layout.listed_limits, first, self._room)
        if layout.added is not None:
            hints = hints._replace(
                likely=layout.limit_rows[layout.added & (layout.limit_rows >= 0)]
            )
        return hints._replace(preview=self.require_waiting) if layout.waiting.any() else hints

    def _room(self, x: Array) -> Array:
        """Return the slack of each chance constraint's row, as a share of its size."""
        table, reading = self._compiled.table, self.read(x)
        weights, room = table.sums(np.abs(table.coefficients)), np.empty(len(self._compiled.rows))
        for group, bound in zip(self._compiled.groups, self.bounds):
            levels = self._levels(x, reading, group, bound)
            size = np.maximum(np.abs(levels) + weights[group.h], 1e-300)
            room[group.rows] = -(levels + reading.values[group.h]) / size
        return room[self._layout.limit_rows >= 0]

    def binding(self, x: Array, reading: ValuesAtPoint, group: Group, bound: RowBound) -> Array:
        """Return the g of each of the group's rows that binds and has a margin above round-off."""
        g, floor = group.coefficients(reading.values), 100 * group.tolerances(reading)
        return g[(self._excess(x, reading, group, bound) > -floor) & (bound.margin(g) > floor)]

    def _broken_chance_rows(
        self, x: Array, reading: ValuesAtPoint, group: Group, bound: RowBound
    ) -> Array:
        """Return the table's numbers for the g and h of the group's broken rows."""
        excess = self._excess(x, reading, group, bound)
        excess[self._layout.waiting[group.rows]] = -np.inf
        if np.maximum.reduce(excess) <= 0:
            return group.h[:0]
        over = np.flatnonzero(~(excess <= 0))
        # The random term's spread alone, a lower bound on the tolerance, mostly settles it.
        spread = group.request.deviations(group.coefficients(reading.values, over))
        if (excess[over] <= ROUND_OFF / 2 * spread).all():
            return group.h[:0]
        broken = over[~(excess[over] <= group.tolerances(reading, over) / 2)]
        return np.concatenate([group.g[broken].ravel(), group.h[broken]])

    def standing(self, x: Array) -> Standing:
        """Return the g, h, tolerance and level of each chance constraint's row at x, in order."""
        reading = self.read(x)
        found: dict[int, tuple[Measured, float]] = {}
        for group, bound in zip(self._compiled.groups, self.bounds):
            tolerances = group.tolerances(reading)
            h = np.where(self._compiled.unlimited[group.h], -np.inf, reading.values[group.h])
            entries, levels = list(group.request.entries), self._levels(x, reading, group, bound)
            numbers = zip(group.coefficients(reading.values), h.tolist(), tolerances.tolist())
            points = (Measured(entries, *own) for own in numbers)
            found.update(zip(group.rows.tolist(), zip(points, levels.tolist())))
        ordered = [found[place] for place in range(len(found))]
        return Standing([point for point, _ in ordered], [level for _, level in ordered])

    def _levels(self, x: Array, reading: ValuesAtPoint, group: Group, bound: RowBound) -> Array:
        """Return the bound on each row's random term. Under a cap, x says how g is split."""
        multipliers = 1.0 if self._multipliers is None else self._multipliers[group.rows]
        if group.numeric is not None:
            return group.numeric_levels(bound, multipliers)
        g, part = reading.values[group.g], None
        if bound.cap is not None and not group.request.is_constant:
            first, part = self._parts[group.rows], g.copy()
            part[first >= 0] = x[first[first >= 0, None] + np.arange(g.shape[1])]
        return bound.level(g, multipliers, part)

    def _excess(self, x: Array, reading: ValuesAtPoint, group: Group, bound: RowBound) -> Array:
        """Return by how much each of the group's rows is broken; negative where it has slack."""
        excess = self._levels(x, reading, group, bound) + reading.values[group.h]
        excess[self._compiled.unlimited[group.h]] = -np.inf
        return excess


def _is_balanced(equations: Equations, reading: ValuesAtPoint) -> bool:
    """Whether a random equality holds up to round-off, at outcomes of a typical size."""
    whole = store_of(equations.vector, or_all=True).whole
    mean, std = whole.mean[equations.entries], whole.std[equations.entries]
    # It has to hold in an entry that the samples leave at zero, too.
    std = np.where(std > 0, std, std.max() or 1.0)
    h = np.array([equations.first])
    g = h[:, None] + 1 + np.arange(len(mean))
    excess = np.abs(reading.values[h]) + np.abs(reading.values[g]) @ (np.abs(mean) + std)
    return bool(excess <= reading.tolerances_at(mean, std, 0.0, g, h) / 2)


def _holds(quadratic: Quadratic, reading: ValuesAtPoint) -> bool:
    """Whether a quadratic constraint holds up to round-off."""
    squares, last = quadratic.expressions[:-1], quadratic.expressions[-1]
    values, sizes = reading.values[squares], reading.sizes[squares]
    if not quadratic.width:
        excess, size = np.linalg.norm(values) - reading.values[last], sizes.sum()
    else:
        excess, size = values @ values + reading.values[last], 2 * np.abs(values) @ sizes
    return bool(excess <= ROUND_OFF / 2 * (size + reading.sizes[last]))
