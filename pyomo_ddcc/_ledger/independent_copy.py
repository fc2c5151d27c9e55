"""Copying a model together with the user's own attributes, so that it can be changed freely."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import suppress
from copy import deepcopy
from types import ModuleType

from pyomo.core import Block, SetOf
from pyomo.core import Set as PyomoSet
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component, ComponentData
from pyomo.gdp import Disjunct

from .._components.inventory import random_vectors
from .._components.random_vector import moment_parameters
from .._pyomo.components import components, members
from .._solver.model_copy import ModelCopy


def independent_copy(model: BlockData) -> tuple[BlockData, list[str]]:
    """Return the copy, and the names of the attributes that hold what cannot be copied.

    A `ModelCopy` shares every attribute that is not Pyomo's. Here only two kinds of object stay
    shared: indices and keys, which have to stay the same objects, and what cannot be copied.
    """
    copy = ModelCopy(model)
    blocks = list(model.model().block_data_objects(descend_into=(Block, Disjunct)))
    shared = [
        (block, name, attached)
        for block in blocks
        for name, attached in vars(block).items()
        if not (name.startswith("_") or isinstance(attached, str | int | float | None))
        and vars(copy[block]).get(name) is attached
    ]
    if not shared:
        return copy[model], []
    parts = [model.model(), *(part for block in blocks for part in components(block))]
    parts += [part for vector in random_vectors(model) for part in moment_parameters(vector)]
    copier = _Copier(copy, parts)
    for _, _, attached in shared:
        copier.share_keys(attached)
    incomplete = []
    for block, name, attached in shared:
        count = len(copier.uncopied)
        vars(copy[block])[name] = copier.copied(attached)
        if len(copier.uncopied) > count:
            incomplete.append(name)
    return copy[model], incomplete


class _Copier:
    """Makes deep copies in which the model's components are replaced by those of its copy."""

    def __init__(self, copy: ModelCopy, parts: list[Component]) -> None:
        self.uncopied: list[object] = []
        self._memo: dict[int, object] = {}
        self._searched: set[int] = set()
        self._opened: set[int] = set()
        for part in parts:
            for own in (part, *members(part)):
                with suppress(KeyError):  # an immutable parameter's members are plain values
                    if isinstance(own, Component | ComponentData):
                        self._memo[id(own)] = copy[own]
        for part in parts:
            self._share(_indices_of(part))

    def _share(self, keys: Iterable[object]) -> None:
        for key in keys:
            if isinstance(key, tuple):
                self._share(key)
            elif not isinstance(key, str | int | float):
                self._memo.setdefault(id(key), key)

    def share_keys(self, attached: object) -> None:
        """Mark the keys of all dicts and sets inside `attached` as objects to leave uncopied.

        A copied key would not be found under the original, which `prepare` may hold.
        """
        stack = [attached]
        while stack:
            item = stack.pop()
            if id(item) not in self._searched and id(item) not in self._memo:
                self._searched.add(id(item))
                if isinstance(item, dict | Set):
                    self._share(item)
                stack += _contents(item)

    def copied(self, item: object) -> object:
        """Return a deep copy. Any part that cannot be copied is shared, and noted in `uncopied`."""
        with suppress(Exception):
            return self._deep_copy(item)
        # One lock or open file must not keep the state beside it from being copied.
        if id(item) not in self._opened:
            self._opened.add(id(item))
            for part in _contents(item):
                self.copied(part)
            with suppress(Exception):
                return self._deep_copy(item)
            self._memo[id(item)] = item
            if not isinstance(item, ModuleType):
                self.uncopied.append(item)
        return item

    def _deep_copy(self, item: object) -> object:
        size = len(self._memo)
        try:
            return deepcopy(item, self._memo)
        except Exception:
            while len(self._memo) > size:  # forget the half-made copies
                self._memo.popitem()
            raise


def _indices_of(part: Component) -> Iterator[object]:
    if part.is_indexed():
        yield from part.keys()
    if part.ctype in (PyomoSet, SetOf):
        for own in members(part):
            if own.isfinite():
                yield from own


def _contents(item: object) -> list[object]:
    """Return the objects that a container or an ordinary instance holds directly."""
    if isinstance(item, dict):
        return list(item.values())
    if isinstance(item, list | tuple | deque):
        return list(item)
    if isinstance(item, type | ModuleType | Component | ComponentData):
        return []
    state = getattr(item, "__dict__", None)
    return list(state.values()) if isinstance(state, Mapping) else []
