"""Reading the arguments of `Uncertainty` into plain lists of the model's own members."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import TypeAlias, TypedDict

import pandas as pd
from pyomo.core import Param, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component, ComponentData
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import NumericValue

from .._components import nodes
from .._components.inequality import require_one_vector
from .._components.nodes import kind_of, leaves
from .._components.random_vector import RandomVector
from .._components.recourse import signals_of
from .._errors import DDCCError, about, listing
from .._pyomo.components import members
from .._pyomo.expressions import Expression

#: A component, a slice of one, or one member; or a list of those.
Named: TypeAlias = Component | ComponentData | IndexedComponent_slice | Iterable["Named"]
#: An error or the signals of a rule: one for all members, one for each, or a rule that gives them.
PerMember: TypeAlias = (
    Expression | Iterable[Expression] | Mapping[Hashable, Expression] | Callable[..., Expression]
)
Errors: TypeAlias = Iterable[tuple[Named, PerMember]]
Reacting: TypeAlias = Named | Iterable[Named | tuple[Named, PerMember]]

_MOST_GAINS = 2_000_000
_MUTABLE = "Its value is written into the constraints as a number. Declare it with mutable=True"


class Declaration(TypedDict):
    """What the user has said of the model. It is a plain dict, so pickles name no class for it."""

    vector: RandomVector
    errors: list[tuple[Expression, Expression]]  # each target with its error
    rules: list[tuple[VarData, dict[Hashable, Expression]]]  # each variable with its signals
    planned: list[Component | ComponentData]
    certain: list[VarData]  # the members of indexed targets that have no error
    exempt: list[Component | ComponentData]
    ruled: list[tuple[Component, int]]  # the targets whose errors a rule gave, with their sizes


def read_arguments(
    parent: BlockData, errors: Errors, react: Reacting, planned: Named, exempt: Named
) -> Declaration:
    """Check the arguments. Rules among them are called with the block `parent`."""
    pairs: list[tuple[Expression, Expression]] = []
    certain: list[VarData] = []
    ruled: list[tuple[Component, int]] = []
    with about("errors="):
        for target, error in _pairs(errors):
            _read_error(parent, target, error, pairs, certain)
            if _is_indexed(target) and _is_rule(error):
                ruled.append((component := pairs[-1][0].parent_component(), len(component)))
        vector = _vector_of(error for _, error in pairs)
    with about("react="):
        rules = list(_rules(parent, react, vector))
    with about("planned="):
        held = list(_parts(planned))
        for part in held:
            _require_variable(part)
    with about("exempt="):
        excused = list(_parts(exempt))
        for part in excused:
            if not (part.ctype is Var or hasattr(part, "deactivate")):
                raise DDCCError(f"'{part.name}' is neither a constraint, a block nor a variable.")
    roles = {
        "errors=": [target for target, _ in pairs],
        "react=": [variable for variable, _ in rules],
        "planned=": list({id(v): v for v in members_of(held)}.values()),
    }
    _require_one_role(roles)
    _require_on(parent.model(), [*roles["react="], *held, *excused])
    return Declaration(
        vector=vector,
        errors=pairs,
        rules=rules,
        planned=held,
        certain=certain,
        exempt=excused,
        ruled=ruled,
    )


def require_same_data(declaration: Declaration, model: BlockData) -> None:
    """Raise if the vector or a target has left the model, or a target has grown."""
    if declaration["vector"].model() is not model:
        raise DDCCError(
            f"its RandomVector '{declaration['vector'].name}' is not on this model. Add samples "
            "with update(); or after replacing the vector, declare the Uncertainty again."
        )
    _require_on(model, [target for target, _ in declaration["errors"]])
    for component, size in declaration["ruled"]:
        if len(component) > size:
            raise DDCCError(
                f"'{component.name}' has gained members, which have no errors. Declare the "
                "Uncertainty again."
            )


def members_of(parts: list[Component | ComponentData]) -> Iterator[ComponentData]:
    """Yield the members that the components have now, and any single members."""
    for part in parts:
        yield from members(part) if part.is_indexed() else [part]


def _is_named(item: object) -> bool:
    # A slice answers to any attribute, so it is told by its class.
    return isinstance(item, IndexedComponent_slice | Component | ComponentData)


def _is_list(item: object) -> bool:
    return isinstance(item, Iterable) and not (_is_named(item) or isinstance(item, str))


def _parts(named: Named) -> Iterator[Component | ComponentData]:
    """Yield the components and members that are named. A component stays whole, as it may grow."""
    if isinstance(named, IndexedComponent_slice):
        yield from _by_label(named).values()
    elif _is_named(named):
        yield named
    elif _is_list(named):
        for item in named:
            yield from _parts(item)
    else:
        raise DDCCError(f"{named!r} is not a component of the model, a member or a slice.")


def _by_label(named: Named) -> dict[Hashable, ComponentData]:
    """Return the members of a component or a slice. A slice's labels are its open indices."""
    if isinstance(named, IndexedComponent_slice):
        if found := dict(named.wildcard_items()):
            return found
        raise DDCCError("a slice matches no member. Check its fixed indices.")
    assert isinstance(named, Component | ComponentData)
    return dict(named.items()) if named.is_indexed() else {named.index(): named}


