"""What a model remembers of the solution that the library last loaded into it."""

import math
from typing import NotRequired, TypedDict, cast

from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData

from .._pyomo.components import owners_of
from ..methods._base import Method
from ..methods._pilot import Pilot
from .block import ChanceConstraintData, generated_of, pilot_of, pilots_replaced
from .certificate import Certificate
from .derived import derived_in
from .lapses import Lapses
from .measure import Measured, SolvedRows, measure
from .model import notes
from .requests import Row, rows_of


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
    objective: NotRequired[float | None]
    pilots: NotRequired[list[tuple[ChanceConstraintData, Pilot]]]


def _last_record(model: BlockData) -> SolutionRecord | None:
    found = notes(model).get("loaded")
    if found is not None and not isinstance(found, dict):  # from the first release's pickle
        found = found.as_dict()
    return cast(SolutionRecord | None, found)


def last_loaded(model: BlockData) -> SolutionRecord | None:
    """Return the record of the last solution, or None if a variable has changed since."""
    loaded = _last_record(model)
    return loaded if loaded and [v.value for v in loaded["variables"]] == loaded["values"] else None


def remember(
    model: BlockData, loaded: SolutionRecord | None, recall: SolvedRows | None = None
) -> None:
    """Keep a solution's record on the model, with the solve's table of terms if there is one."""
    parts = (
        [
            *loaded["variables"],
            *dict([*loaded["duals"], *loaded.get("lapses", ()), *loaded.get("pilots", ())]),
        ]
        if loaded
        else []
    )
    notes(model).update(loaded=loaded, recall=recall, owners=owners_of(parts))


def rows_as_solved(blocks: list[ChanceConstraintData], loaded: SolutionRecord | None) -> list[Row]:
    """Return the blocks' rows with the method and the pilots that gave the present solution.

    A solution that the library did not load comes from the generated rows, if there are any.
    """
    recorded = dict(loaded.get("pilots", ())) if loaded else {}

    def pilot(block: ChanceConstraintData) -> Pilot | None:
        generated = generated_of(block)
        return recorded.get(block) or (generated and generated.pilot) or pilot_of(block)

    with pilots_replaced(blocks, list(map(pilot, blocks))):
        return rows_of(blocks, loaded["method"] if loaded else None)


def fixed_as_solved(model: BlockData) -> list[VarData]:
    """List the variables that are fixed at values which an earlier solve chose from the samples.

    A solve's record omits fixed variables, so those found are noted for the next call.
    """
    record = _last_record(model)
    pairs = [*notes(model).get("fixed as solved", ((), ()))[0]]
    pairs += zip(record["variables"], record["values"]) if record else ()
    found = [(v, x) for v, x in pairs if v.fixed and _is_near(v.value, x)]
    found = list({id(pair[0]): pair for pair in found}.values())
    variables = [variable for variable, _ in found]
    notes(model)["fixed as solved"] = found, owners_of(variables)
    return variables


def _is_near(number: float | None, other: float | None) -> bool:
    return number is not None and other is not None and math.isclose(number, other, abs_tol=1e-5)


def measure_loaded(rows: list[Row]) -> list[Measured]:
    """Evaluate the rows at the variables' present values, whoever set them."""
    if not rows:
        return []
    block = rows[0].block
    for derived in derived_in(block.model()):
        derived.settle()
    return measure(rows, bool(last_loaded(block)), notes(block).get("recall"))
