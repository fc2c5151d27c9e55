"""The private hooks by which our components extend Pyomo's, behind names of our own."""

from collections.abc import Callable, Hashable, Iterable
from typing import TextIO

from pyomo.core.base.block import Block, BlockData
from pyomo.core.base.component import Component, ComponentData
from pyomo.core.base.global_set import UnindexedComponent_index
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.param import IndexedParam, ParamData

from .expressions import Expression

#: What `pprint` shows: facts for the heading, the columns' names, and what gives a member's row.
Printed = tuple[list[tuple[str, object]], tuple[str, ...], Callable[[ParamData], list[float]]]


class WithMembers:
    """``class C(WithMembers, Block, members=D)`` has members of the class D."""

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


class BlockOfDeclaredMembers(Block):
    """Asking it for an absent member is an error, where a plain block would make one."""

    def _getitem_when_not_present(self, index: Hashable) -> None:
        raise KeyError(f"{self.name} has no member {index!r}")


class ParamWithOwnWords(IndexedParam):
    """A parameter that words its own errors on a bad index, and its own `pprint`."""

    def _unknown_index(self, index: Hashable) -> Exception:
        raise NotImplementedError

    def _slice_with_ends(self) -> Exception:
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
    """An indexed block's own method asks its members."""
    return component._constructed


def mark_constructed(component: Component) -> None:
    component._constructed = True


def construct_index(component: IndexedComponent) -> None:
    """Construct the sets that were made for it from plain lists."""
    for anonymous in component._anonymous_sets or ():
        anonymous.construct()


def become_own_member(block: Block) -> None:
    """A scalar component is its own one member."""
    block._data[None], block._index = block, UnindexedComponent_index


def add_member(block: Block, index: Hashable) -> BlockData:
    return block._setitem_when_not_present(index) if block.is_indexed() else block


def skip_member(block: Block, index: Hashable) -> None:
    block._data.pop(index, None)


def set_units(parameter: IndexedParam, units: Expression | None) -> None:
    parameter._units = units


def is_made_by_big_m(block: Component) -> bool:
    return block.local_name.startswith("_pyomo_gdp_bigm")
