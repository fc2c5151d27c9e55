"""Recording what the derived components rest on, so that a change to the model shows."""

from collections.abc import Iterator
from numbers import Number
from typing import TypedDict

from pyomo.core import Var, value
from pyomo.core.base.component import Component
from pyomo.core.base.var import VarData

from .._components.nodes import ENTRY, kind_of
from .._components.random_vector import is_mean
from .._pyomo.components import declared_bounds, owners_of
from .._pyomo.expressions import Expression
from .arguments import Declaration, members_of
from .reach import can_move
from .slopes import Frozen
from .survey import Part, Survey, part_of


class Premises(TypedDict):
    """A plain dict, so that pickles name no class for it."""

    watched: list[Expression]  # the targets, and the variables that react, may react or follow
    facts: list[object]  # the objects and numbers that have to stay the same
    numbers: list[tuple[Expression, float]]  # the expressions whose values were taken
    named: list[tuple[Expression, Expression]]  # those in errors and signals, with what they held
    owners: list[Component]  # see `owners_of`


def premises_of(
    survey: Survey, declaration: Declaration, states: list[VarData], frozen: Frozen, is_curved: bool
) -> Premises:
    """Record the model as it is now. A nonlinear one's response rests on all of its numbers."""
    watched = [own for own, _ in (*declaration["errors"], *declaration["rules"])] + states
    signals = {id(own): own.values() for _, own in declaration["rules"]}.values()
    given = [error for _, error in declaration["errors"]] + [s for own in signals for s in own]
    inside = part_of(None, *given)
    parts = list(_parts_holding(survey, set(map(id, watched))))
    held = [*watched, *members_of(declaration["planned"] + declaration["exempt"])]
    held += [part.member for part in parts]
    held += [leaf for part in (inside, *parts) for leaf in (*part.leaves.values(), *part.named)]
    numbers = dict(frozen.noted)
    for leaf in (leaf for part in (inside, *parts) for leaf in part.leaves.values() if is_curved):
        if leaf.is_fixed() and kind_of(leaf) != ENTRY and not is_mean(leaf):
            numbers[id(leaf)] = leaf, leaf(False)
    return Premises(
        watched=watched,
        facts=_facts(survey, watched, is_curved),
        numbers=list(numbers.values()),
        named=[(named, named.expr) for named in inside.named],
        owners=owners_of(own for own in held if own.is_component_type()),
    )


def still_hold(premises: Premises, survey: Survey, is_curved: bool) -> bool:
    """Tell whether the model is as it was, in all that matters to the derived components."""
    if any(named.expr is not held for named, held in premises["named"]):
        return False
    if any(value(own, exception=False) != number for own, number in premises["numbers"]):
        return False
    facts = _facts(survey, premises["watched"], is_curved)
    return len(facts) == len(premises["facts"]) and all(
        now is then or (isinstance(now, Number) and isinstance(then, Number) and now == then)
        for now, then in zip(facts, premises["facts"])
    )


def _parts_holding(survey: Survey, watched: set[int]) -> Iterator[Part]:
    closed = (part for part, _ in survey.closed)
    objective = [survey.objective] if survey.objective else []
    parts = (*survey.rows, *closed, *objective, *survey.bounded)
    return (part for part in parts if not watched.isdisjoint(part.leaves))


def _facts(survey: Survey, watched: list[Expression], is_curved: bool) -> list[object]:
    keys = set(map(id, watched))
    facts: list[object] = [is_curved and bool(survey.chance_constraints)]
    rows = {id(part) for part in survey.rows}
    bounded = {id(own): own for own in watched if own.ctype is Var}
    tied: dict[int, VarData] = {}
    for part in _parts_holding(survey, keys):
        facts += [part.member, *part.expressions, *(named.expr for named in part.named)]
        if part is survey.objective:
            facts.append(int(part.member.sense))
        elif part.member.ctype is Var:
            bounded[id(part.member)] = part.member
        elif id(part) in rows:
            facts.append(is_equality := survey.relation(part)[1])
            if is_equality:
                tied.update(pair for pair in part.leaves.items() if pair[0] in survey.variables)
    for variable in tied.values():
        # Fixing an integer changes nothing, unless it multiplies: see `Frozen`.
        facts.append(can_move(survey, variable))
    for key, variable in bounded.items():
        facts += [key in survey.variables, survey.is_held(variable), variable.is_continuous()]
        facts += [*declared_bounds(variable), *variable.domain.bounds()]
    return facts
