"""The classes that only pickles from earlier releases name, under the names that those use."""

import numpy as np
from pyomo.core.base.var import VarData

from ._components import solution_record as loaded
from ._components.block import ChanceConstraintData, title_of
from ._components.inequality import Inequality
from ._components.requests import Request, Row
from ._forms import counting, live
from ._forms.counting import Count
from ._forms.live import Key, LiveLevel, lapsed
from ._forms.premises import Premises
from ._pyomo import Expression
from ._solver.loading import chance_duals
from .methods._base import Method


def _check(premises: Premises) -> None:
    if change := premises.change():
        raise lapsed(title_of(premises.rows[0].block), change)


class LiveOffset:
    """The constant of a row, which also checked the row's premises."""

    block: ChanceConstraintData
    row: Inequality
    request: Request
    scale: float
    multiplier: float
    signs: list[tuple[Expression, int]]

    def evaluate(self, key: Key) -> float:
        row = Row(self.block, self.row, self.request)
        _check(Premises([row], self.signs))
        if not self.row.has_constant_g:
            return 0.0
        return LiveLevel(row, self.scale, self.multiplier).evaluate(key)


class LiveCount:
    """Zero, as long as the big-Ms that were written still suffice."""

    rows: list[Row]
    count: Count

    def evaluate(self, key: Key) -> float:
        _check(Premises(self.rows, count=self.count))
        return 0.0


class LiveCeiling:
    """The upper bound of the variable that was a row's margin in a disjunct."""

    request: Request
    reach: list[float]
    factor: float

    def evaluate(self, key: Key) -> float:
        bound, axes = self.request.fit().bound, np.diag(self.reach)
        return 2 * self.factor * float(np.maximum(bound.margin(axes), bound.margin(-axes)).sum())


vars(live).update(LiveOffset=LiveOffset, LiveCeiling=LiveCeiling)
vars(counting).update(LiveCount=LiveCount)


class Loaded:
    """The record as the first release pickled it, under this name."""

    __slots__ = ("certificates", "method", "row_duals", "rows", "values", "variables")
    variables: list[VarData]
    values: list[float]
    rows: list[Row]
    row_duals: list[float] | None
    method: Method | None
    certificates: list["Certificate"]

    def as_dict(self) -> loaded.Loaded:
        return {
            "variables": self.variables,
            "values": self.values,
            "duals": chance_duals(self.rows, self.row_duals),
            "method": self.method,
            "certificates": self.certificates,
        }
