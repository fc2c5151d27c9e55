"""Working out all that an `Uncertainty` adds to the model, before any of it is written."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from pyomo.core import Var
from pyomo.core.base.component import ComponentData
from pyomo.core.base.objective import ObjectiveData

from .._components.array_inequality import ArrayInequality, CurvedInequality, RandomTerm
from .._components.inequality import Inequality, Sides, dual_sign
from .._components.random_vector import RandomVector
from .._errors import DDCCError, about
from .._forms.limits import PYOMO_TERMS
from .._pyomo.components import append_variable, variables_to_append
from .._pyomo.expressions import Expression, plus
from .equations import Equations
from .expected import expected_value
from .reach import Reach, Relation
from .response import Response
from .slopes import Frozen
from .survey import Survey

COPIES = "response"
#: In a nonlinear model, the variable for the simulated mean cost less the plan's cost.
ADDED_COST = "added_cost"


class Limit(NamedTuple):
    """One of the user's limits as it turns out, and the constraint or variable that it is from."""

    original: ComponentData
    inequality: Inequality


class Contents(NamedTuple):
    """All that is to be written. Working it out raises any error, so that writing cannot fail."""

    limits: list[Limit]
    balances: list[tuple[ComponentData, Expression]]
    variables: dict[str, Var]  # by name
    copy_equations: list[Expression]
    objective: ObjectiveData | None  # the user's, if the errors move it
    expected: Expression | None


def linear_contents(
    survey: Survey, equations: Equations, reached: list[Relation], frozen: Frozen, is_joint: bool
) -> Contents:
    """Return the contents for a model that is linear in what moves."""
    response = Response(equations)
    balances, limits = list(response.balances(frozen)), list(_moved_limits(reached, response))
    _refuse_too_many_coefficients(limits, is_joint)
    objective = expected = None
    if survey.objective is not None:
        own = survey.objective.member
        with about(f"the objective '{own.name}'"):
            expected = expected_value(own.expr, equations.reach.moving, response)
        objective = None if expected is None else own
    variables = {COPIES: response.copies} if len(response.copies) else {}
    return Contents(
        limits, balances, variables, list(response.copy_equations()), objective, expected
    )


def nonlinear_contents(
    survey: Survey, reach: Reach, reached: list[Relation], vector: RandomVector
) -> Contents:
    """Return the contents for any other model. Each solve adds rows of its own for a while."""
    if survey.chance_constraints:
        raise DDCCError(
            f"the model is nonlinear in what the errors move, as in {reach.curve_in(reached)}, so "
            f"it cannot have the chance constraint '{survey.chance_constraints[0].name}' too. "
            "Write that as an ordinary constraint on a parameter with an error."
        )
    limits = list(_curved_limits(reached, vector))
    if survey.objective is None or reach.moving.keys().isdisjoint(survey.objective.leaves):
        return Contents(limits, [], {}, [], None, None)
    objective, added = survey.objective.member, variables_to_append()
    expected = plus(objective.expr, append_variable(added, None, None))
    return Contents(limits, [], {ADDED_COST: added}, [], objective, expected)


def _moved_limits(limits: list[Relation], response: Response) -> Iterator[Limit]:
    """Yield those of the limits that the errors really move, with their changes added."""
    for original, sides, slopes in limits:
        if (change := response.change_of(slopes)) is not None:
            named = _named(original, sides)
            yield Limit(original, ArrayInequality(named, response.atoms.vector, *change))


def _curved_limits(limits: list[Relation], vector: RandomVector) -> Iterator[Limit]:
    """Yield the limits of a nonlinear model, all of which may move."""
    nothing = RandomTerm(tuple(range(len(vector))), np.zeros(len(vector)), [], 0)
    for original, sides, _ in limits:
        yield Limit(original, CurvedInequality(_named(original, sides), vector, nothing, 1.0))


def _named(original: ComponentData, sides: Sides) -> Sides:
    is_lower = dual_sign(sides) < 0
    origin = f"the {'lower' if is_lower else 'upper'} limit of {original.name}"
    return Sides(sides.smaller, sides.larger, is_lower, origin)


def _refuse_too_many_coefficients(limits: list[Limit], is_joint: bool) -> None:
    """Raise if the limits have too many coefficients that a solve would have to read one by one."""
    count = sum(len(row.entries) for _, row in limits if is_joint or not row.is_numeric)
    if count > PYOMO_TERMS:
        raise DDCCError(
            f"its limits would have {count:.2g} coefficients, and the limit is {PYOMO_TERMS:.0e}. "
            "Use fewer columns of errors, exempt some limits, or give fixed shares and no joint=."
        )
