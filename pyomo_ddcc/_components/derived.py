"""Finding the `Uncertainty` on a model, whose components are derived from the user's own.

`_uncertainty` does the deriving. The other packages need only what `Derived` lists.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Protocol

from pyomo.core import Block, Objective
from pyomo.core.base.block import BlockData
from pyomo.core.base.objective import ObjectiveData

from .._pyomo.components import active_components, members, owners_of
from .._pyomo.expressions import Expression
from .._types import Array
from .block import ChanceConstraintData
from .chance_constraint import DataDrivenChanceConstraint
from .model import notes
from .random_vector import RandomVector

_KEY, _SWAP = "_ddcc_derived", "swapped objective"
#: The name of the row by which other solvers notice edits. Ours have no need of it.
WATCH = "in_step"


class Derived(Protocol):
    """What keeps the components of an `Uncertainty` in step with the user's model."""

    block: BlockData
    vector: RandomVector

    def follow(self) -> None:
        """Derive the components again if the model has changed in a way that they cannot follow."""

    def settle(self) -> None:
        """Work out its own variables from the user's, whose values may have been set by hand."""

    def in_place_of(self, objective: ObjectiveData) -> ObjectiveData:
        """Return the objective to solve for: its expectation if the errors reach it."""

    def hand_over(self, watched: bool) -> None:
        """Make the expected objective the active one, as other solvers need it.

        With `watched`, those solvers get an error once the model has changed.
        """

    def set_aside(self) -> AbstractContextManager[None]:
        """Show the deterministic model within a `with` statement, and change no component."""

    def unprotected(self) -> list[str]:
        """Name what the user has exempted, and the limits that they have deactivated."""

    def changes_on(self, found: list[Expression], samples: Array) -> dict[int, Array]:
        """Return how far each sample moves those of the leaves that move, under their ids."""

    def moves(self, found: list[Expression]) -> bool:
        """Tell whether the errors move any of these leaves."""


def derived_of(block: BlockData) -> Derived | None:
    """Return what derives the block's components if it is an `Uncertainty`, or else None."""
    return block.__dict__.get(_KEY)


def set_derived(block: BlockData, derived: Derived) -> None:
    block.__dict__[_KEY] = derived


def derived_in(model: BlockData) -> Iterator[Derived]:
    """Yield that of each active `Uncertainty` on the block or its sub-blocks."""
    for block in members(model):
        if not block.active or isinstance(block, ChanceConstraintData):
            continue
        if (derived := derived_of(block)) is not None:
            yield derived
            continue
        for component in active_components(block):
            is_plain = component.ctype is Block and not component.is_reference()
            if is_plain and not isinstance(component, DataDrivenChanceConstraint):
                yield from derived_in(component)


def note_swap(block: BlockData, replaced: ObjectiveData | None) -> None:
    """Note the user's objective for which the expected one is active, or None once it is not."""
    notes(block)[_SWAP] = None if replaced is None else (replaced, owners_of([replaced]))


def follow_edits(model: BlockData) -> None:
    """Bring any `Uncertainty` up to date. Each public function that reads a model starts so."""
    found = list(derived_in(model))
    if (swap := notes(model).get(_SWAP)) and not list(derived_in(model.model())):
        # A block around it was deactivated or deleted, of which it was not told.
        if not list(model.model().component_data_objects(Objective, active=True)):
            swap[0].activate()
        note_swap(model, None)
    for derived in found:
        derived.follow()
