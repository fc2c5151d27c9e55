"""Making Pyomo's results, and a model's record of its solution."""

from collections.abc import Mapping
from typing import SupportsIndex

from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.PyomoModel import ModelSolution, ModelSolutions
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import SolutionStatus, SolverResults
from pyomo.opt.results.container import ListContainer, ScalarData

#: For each component, its value and its suffixes under the names that Pyomo's results use.
ResultsListing = list[tuple[ComponentData, dict[str, float]]]


def _copied(node: SolverResults) -> SolverResults:
    """Copy a part of a SolverResults, much faster than `deepcopy` does."""
    cls = node.__class__
    copy = cls.__new__(cls)
    state = copy.__dict__
    state.update(node.__dict__)
    if cls is not ScalarData:
        for name, part in state.items():
            if part.__class__ in (list, dict):
                state[name] = list(map(_copied, part)) if name == "_list" else part.copy()
        if isinstance(node, dict):
            dict.update(copy, {key: _copied(part) for key, part in dict.items(node)})
    return copy


class _Section(ListContainer):
    """A section of results that is copied from a template only when it is first used.

    Many callers never read it. On first use it turns into a plain ListContainer, with `values` set.
    """

    def __init__(self, template: ListContainer, values: Mapping[str, object]) -> None:
        self.__dict__["_pending"] = template, values

    def _become(self) -> ListContainer:
        template, values = self.__dict__.pop("_pending")
        object.__setattr__(self, "__class__", ListContainer)
        self.__dict__.update(_copied(template).__dict__)
        for name, setting in values.items():
            setattr(self[0], name, setting)
        return self

    def __getattr__(self, name: str) -> object:
        return getattr(self._become(), name)

    def __setattr__(self, name: str, setting: object) -> None:
        setattr(self._become(), name, setting)

    def __len__(self) -> int:
        return len(self._become())

    def __eq__(self, other: object) -> bool:
        return self._become() == other

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[object, ...]:
        return self._become().__reduce_ex__(protocol)


def results_like(template: SolverResults, **sections: Mapping[str, object]) -> SolverResults:
    """Return a copy of `template`, with the given values set in the named sections.

    Constructing a SolverResults, or deep-copying one, would take longer than a small solve.
    """
    results = SolverResults.__new__(SolverResults)
    results.__dict__.update(template.__dict__)
    results._sections, results._descriptions = [*template._sections], {**template._descriptions}
    for name, part in dict.items(template):
        own = _Section(part, sections[name]) if name in sections else _copied(part)
        dict.__setitem__(results, name, own)
    return results


def attach_symbols(results: SolverResults, symbols: SymbolMap) -> None:
    """Give results the map from symbols to components that `load_from` needs."""
    results._smap = symbols


def forget_solution(model: BlockData) -> None:
    """Empty `model.solutions`, before components that it lists are deleted."""
    if isinstance(solutions := getattr(model, "solutions", None), ModelSolutions):
        solutions.solutions, solutions.index = [], None


def record_solution(
    model: BlockData, status: SolutionStatus, entries: Mapping[str, ResultsListing]
) -> None:
    """Make this the only solution in `model.solutions`, which is what `store_to` reads."""
    solutions = getattr(model, "solutions", None)
    if not isinstance(solutions, ModelSolutions):
        return
    solution = ModelSolution()
    solution.status = status
    for kind, pairs in entries.items():
        solution._entry[kind] = {id(pair[0]): pair for pair in pairs}
    solutions.solutions, solutions.index = [solution], 0
