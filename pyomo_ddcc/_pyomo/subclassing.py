"""Base classes and functions that wrap the private hooks for subclassing Pyomo's components."""

from collections.abc import Callable, Hashable, Iterable
from typing import TextIO

from pyomo.core.base.block import Block, BlockData, ScalarBlock
from pyomo.core.base.component import Component, ComponentData
from pyomo.core.base.global_set import UnindexedComponent_index
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.param import IndexedParam, ParamData

from .expressions import Expression

#: What `pprint` shows: facts for the heading, the columns' names, and what gives a member's row.
Printed = tuple[list[tuple[str, object]], tuple[str, ...], Callable[[ParamData], list[float]]]


class WithMembers:
    """A mixin that sets the class of members: ``class C(WithMembers, Block, members=D)``."""

    def __init_subclass__(cls, members: type[ComponentData] | None = None) -> None:
        super().__init_subclass__()
        if members is not None:
            setattr(cls, "_ComponentDataClass", members)  # noqa: B010  (a mixin cannot declare it)


class BlockWithHeading(BlockData):
    """A block whose `pprint` starts with some lines of its own."""

    def _heading(self) -> Iterable[str]:
        raise NotImplementedError

    def _pprint_blockdata_components(self, ostream: TextIO, *rest: object) -> None:
        ostream.writelines(f"{line}\n" for line in self._heading())
        super()._pprint_blockdata_components(ostream, *rest)


class RemovableBlock(ScalarBlock):
    """A block that is told just before it is deleted from its model."""

    def _before_removal(self) -> None:
        raise NotImplementedError

    def __setattr__(self, name: str, value: object) -> None:
        if name == "_parent" and value is None and self.__dict__.get(name) is not None:
            self._before_removal()
        super().__setattr__(name, value)


class BlockOfDeclaredMembers(Block):
    """An indexed block that raises KeyError for an absent member, where Pyomo's makes one."""

    def _getitem_when_not_present(self, index: Hashable) -> None:
        raise KeyError(f"{self.name} has no member {index!r}")


class ParamWithOwnWords(IndexedParam):
    """A parameter that words its own errors on a bad index, and its own `pprint`."""

    def _unknown_index(self, index: Hashable) -> Exception:
        """Return the error to raise for an index that the parameter does not have."""
        raise NotImplementedError

    def _slice_with_ends(self) -> Exception:
        """Return the error to raise for a slice such as `[1:3]`, which Pyomo does not support."""
        raise NotImplementedError

    def _printed(self) -> Printed:
        raise NotImplementedError

    def _validate_index(self, index: Hashable) -> Hashable:
        try:
            return super()._validate_index(index)
        except KeyError:
            raise self._unknown_index(index) from None

    def _processUnhashableIndex(self, index: object) -> object:
        parts = index if isinstance(index, tuple) else (index,)
        if any(isinstance(part, slice) and part != slice(None) for part in parts):
            raise self._slice_with_ends()
        return super()._processUnhashableIndex(index)

    def _pprint(self) -> tuple[object, ...]:
        facts, columns, row = self._printed()
        return [("Size", len(self._data)), *facts], self._data.items(), columns, lambda _, m: row(m)


def is_constructed(component: Component) -> bool:
    """Whether the component itself is constructed. An indexed block's method asks its members."""
    return component._constructed


def mark_constructed(component: Component) -> None:
    component._constructed = True


def construct_index(component: IndexedComponent) -> None:
    """Construct the index sets that Pyomo made for a component from plain lists."""
    for anonymous in component._anonymous_sets or ():
        anonymous.construct()


def become_own_member(block: Block) -> None:
    """Make a scalar block its own single member, as Pyomo's scalar components are."""
    block._data[None], block._index = block, UnindexedComponent_index


def add_member(block: Block, index: Hashable) -> BlockData:
    """Create and return the member at this index. A scalar block is its own member."""
    return block._setitem_when_not_present(index) if block.is_indexed() else block


def skip_member(block: Block, index: Hashable) -> None:
    """Remove the member at this index, if there is one."""
    block._data.pop(index, None)


def set_units(parameter: IndexedParam, units: Expression | None) -> None:
    parameter._units = units


def is_made_by_big_m(block: Component) -> bool:
    """Whether this is a block that `gdp.bigm` added to hold its relaxed rows."""
    return block.local_name.startswith("_pyomo_gdp_bigm")