def _is_indexed(named: object) -> bool:
    return isinstance(named, IndexedComponent_slice) or getattr(named, "is_indexed", bool)()


def _is_rule(item: object) -> bool:
    return callable(item) and not (_is_named(item) or isinstance(item, NumericValue))


def _at(given: PerMember, parent: BlockData, label: Hashable) -> PerMember:
    """Return what a rule or a dict gives for one member, or else what was given for all."""
    if isinstance(given, Mapping):
        if label not in given:
            raise DDCCError(f"on= has nothing for {label!r}. Give [] if it does not react.")
        return given[label]
    if not (callable(given) and _is_rule(given)):
        return given
    return given(parent, *(label if isinstance(label, tuple) else () if label is None else [label]))


def _pairs(errors: Errors) -> list[tuple[Named, PerMember]]:
    if isinstance(errors, Mapping):
        return list(errors.items())
    items: list[object] = list(errors) if _is_list(errors) else [errors]
    if len(items) == 2 and not isinstance(items[0], tuple | list):
        items = [items]
    pairs = [(own[0], own[1]) for own in items if isinstance(own, tuple | list) and len(own) == 2]
    if len(pairs) < len(items):
        raise DDCCError("give a list of pairs (target, error), such as [(m.load, m.error)].")
    return pairs


def _read_error(
    parent: BlockData,
    target: Named,
    error: PerMember,
    pairs: list[tuple[Expression, Expression]],
    certain: list[VarData],
) -> None:
    """Add each member of the target to `pairs` with its error, or else to `certain`."""
    found = _targets(target)
    if isinstance(error, IndexedComponent_slice):
        error = _by_label(error)
    elif isinstance(error, pd.Series) or _is_indexed(error):
        error = dict(error.items())  # type: ignore[union-attr]
    if isinstance(error, Mapping) and not _is_indexed(target):
        if len(error) != 1:
            raise DDCCError(
                f"'{target}' is one quantity, but its error has {len(error)} columns. Give one "
                "entry, such as m.error[k], or their sum."
            )
        (error,) = error.values()
    name = next(iter(found.values())).parent_component().name
    if isinstance(error, Mapping):
        if unmatched := [label for label in error if label not in found]:
            raise DDCCError(
                f"the column {listing(unmatched)} matches no member of '{name}', whose labels are "
                f"{listing(found)}. Rename the columns, or give a pair for each member."
            )
        certain += [own for label, own in found.items() if label not in error and own.ctype is Var]
        pairs += [(found[label], _checked_error(own, name)) for label, own in error.items()]
    elif len(found) > 1 and isinstance(error, NumericValue):
        raise DDCCError(
            f"'{name}' has {len(found)} members, but was given one error. Give a vector with a "
            "column for each, a dict, or a rule such as lambda m, i: m.error[0]."
        )
    else:
        pairs += [(own, _checked_error(_at(error, parent, k), name)) for k, own in found.items()]


def _targets(target: Named) -> dict[Hashable, Expression]:
    """Return the members of a target, after checking that an error can move them."""
    if isinstance(target, Param) and not (target.mutable or isinstance(target, RandomVector)):
        raise DDCCError(f"the parameter '{target.name}' is immutable. {_MUTABLE}.")
    found: dict[Hashable, Expression] = _by_label(target) if _is_named(target) else {None: target}
    if not found:
        raise DDCCError(f"the target '{target}' has no members.")
    for own in found.values():
        if isinstance(own, int | float):
            raise DDCCError(f"the target {own!r} is from an immutable parameter. {_MUTABLE}.")
        is_leaf = isinstance(own, ComponentData) and own.ctype in (Var, Param)
        if not is_leaf or kind_of(own) == nodes.ENTRY:
            raise DDCCError(
                f"the target '{own}' is neither a variable nor a mutable parameter. In a pair, "
                "the target comes first and its error second."
            )
    return found


