"""Every use of Pyomo's private attributes. Look here first if a new Pyomo breaks the tests."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from textwrap import shorten
from typing import SupportsIndex, TypeAlias

import highspy
from pyomo.core import Constraint, PositiveIntegers, Reals, Suffix, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent, Component, ComponentData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.param import Param, ParamData
from pyomo.core.base.PyomoModel import ModelSolution, ModelSolutions
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import NumericValue
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.expr.visitor import _ToStringVisitor
from pyomo.opt import OptSolver, SolutionStatus, SolverResults
from pyomo.opt.results.container import ListContainer, ScalarData

#: A Pyomo expression, variable or parameter, or a plain number.
Expression: TypeAlias = NumericValue
#: For each component, its value and its suffixes under the names that Pyomo's results use.
ResultsListing = list[tuple[ComponentData, dict[str, float]]]


def members(component: Component | ComponentData) -> Iterable[ComponentData]:
    """Those that exist, without the sorting and checking of `values`."""
    data = getattr(component, "_data", None)
    if data is None:
        return [component]
    return data.values() if data.__class__ is dict else component.values()


def components(block: BlockData) -> list[Component]:
    return [component for component, _ in block._decl_order if component is not None]


def active_components(block: BlockData) -> list[Component]:
    return [c for c, _ in block._decl_order if isinstance(c, ActiveComponent) and c._active]


def suffixes_of(block: BlockData) -> list[Suffix]:
    if Suffix not in block._ctypes:
        return []
    return list(block.component_map(Suffix, active=True).values())


def new_variables(block: BlockData, name: str) -> Var:
    """Indexed from 1 by a global set, since a set of its own would cost more than its members."""
    block.add_component(name, variables := Var(PositiveIntegers, dense=False))
    return variables


def new_constraints(block: BlockData, name: str) -> Constraint:
    block.add_component(name, constraints := Constraint(PositiveIntegers))
    return constraints


def append_variable(variables: Var, lower: float | None, start: float | None) -> VarData:
    data = variables._data
    member = data[len(data) + 1] = VarData(variables)
    member._index, member._domain, member._lb, member._value = len(data), Reals, lower, start
    return member


def append_constraint(constraints: Constraint, relation: RelationalExpression) -> ConstraintData:
    data = constraints._data
    member = data[len(data) + 1] = ConstraintData(component=constraints)
    member._index, member._expr = len(data), relation
    return member


def retire_all_but(constraints: Constraint, kept: ConstraintData) -> None:
    """Remove the others, and deactivate what is left."""
    constraints._data = {kept._index: kept}
    constraints._active = kept._active = False


def is_attached(member: ComponentData) -> bool:
    """Whether it has not been deleted, alone or with its component."""
    component = member.parent_component()
    if component is None or component.parent_block() is None:
        return False
    return component._data.get(member._index) is member


def owners_of(parts: Iterable[ComponentData]) -> list[Component]:
    """Keep them beside the parts. Pyomo cannot clone a part whose deleted component is gone."""
    references = {id(part._component): part._component for part in parts}
    return [reference() for reference in references.values() if reference is not None]


def put_parameter(parameters: Param, index: object, member: ParamData) -> None:
    """Add a member of a class of our own."""
    member._index, parameters._data[index] = index, member


def poke(leaf: VarData | ParamData, number: float | None) -> None:
    """Set a value without validation, and without touching a variable's stale flag."""
    leaf._value = number


@contextmanager
def values_poked(variables: list[VarData], numbers: Iterable[float]) -> Iterator[None]:
    before = [variable.value for variable in variables]
    try:
        for variable, number in zip(variables, numbers):
            variable._value = number
        yield
    finally:
        for variable, number in zip(variables, before):
            variable._value = number


def adopt(owner: Component, component: Component, suffix: str) -> Component:
    """Construct a component that `owner` holds, and that clones with it, off the block's list."""
    component._parent = owner._parent
    component._name = f"{owner.local_name}_{suffix}"
    for anonymous in component._anonymous_sets or ():
        anonymous._parent = owner._parent
    component.construct()
    return component


def disown(component: Component) -> None:
    """Undo `adopt`, so that a block can list the component."""
    component._parent = None


