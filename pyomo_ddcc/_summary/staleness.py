"""Noticing that the loaded values are not a solution of the model as it is now."""

import math
from collections.abc import Iterator

import numpy as np
from pyomo.core import value
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData

from .._compile.foreign_point import excesses_of
from .._components.balance import plain_relation_of
from .._components.block import ChanceConstraintData, generated_of
from .._components.certificate import Finding
from .._components.inventory import Inventory, settled_rows, variables_of
from .._components.sizes import bounds_of
from .._components.solution_record import SolutionRecord
from .._errors import listing

_LOOSE = 1e-4  # more than any solver's round-off


def why_stale(
    model: BlockData,
    blocks: list[ChanceConstraintData],
    found: list[Finding],
    loaded: SolutionRecord | None,
) -> str:
    """Return a sentence on why the model should be solved again, or nothing if none is known."""
    variables = loaded["variables"] if loaded else variables_of(model)
    if broken := list(dict.fromkeys([*_broken_rows(model), *_broken_domains(variables)])):
        return f"The plan breaks the model's own constraints or bounds: {listing(broken, 3)}."
    if loaded is None:
        is_reformulated = any(map(generated_of, blocks))  # then another solver may have run
        return "" if is_reformulated else "The plan's values were set by hand, and not by a solve."
    if _objective_has_moved(model, loaded) or _has_come_loose(blocks, found, loaded):
        return "The model or its data have changed since it was solved."
    return ""


def _broken_rows(model: BlockData) -> list[str]:
    relations = [(row, *plain_relation_of(row)) for row in settled_rows(model)]
    rows, excess, reading = excesses_of(relations)
    return [rows[i][0].name for i in np.flatnonzero(excess > reading.loose_limits)]


def _broken_domains(variables: list[VarData]) -> Iterator[str]:
    for variable in variables:
        if variable.fixed or (number := variable.value) is None:
            continue
        low, high = bounds_of(variable)
        is_fractional = variable.is_integer() and abs(number - round(number)) > _LOOSE
        if is_fractional or max(low - number, number - high) > _LOOSE * (abs(number) + 0.1):
            yield variable.name


def _objective_has_moved(model: BlockData, loaded: SolutionRecord) -> bool:
    before = loaded.get("objective")
    now = next((value(own, exception=False) for own in Inventory(model).objectives), None)
    if before is None or now is None:
        return False
    return not math.isclose(before, now, rel_tol=_LOOSE, abs_tol=1e-6)


def _has_come_loose(
    blocks: list[ChanceConstraintData], found: list[Finding], loaded: SolutionRecord
) -> bool:
    """Tell whether a limit that had a price at the solve has room to spare now."""
    duals, least = dict(loaded["duals"]), _LOOSE * abs(loaded.get("objective") or 0.0) + 1e-6
    return any(
        abs(dual) * room.slack > least and room.slack > 0.01 * abs(room.margin)
        for block, finding in zip(blocks, found)
        for room, dual in zip(finding.rooms, duals.get(block, ()))
    )
