"""Checking that what a constraint's generated rows took for granted is still true."""

from dataclasses import dataclass, field

from .._components.random_vector import expectation_of
from .._components.requests import Row, rows_of
from .._components.sizes import Gauge
from .._pyomo.expressions import Expression
from .counting import Count, count_for
from .curvature import curvature
from .plan import RowPlan


@dataclass(eq=False)
class Premises:
    """The facts that one constraint's rows rest on, and that live parameters cannot follow."""

    rows: list[Row]
    #: Coefficients that were written without an absolute value, each with its sign.
    signs: list[tuple[Expression, int]] = field(default_factory=list)
    #: Nonlinear coefficients that a variable bounds from one side: +1 from above, -1 from below.
    sides: list[tuple[Expression, int]] = field(default_factory=list)
    #: The samples and big-Ms of a constraint that is written with binaries.
    count: Count | None = None

    @classmethod
    def of(cls, plans: list[RowPlan]) -> "Premises":
        """Collect the facts from the plans of one constraint."""
        premises = cls([plan.row for plan in plans], count=plans[0].count)
        for plan in plans:
            if not plan.row.inequality.has_constant_g:
                g = plan.row.inequality.g
                premises.signs += [(part, sign) for part, sign in zip(g, plan.signs) if sign]
                premises.sides += [(g[i], side) for i, side in plan.stand_ins.items() if side]
        return premises

    def change(self) -> str | None:
        """Describe the first fact that no longer holds, or return None if all do."""
        if named := self._redefined():
            return f"the expression '{named}' has changed"
        if unsuited := self._unsuited_pilot():
            return unsuited
        gauge = Gauge()
        for coefficient, sign in self.signs:
            if gauge.sign(gauge.terms(sign * coefficient)) != 1:
                return f"new bounds or values let {coefficient} change its sign"
        for coefficient, side in self.sides:
            if not curvature(coefficient).times(side).convex:
                return f"new bounds or values have changed the curvature of {coefficient}"
        if self.count is not None and not self.count.covers(count_for(self.rows)):
            return "its samples, alpha, parameters or bounds have changed"
        return None

    def _unsuited_pilot(self) -> str | None:
        """Say what has left rows under `tuned` without a pilot of their own, or return None."""
        request = next((row.request for row in self.rows if row.request.needs_pilot), None)
        if request is None or request.vector is None:
            return None
        if request.pilot is None:
            return "method 'tuned' has come to need a pilot solve"
        if request.pilot.aside.group != expectation_of(request.vector).group:
            return "the expected group, to which method 'tuned' fits its rows, has changed"
        return None

    def _redefined(self) -> str | None:
        """Return the name of a named expression whose change the rows cannot follow, or None.

        The rows hold the expression itself, so a change matters only if it was taken apart, or if
        it decided a direction or a dimension.
        """
        for place, (block, inequality, request) in enumerate(self.rows):
            for named, held in inequality.named:
                if named.expr is held:
                    continue
                is_inlined = any(named is own for own, _ in inequality.inlined)
                if is_inlined or request.directions is not None:
                    return named.name
                now = rows_of([block])[place].request
                if (now.entries, now.dimension, now.directions) != (
                    request.entries,
                    request.dimension,
                    None,
                ):
                    return named.name
        return None