class _ByName(_ToStringVisitor):
    def visiting_potential_leaf(self, node: Expression) -> tuple[bool, str | None]:
        if isinstance(node, NumericValue) and node.is_named_expression_type():
            return True, node.name
        return super().visiting_potential_leaf(node)


def as_written(node: Expression) -> str:
    """For a message, with each named expression, such as a Recourse, by its name."""
    return shorten(_ByName(False, None).dfs_postorder_stack(node), 200)


def parse_options(text: str) -> dict[str, object]:
    return OptSolver._options_string_to_dict(text)


def _copied(node: SolverResults) -> SolverResults:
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
    """Becomes a plain copy of a section of results, with some values set, when first used."""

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
    """Constructing a SolverResults, or deep-copying one, takes longer than a small solve."""
    results = SolverResults.__new__(SolverResults)
    results.__dict__.update(template.__dict__)
    results._sections, results._descriptions = [*template._sections], {**template._descriptions}
    for name, part in dict.items(template):
        own = _Section(part, sections[name]) if name in sections else _copied(part)
        dict.__setitem__(results, name, own)
    return results


def attach_symbols(results: SolverResults, symbols: SymbolMap) -> None:
    results._smap = symbols


def record_solution(
    model: BlockData, status: SolutionStatus, entries: Mapping[str, ResultsListing]
) -> None:
    """Make it the one in `model.solutions`, which is what `store_to` reads."""
    solutions = getattr(model, "solutions", None)
    if not isinstance(solutions, ModelSolutions):
        return
    solution = ModelSolution()
    solution.status = status
    for kind, pairs in entries.items():
        solution._entry[kind] = {id(pair[0]): pair for pair in pairs}
    solutions.solutions, solutions.index = [solution], 0


def introduce_to_scip(known: type, *subclasses: type) -> None:
    """Pyomo's SCIP interface looks an expression's nodes up by their exact class."""
    with suppress(ImportError, AttributeError, KeyError):
        table = import_module("pyomo.contrib.solver.solvers.scip.base")._operator_map
        table.update(dict.fromkeys(subclasses, table[known]))


def was_interrupted(interface: OptSolver) -> bool:
    """Gurobi, CPLEX and SCIP take Ctrl-C for themselves, and Pyomo calls that an error."""
    own = getattr(interface, "_solver_model", getattr(interface, "_cplex_model", interface))
    with suppress(Exception):  # one that never ran may raise anything when it is asked
        if hasattr(own, "getStatus"):
            return own.getStatus() == "userinterrupt"
        if hasattr(own, "solution"):
            return "abort" in own.solution.get_status_string().lower()
        return own.Status == 11
    return False


@contextmanager
def highs_run_by(interface: OptSolver, run: Callable[[highspy.Highs], object]) -> Iterator[None]:
    """Where an interface to HiGHS would call its `run`, it calls this in its place."""
    solve = getattr(interface, "_solve", None)
    if solve is None:
        yield
        return

    def solve_by_run(*arguments: object) -> object:
        if not isinstance(highs := getattr(interface, "_solver_model", None), highspy.Highs):
            return solve(*arguments)
        highs.run = partial(run, highs)
        try:
            return solve(*arguments)
        finally:
            del highs.run

    interface._solve = solve_by_run
    try:
        yield
    finally:
        del interface._solve


class _Unlocked:
    def __init__(self, scip_model: object) -> None:
        self._scip_model = scip_model

    def __getattr__(self, name: str) -> object:
        return getattr(self._scip_model, "optimizeNogil" if name == "optimize" else name)


@contextmanager
def scip_unlocked(interface: OptSolver) -> Iterator[None]:
    """SCIP holds Python's lock as it runs, so the thread that drains its log pipe never does."""
    create = getattr(interface, "_create_solver_model", None)
    if create is None:
        yield
        return

    def create_unlocked(*arguments: object) -> tuple[object, ...]:
        scip_model, *rest = create(*arguments)
        can_unlock = hasattr(scip_model, "optimizeNogil")
        return (_Unlocked(scip_model) if can_unlock else scip_model, *rest)

    interface._create_solver_model = create_unlocked
    try:
        yield
    finally:
        del interface._create_solver_model
