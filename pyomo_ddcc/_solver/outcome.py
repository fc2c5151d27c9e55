"""What a solve is asked, and what it finds. Every route takes the one and returns the other."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

from pyomo.core.base.component import ComponentData
from pyomo.core.base.var import VarData
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import OptSolver
from pyomo.opt import TerminationCondition as Condition

from .._components.measure import SolvedRows, Standing
from .._components.requests import Row
from .._conic.settings import Options, Settings
from .._types import Array
from ..methods._base import Method

logger = logging.getLogger("pyomo.ddcc")

#: A solver's name, or a solver of any of Pyomo's three interfaces.
NamedSolver: TypeAlias = str | OptSolver
#: A number for each of some components, as a suffix holds them.
Numbers = list[tuple[ComponentData, float]]


@dataclass(slots=True)
class Task:
    """`solver` is None for the built-in back ends. `options` are for whichever solver runs."""

    solver: NamedSolver | None = None
    form: str | None = None
    settings: Settings = field(default_factory=Settings)
    options: Options = field(default_factory=dict)
    warmstart: bool = False
    suffixes: frozenset[str] = frozenset()  # the names of those wanted
    method: Method | None = None  # in place of the declared ones
    multipliers: Array | None = None  # of each row's margin


def _nothing(suffix: str) -> Numbers:
    return []


@dataclass(slots=True)
class Outcome:
    """The model is as it was until this is loaded.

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
    #: The rows at this point, if the route has them at hand. Ask before the next solve.
    standing: Callable[[], Standing] | None = None
    #: The rows as numbers, if the route has read them.
    recall: SolvedRows | None = None
    #: Another solver's answer, whose point failed the check.
    rejected: "Outcome | None" = None

    @property
    def is_optimal(self) -> bool:
        return self.condition in (Condition.optimal, Condition.locallyOptimal)

    @property
    def has_duals(self) -> bool:
        return self.row_duals is not None

    def load(self) -> None:
        """The values alone."""
        assert self.values is not None
        StaleFlagManager.mark_all_as_stale()
        for variable, number in zip(self.variables, self.values):
            variable.set_value(number, True)
        StaleFlagManager.mark_all_as_stale(delayed=True)
