"""What can no longer be done once another transformation has rewritten a constraint's rows."""

from pyomo.core.base.block import BlockData

from .._errors import DDCCError
from .block import (
    ChanceConstraintData,
    follows_scaling,
    generated_of,
    inequalities_of,
    is_rewritten,
    title_of,
)
from .measure import free_variables
from .walk import ordinary_parts, outermost_disjunct


def refuse_unsound(block: ChanceConstraintData, replaces_method: bool) -> None:
    """Rewritten rows are solved as they stand, so they must stand for what is asked."""
    generated = generated_of(block)
    if replaces_method:
        raise _refusal(block, "so no other method can take their place")
    if generated is not None and generated.is_outdated():
        raise _refusal(block, "so they no longer follow the samples or alpha, which have changed")


def refuse_changed_variables(blocks: list[ChanceConstraintData]) -> None:
    """The declared inequalities can be read only while their variables mean what they did."""
    in_use: set[int] | None = None
    for block in filter(is_rewritten, blocks):
        is_carried = follows_scaling(block) and outermost_disjunct(block) is None
        if _is_scaled(block) and not is_carried:
            raise _refusal(block, "and its variables were scaled")
        if in_use is None:
            parts = (part.expr for part in ordinary_parts(block.model()))
            in_use = set(map(id, free_variables(*parts)))
        sides = (side for row in inequalities_of(block) for side in (*row.g, row.h))
        for variable in free_variables(*sides):
            if variable.stale and id(variable) not in in_use:
                raise _refusal(block, f"and '{variable.name}' is no longer solved for")


def _is_scaled(block: BlockData | None) -> bool:
    while block is not None and not hasattr(block, "component_scaling_factor_map"):
        block = block.parent_block()
    return block is not None


def _refusal(block: ChanceConstraintData, consequence: str) -> DDCCError:
    return DDCCError(
        f"{title_of(block)}: another transformation has rewritten its rows, {consequence}. Use "
        "the model as it was before that transformation, and carry any solution back to it."
    )
