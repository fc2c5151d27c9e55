"""Translating a program's duals into those of the model's components, with Pyomo's signs."""

import numpy as np
from pyomo.core.base.component import ComponentData

from .._components.inequality import dual_sign
from .._conic.program import Program
from .._types import Array
from .layout import Layout


class Duals:
    """The duals at an optimum. Each is the objective's change as a limit rises by one."""

    def __init__(self, layout: Layout, program: Program, x: Array, duals: Array) -> None:
        self._layout, self._program, self._x, self._duals = layout, program, x, duals
        self._compiled = layout.compiled

    def of_chance_rows(self) -> list[float]:
        """Return the dual of each chance constraint's row, for a rise in its larger side."""
        limits = self._layout.limit_rows  # -1 for a row left out
        if not len(self._duals):
            return [0.0] * len(limits)
        return (-self._compiled.sense * self._duals[limits] * (limits >= 0)).tolist()

    def of_constraints(self) -> list[tuple[ComponentData, float]]:
        """Return each ordinary constraint with its dual. A range's is the sum for its two ends."""
        compiled, layout, duals = self._compiled, self._layout, self._duals
        pairs = zip(compiled.ordinary.tolist(), duals[layout.ordinary_rows].tolist())
        # Only the constant part of a random equality has a price.
        by_entry = {i for i, balance in compiled.balances.items() if i != balance.first}
        found = [(compiled.origins[i], dual) for i, dual in pairs if i not in by_entry]
        slack = self._program.slack(self._x)[0]
        for quadratic, top in zip(compiled.quadratics, layout.cone_tops):
            if quadratic.width:
                dual = (duals[top] - duals[top + 1]) / (2 * quadratic.width)
            else:  # at the apex, the squared row has no gradient and so no price
                dual = duals[top] / (2 * slack[top]) if slack[top] > 0 else 0.0
            found.append((quadratic.origin, float(dual)))
        totals = {constraint: 0.0 for constraint, _ in compiled.origins.values()}
        for (constraint, sides), dual in found:
            change = -compiled.sense * dual_sign(sides) * dual
            totals[constraint] = totals.get(constraint, 0.0) + change
        return list(totals.items())

    def of_variables(self) -> list[tuple[ComponentData, float]]:
        """Return each variable with its reduced cost."""
        program, pattern = self._program, self._program.pattern
        pulled = pattern.by_column(program.a * self._duals[pattern.rows])
        reduced = program.gradient(self._x) + pulled
        if program.quadratic is not None:
            # A slope that the curve would flatten before any bound is the solver's inaccuracy.
            room = np.where(reduced > 0, self._x - program.lower, program.upper - self._x)
            curvature = program.quadratic.diagonal()
            reduced[np.where(curvature > 0, room, 0) * curvature > np.abs(reduced)] = 0
        reduced = self._compiled.sense * reduced
        return list(zip(self._compiled.table.variables, reduced.tolist()))
