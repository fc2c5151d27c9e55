"""Giving each limit its alpha, from a number, a dict or a rule."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TypeAlias

from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component, ComponentData
from pyomo.core.expr.numvalue import NumericValue

from .._components.block import current_alpha
from .._errors import DDCCError, about, listing
from .._pyomo.components import members
from .._pyomo.expressions import Expression

#: One alpha for all limits, one for each constraint or variable, or a rule that gives them.
Alpha: TypeAlias = Expression | Mapping[object, Expression] | Callable[..., Expression]


def is_one_alpha(alpha: Alpha) -> bool:
    """Tell whether it is the same for all limits."""
    return isinstance(alpha, NumericValue) or not (isinstance(alpha, Mapping) or callable(alpha))


def alphas_of(
    given: Alpha, block: BlockData, originals: list[ComponentData], is_joint: bool
) -> list[Expression]:
    """Return the checked alpha of each of these constraints and variables."""
    if is_one_alpha(given):
        current_alpha(given)
        return [given] * len(originals)
    if is_joint:
        raise DDCCError("a joint constraint has one alpha. Give a number or a mutable Param.")
    table = _by_id(given, block.model(), originals) if isinstance(given, Mapping) else {}
    alphas = []
    for original in originals:
        with about(lambda own: f"for '{own.name}'", original):
            if callable(given):
                alphas.append(given(block.parent_block(), original))
            elif found := [table[k] for k in map(id, _names_for(original)) if k in table]:
                alphas.append(found[0])
            else:
                raise DDCCError("alpha has no value. Add one for it, or for its whole component.")
            current_alpha(alphas[-1])
    return alphas


def _names_for(original: ComponentData) -> tuple[ComponentData, Component]:
    return original, original.parent_component()


def _by_id(
    given: Mapping[object, Expression], model: BlockData, originals: list[ComponentData]
) -> dict[int, Expression]:
    """Return the alphas under the ids of what their keys name. A reference names its members."""
    by_name = {own.name: own for original in originals for own in _names_for(original)}
    table: dict[int, Expression] = {}
    unknown = []
    for key, alpha in given.items():
        found = by_name.get(key) if isinstance(key, str) else key
        if found is None:
            with suppress(Exception):  # Pyomo has many errors for a name that it cannot parse
                found = model.find_component(key)
        if not isinstance(found, Component | ComponentData):
            unknown.append(key)
        elif found.is_reference():
            table = {id(member): alpha for member in members(found)} | table
        else:
            table[id(found)] = alpha
    if unknown:
        raise DDCCError(
            f"alpha has the key {listing(unknown)}, which names nothing on the model. The errors "
            f"reach {listing(by_name)}."
        )
    return table
