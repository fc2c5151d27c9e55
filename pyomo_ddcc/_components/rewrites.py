"""Errors for what cannot be done once another transformation has rewritten generated rows."""

from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import Block, Constraint, TransformationFactory
from pyomo.core.base.block import BlockData
from pyomo.gdp import Disjunct

from .._errors import DDCCError
from .block import (
    ChanceConstraintData,
    follows_scaling,
    generated_of,
    inequalities_of,
    is_rewritten,
    title_of,
)
from .derived import follow_edits
from .inventory import chance_constraints, disjuncts_around, ordinary_parts
from .measure import free_variables
from .model import require_model
from .nodes import leaves
from .random_vector import is_mean


def refuse_unsound(block: ChanceConstraintData, replaces_method: bool) -> None:
    """Raise if the block's rewritten rows no longer stand for what is asked.

    They are solved as they are, so they can follow neither another method nor, in some cases, new
    data.
    """
    generated = generated_of(block)
    if replaces_method:
        raise refusal(block, "so no other method can take their place")
    if generated is not None:
        generated.refuse_if_outdated()


def refuse_changed_variables(blocks: list[ChanceConstraintData]) -> None:
    """Raise if a transformation has scaled or eliminated variables of the inequalities.

    The declared inequalities can be read only while their variables mean what they did.
    """
    in_use: set[int] | None = None
    for block in filter(is_rewritten, blocks):
        is_carried = follows_scaling(block) and not disjuncts_around(block)
        if is_scaled(block) and not is_carried:
            raise refusal(block, "and its variables were scaled")
        if in_use is None:
            parts = (part.expr for part in ordinary_parts(block.model()))
            in_use = set(map(id, free_variables(*parts)))
        sides = (side for row in inequalities_of(block) for side in row.parts())
        for variable in free_variables(*sides):
            if variable.stale and id(variable) not in in_use:
                raise refusal(block, f"and '{variable.name}' is no longer solved for")


def refuse_outgrown_big_m(model: BlockData) -> None:
    """Raise if a row in a disjunct can now be broken by more than its big-M.

    gdp.bigm works out each M once, but a row with a sample mean moves with the samples.
    """
    relaxation = TransformationFactory("gdp.bigm")
    for disjunct in model.component_data_objects(Disjunct, None, descend_into=(Block, Disjunct)):
        if disjunct.transformation_block is None:
            continue
        for row in disjunct.component_data_objects(Constraint, active=None):
            if row.expr is None or not any(map(is_mean, leaves(row.expr))):
                continue
            try:
                sides = relaxation.get_M_value_src(row)
            except KeyError:  # it was inactive, or another transformation took its disjunct
                continue
            ends = zip((-1, 1), sides, compute_bounds_on_expr(row.body), (row.lb, row.ub))
            for sign, (big_m, given_by, _), end, limit in ends:
                if big_m is None or given_by is not None or limit is None:
                    continue
                if end is None or sign * (end - limit - big_m) > 1e-9 * (abs(end) + abs(limit)):
                    raise DDCCError(
                        f"Constraint '{row.name}' uses a sample mean, and has outgrown the big-M "
                        "that gdp.bigm worked out for it, so it would bind even where its disjunct "
                        "is not chosen. Solve the model as it was before that transformation."
                    )


def is_scaled(block: BlockData | None) -> bool:
    """Tell whether `core.scale_model` has been applied to the block, or to one around it."""
    while block is not None and not hasattr(block, "component_scaling_factor_map"):
        block = block.parent_block()
    return block is not None


def refusal(block: ChanceConstraintData, consequence: str) -> DDCCError:
    """Return the error for a block with rewritten rows, with `consequence` in its message."""
    return DDCCError(
        f"{title_of(block)}: another transformation has rewritten its rows, {consequence}. Use "
        "the model as it was before that transformation, and carry any solution back to it."
    )


def constraints_of(
    model: BlockData, caller: str, chosen_only: bool = True
) -> list[ChanceConstraintData]:
    """List a model's chance constraints for the public function `caller`, after checking them.

    It is an error if there are none, or if they can no longer be read. `chosen_only` leaves out
    those in disjuncts that the solution did not choose.
    """
    require_model(model, caller)
    follow_edits(model)
    blocks = chance_constraints(model, chosen_only)
    refuse_changed_variables(blocks)
    if not (blocks or chance_constraints(model)):
        raise DDCCError(f"{caller}: '{model.name}' has no active DataDrivenChanceConstraint.")
    return blocks
