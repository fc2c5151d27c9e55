"""Opening the pickles of earlier releases.

A pickle names each class by its module. So whoever moves or renames a class that pickles hold
lists it here. The classes that only old pickles use are here too.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

import numpy as np
from pyomo.core.base.var import VarData

from ._components.block import ChanceConstraintData, title_of
from ._components.certificate import Certificate
from ._components.inequality import Inequality
from ._components.requests import Request, Row
from ._components.solution_record import SolutionRecord
from ._forms.counting import Count
from ._forms.live import Key, LiveLevel, lapsed
from ._forms.premises import Premises
from ._pyomo.expressions import Expression
from ._solver.loading import chance_duals
from .methods._base import Method


def _check(premises: Premises) -> None:
    if change := premises.change():
        raise lapsed(title_of(premises.rows[0].block), change)


class LiveOffset:
    """The old source of a row's constant, which also checked the row's premises."""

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
    """The old check under `saa`, which gives zero while the written big-Ms still suffice."""

    rows: list[Row]
    count: Count

    def evaluate(self, key: Key) -> float:
        _check(Premises(self.rows, count=self.count))
        return 0.0


class LiveCeiling:
    """The old source of the upper bound on a row's margin in a disjunct."""

    request: Request
    reach: list[float]
    factor: float

    def evaluate(self, key: Key) -> float:
        bound, axes = self.request.fit().bound, np.diag(self.reach)
        return 2 * self.factor * float(np.maximum(bound.margin(axes), bound.margin(-axes)).sum())


class Loaded:
    """The record of a loaded solution, as the first release pickled it."""

    __slots__ = ("certificates", "method", "row_duals", "rows", "values", "variables")
    variables: list[VarData]
    values: list[float]
    rows: list[Row]
    row_duals: list[float] | None
    method: Method | None
    certificates: list[Certificate]

    def as_dict(self) -> SolutionRecord:
        """Return the record in its present form."""
        return {
            "variables": self.variables,
            "values": self.values,
            "duals": chance_duals(self.rows, self.row_duals),
            "method": self.method,
            "certificates": self.certificates,
        }


#: By the old module: the new one, and its names as "name" or "old name=new name".
_MOVED = [
    ("_analysis.calibrate", "_calibration.calibrate", "Calibration calibrate"),
    ("_analysis.certificate", "_components.certificate", "Certificate Finding Room"),
    ("_analysis.path", "_calibration.candidates", "_OneDeviation=_Candidate"),
    ("_forms.counting", "_old_pickles", "LiveCount"),
    ("_forms.live", "_old_pickles", "LiveCeiling LiveOffset"),
    ("_forms.reformulate", "_solver.transformation", "Reformulate"),
    ("_ledger.account", "_ledger.account", "Terms=LedgerOptions"),
    ("_ledger.books", "_ledger.state", "Books=LedgerState Stake=Charge"),
    ("_ledger.journal", "_ledger.pending", "Decision Entry=DecidedConstraint _name_in"),
    ("_ledger.journal", "_ledger.pending", "Journal=PendingDecisions"),
    ("_solver.engine", "_solver.router", "Engine=Router"),
    ("_solver.external", "_solver.known_solvers", "MissingSolver"),
    ("_solver.loading", "_old_pickles", "Loaded"),
    ("_stats.batch", "_tables.batch", "Marks"),
    ("_stats.groups", "_tables.groups", "_Ungrouped"),
    ("_stats.labels", "_tables.labels", "PerEntry Square"),
    ("_stats.periods", "_tables.periods", "by_period"),
    ("_stats.times", "_tables.times", "Clock Stamps"),
]
#: Attributes that were renamed, by their class.
_RENAMED = [
    ("_ledger.ledger", "Ledger", {"_books": "_state"}),
    ("_ledger.ledger", "_LedgerSolver", {"_books": "_state", "_engine": "_router"}),
    (
        "_ledger.state",
        "LedgerState",
        {"terms": "options", "journal": "pending", "stakes": "charges"},
    ),
    ("_solver.plugin", "DDCCSolver", {"_engine": "_router"}),
]


def _module(name: str) -> ModuleType:
    """Import a module of the package, or register an empty one in place of one that is gone."""
    name = f"{__package__}.{name}"
    if name not in sys.modules and find_spec(name) is None:
        sys.modules[name] = ModuleType(name)
    return import_module(name)


def _restorer(renamed: dict[str, str]) -> Callable[[object, dict[str, object]], None]:
    """Make a `__setstate__` that gives renamed attributes their new names."""

    def set_state(instance: object, state: dict[str, object]) -> None:
        vars(instance).update({renamed.get(name, name): part for name, part in state.items()})

    return set_state


def register_old_names() -> None:
    """Let pickle find each moved class under its old name, and rename old attributes."""
    for old, new, names in _MOVED:
        for name in names.split():
            was, now = name.split("=")[0], name.split("=")[-1]
            setattr(_module(old), was, getattr(_module(new), now))
    for module, name, renamed in _RENAMED:
        getattr(_module(module), name).__setstate__ = _restorer(renamed)
