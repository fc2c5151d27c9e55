"""Checking that an argument is a model, and the notes that the library keeps on one."""

from pyomo.core import Block
from pyomo.core.base.block import BlockData

from .._errors import DDCCError
from .._pyomo.subclassing import is_constructed


def require_model(model: BlockData, caller: str) -> None:
    """Raise, in the name of `caller`, unless this is a constructed Pyomo model or block."""
    if not hasattr(model, "component_objects") and not isinstance(model, Block):
        raise DDCCError(f"{caller}: got a {type(model).__name__}. Give a Pyomo model or block.")
    if not is_constructed(model.parent_component()):
        raise DDCCError(f"{caller}: the model is abstract. Call create_instance first.")


def notes(model: BlockData) -> dict:
    """Return the dict of what the library remembers of a model. It clones and pickles with it."""
    return model.model().private_data("pyomo_ddcc")
