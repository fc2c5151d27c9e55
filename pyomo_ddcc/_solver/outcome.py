"""The input of every route, a `Task`, and its output, an `Outcome`."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from pyomo.core.base.component import ComponentData
from pyomo.core.base.var import VarData
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import OptSolver
from pyomo.opt import TerminationCondition as Condition

from .._components.certificate import Certificate
from .._components.measure import SolvedRows, Standing, measure
from .._components.requests import Row
from .._conic.settings import Options, Settings
from .._forms.levels import level_at
from .._types import Array
from ..methods._base import Method

logger = logging.getLogger("pyomo.ddcc")

#: A solver's name, or a solver of any of Pyomo's three interfaces.
NamedSolver: TypeAlias = str | OptSolver
#: A number for each of some components, as a suffix holds them.
Numbers = list[tuple[ComponentData, float]]


@dataclass(slots=True)
class Task:
    """How a model is to be solved.

    `solver` is None for the built-in back ends. `options` are for whichever solver runs.
    """

    solver: NamedSolver | None = None
    form: str | None = None
    settings: Settings = field(default_factory=Settings)
    options: Options = field(default_factory=dict)
    warmstart: bool = False
    suffixes: frozenset[str] = frozenset()  # the names of the suffixes to fill
    method: Method | None = None  # replaces the methods that the constraints declare
    multipliers: Array | None = None  # a factor on the margin of each chance constraint's row


def _nothing(suffix: str) -> Numbers:
    return []


@dataclass(slots=True)
class Outcome:
    """What a solve found. The model stays as it was until this is loaded.

    `values` is None unless a point passed the check of every constraint. No feasible point has
    an objective beyond `bound`, which is None if nothing is proved.
    """

    condition: Condition
    message: str
    sense: int = 1
    variables: list[VarData] = field(default_factory=list)
    values: list[float] | None = None
    objective: float | None = None
    bound: float | None = None
    rows: list[Row] = field(default_factory=list)
    row_duals: list[float] | None = None
    #: What the solver has for the suffix of a name, such as "dual" or "rc".
    suffix: Callable[[str], Numbers] = _nothing
    #: Evaluates the rows at this point, if the route can. Call it before the next solve.
    standing: Callable[[], Standing] | None = None
    #: The rows as numbers, if the route has read them.
    recall: SolvedRows | None = None
    #: Another solver's answer, whose point failed the check.
    rejected: "Outcome | None" = None
    #: What `report` is to show, if no method's bound can tell that.
    certificates: list[Certificate] | None = None

    @property
    def is_optimal(self) -> bool:
        return self.condition in (Condition.optimal, Condition.locallyOptimal)

    @property
    def has_duals(self) -> bool:
        return self.row_duals is not None

    def load(self) -> None:
        """Set the variables' values. `loading.load` also fills the suffixes and keeps a record."""
        assert self.values is not None
        StaleFlagManager.mark_all_as_stale()
        for variable, number in zip(self.variables, self.values):
            variable.set_value(number, True)
        StaleFlagManager.mark_all_as_stale(delayed=True)


def standing_of(outcome: Outcome, rows: list[Row], multipliers: Array | None) -> Standing:
    """Return the chance constraints' rows evaluated at an outcome that has just been loaded."""
    if outcome.standing is not None:
        return outcome.standing()
    points, factors = measure(rows), np.ones(len(rows)) if multipliers is None else multipliers
    return Standing(points, list(map(level_at, rows, points, factors.tolist())))