def _checked_error(error: object, name: str) -> Expression:
    if isinstance(error, int | float | NumericValue) and not _is_indexed(error):
        return error
    raise DDCCError(
        f"the error of '{name}' is a {type(error).__name__}. Give a RandomVector on the model, or "
        "an expression of its entries."
    )


def _vector_of(errors: Iterable[Expression]) -> RandomVector:
    """Return the vector of the first entry found. Expanding the errors checks the others."""
    for error in errors:
        for leaf in leaves(error):
            if kind_of(leaf) == nodes.ENTRY:
                return leaf.parent_component()
    raise DDCCError("no error holds an entry of a RandomVector, so nothing is uncertain.")


def _rules(
    parent: BlockData, react: Reacting, vector: RandomVector
) -> Iterator[tuple[VarData, dict[Hashable, Expression]]]:
    """Yield each reacting variable with its signals, under the labels of their gains."""
    known: dict[int, tuple[PerMember, dict[Hashable, Expression]]] = {}
    count = 0
    for named, on in _reacting(react, vector):
        found = _by_label(named)
        for label, variable in found.items():
            _require_variable(variable)
            with about(lambda own: f"'{own.name}'", variable):
                given = _at(on, parent, label)
                if id(given) not in known:
                    signals, own = signals_of(given)
                    require_one_vector(vector, own)
                    known[id(given)] = given, signals  # kept, so that its id stays its own
            count += len(signals := known[id(given)][1])
            if count > _MOST_GAINS:
                raise DDCCError(
                    f"the rules would have over {_MOST_GAINS:,} gains. Give each variable fewer "
                    "signals, as in (m.output, [sum(m.error.values())])."
                )
            yield variable, signals
        if found and not any(variable.is_continuous() for variable in found.values()):
            raise DDCCError(
                f"'{variable.name}' is an integer variable, which no affine rule keeps whole. "
                "Leave it out: it keeps its planned value."
            )


def _reacting(react: Reacting, vector: RandomVector) -> Iterator[tuple[Named, PerMember]]:
    """Yield each component, slice or member with what it reacts to."""
    if _is_named(react):
        yield react, vector
    elif isinstance(react, tuple) and len(react) == 2 and _is_on(react[1]):
        on = list(react[1]) if isinstance(react[1], Iterator) else react[1]
        yield from ((named, on) for named, _ in _reacting(react[0], vector))
    elif _is_list(react):
        for item in react:
            if isinstance(item, tuple) and len(item) == 2 and isinstance(item[1], list):
                yield from ((named, item[1]) for named, _ in _reacting(item[0], vector))
            else:
                yield from _reacting(item, vector)
    else:
        raise DDCCError(f"{react!r} is not a variable, a slice, or a pair (variable, on).")


def _is_on(item: object) -> bool:
    """Tell whether the second of two items says what the first reacts to."""
    if isinstance(item, list | tuple):
        return not item or _is_on(item[0])
    if isinstance(item, IndexedComponent_slice):
        item = next(iter(item), None)
    return getattr(item, "ctype", None) is not Var


def _require_variable(part: Component | ComponentData) -> None:
    if not isinstance(part, Var | VarData):
        raise DDCCError(f"'{part}' is not a variable.")


def _require_one_role(roles: dict[str, list[Expression]]) -> None:
    seen: dict[int, str] = {}
    for role, parts in roles.items():
        for part in parts:
            if id(part) in seen:
                other = seen[id(part)]
                where = f"twice in {role}" if other == role else f"in both {other} and {role}"
                raise DDCCError(
                    f"'{part.name}' is named {where}. Give it one role; to name only some members "
                    "of a component, list them or use a slice."
                )
            seen[id(part)] = role


def _require_on(model: BlockData, parts: list[Component | ComponentData]) -> None:
    for component in {id(own := part.parent_component()): own for part in parts}.values():
        # A reference that is on no block has no model, but its members have.
        part = next(iter(members(component)), None) if component.is_reference() else component
        if part is not None and part.model() is not model:
            raise DDCCError(f"'{part.name}' is not on this model. Name one that is.")
