"""What a model remembers of the solution that the library last loaded into it."""

from typing import NotRequired, TypedDict, cast

from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData

from .._pyomo.components import owners_of
from ..methods._base import Method
from .block import ChanceConstraintData
from .certificate import Certificate
from .lapses import Lapses
from .measure import Measured, SolvedRows, measure
from .model import notes
from .requests import Row


class SolutionRecord(TypedDict):
    """A loaded solution with its duals and guarantees, valid while the variables keep their values.

    It is a plain dict, so that a model's pickle names no class for it.
    """

    variables: list[VarData]
    values: list[float]
    duals: list[tuple[ChanceConstraintData, list[float]]]  # of each inequality
    method: Method | None  # the one that stood in for those declared
    certificates: list[Certificate]
    lapses: NotRequired[Lapses]  # earlier releases' pickles lack them


def last_loaded(model: BlockData) -> SolutionRecord | None:
    """Return the record of the last solution, or None if a variable has changed since."""
    found = notes(model).get("loaded")
    if found is not None and not isinstance(found, dict):  # from the first release's pickle
        found = found.as_dict()
    loaded = cast(SolutionRecord | None, found)
    return loaded if loaded and [v.value for v in loaded["variables"]] == loaded["values"] else None


def remember(
    model: BlockData, loaded: SolutionRecord | None, recall: SolvedRows | None = None
) -> None:
    """Keep a solution's record on the model, with the solve's table of terms if there is one."""
    parts = (
        [*loaded["variables"], *dict(loaded["duals"]), *dict(loaded.get("lapses", ()))]
        if loaded
        else []
    )
    notes(model).update(loaded=loaded, recall=recall, owners=owners_of(parts))


def measure_loaded(rows: list[Row]) -> list[Measured]:
    """Evaluate the rows at the variables' present values, whoever set them."""
    if not rows:
        return []
    block = rows[0].block
    return measure(rows, bool(last_loaded(block)), notes(block).get("recall"))
