"""Finding lapses: the reasons why a solution lacks a guarantee because of how it was found."""

from pyomo.core.base.block import BlockData

from .._pyomo.components import owners_of
from ..methods._base import traits_of
from ..methods._guarantee import Lapse
from .block import ChanceConstraintData
from .inventory import LOGICAL, Inventory, disjuncts_around, ordinary_parts, variables_of
from .model import notes
from .nodes import VARIABLE, kind_of, leaves
from .random_vector import expectation_of, is_mean
from .requests import Request, Row

#: Constraints with why each has no guarantee. One under the scenario bound is listed either way.
Lapses = list[tuple[ChanceConstraintData, Lapse | None]]


def lapses_of(model: BlockData, rows: list[Row], is_optimal: bool) -> Lapses:
    """List the lapses of a solution of these rows, at the time that it is loaded."""
    requests = {row.request for row in rows if row.request.vector is not None}
    found: dict[Request, Lapse | None] = dict.fromkeys(
        filter(_is_voided_by_within, requests), Lapse.WITHIN
    )
    if scenarios := [request for request in requests if request.is_scenario]:
        lapse = _carry_over_lapse(model, scenario_lapse(model, rows))
        lapse = lapse or (None if is_optimal else Lapse.NOT_ITS_OPTIMUM)
        found = dict.fromkeys(scenarios, lapse) | found
    if not found:
        return []
    return list({row.block: found[row.request] for row in rows if row.request in found}.items())


def _carry_over_lapse(model: BlockData, lapse: Lapse | None) -> Lapse | None:
    """Record this solve's lapse and return it, or return an earlier one that still applies.

    An earlier solve's lapse lasts for as long as a variable that it chose stays fixed.
    """
    earlier, chosen, _ = notes(model).get("scenario lapse", (None, [], []))
    if lapse is None and any(variable.fixed for variable in chosen):
        return earlier
    free = [variable for variable in variables_of(model) if not variable.fixed] if lapse else []
    chosen = [*free, *(variable for variable in chosen if variable.fixed)]
    notes(model)["scenario lapse"] = lapse, chosen, owners_of(chosen)
    return lapse


def _is_voided_by_within(request: Request) -> bool:
    """Tell whether `within` ties the decision to the draw, though the proof forbids that."""
    assert request.vector is not None
    if expectation_of(request.vector).within is None:
        return False
    return request.reads_samples and not traits_of(request.fit().method).covers_a_set


def scenario_lapse(model: BlockData, rows: list[Row]) -> Lapse | None:
    """Return why the scenario method's guarantee fails for this model, or None.

    Its proof needs a model without integers, which the samples enter through the scenario rows
    alone.
    """
    parts = [part.expr for part in ordinary_parts(model)]
    parts += [part for row in rows for part in row.inequality.parts()]
    variables = list({id(v): v for v in leaves(*parts) if kind_of(v) == VARIABLE}.values())
    # A fixed variable may have its value from a solve on the same samples, so it counts too.
    is_integer = any(not variable.is_continuous() for variable in variables)
    has_logic = any(other.ctype in LOGICAL for other in Inventory(model).others)
    if is_integer or has_logic or any(disjuncts_around(row.block) for row in rows):
        return Lapse.INTEGERS
    parts += [end for v in variables for end in (v.lower, v.upper) if end is not None]
    if any(map(is_mean, leaves(*parts))):
        return Lapse.MEAN_IN_MODEL
    requests = {row.request for row in rows if row.request.vector is not None}
    vectors = {id(request.vector) for request in requests if request.is_scenario}
    others = (request for request in requests if not request.is_scenario)
    if any(id(request.vector) in vectors and request.reads_samples for request in others):
        return Lapse.SHARED_SAMPLES
    return None
