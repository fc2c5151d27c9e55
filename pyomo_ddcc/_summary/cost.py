"""The section on cost: what the plan costs, and what it would with the errors ignored."""

import math
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pyomo.core import value
from pyomo.core.base.block import BlockData
from pyomo.opt import TerminationCondition as Condition

from .._components.inventory import Inventory, random_vectors
from .._components.random_vector import store_of, stores_replaced
from .._errors import DDCCError
from .._solver.known_solvers import MissingSolver
from .._solver.outcome import NamedSolver, Outcome
from .._solver.trials import router_and_task
from .._stats.policy import Policy
from .._stats.store import Store
from ..methods._base import Method, Statistics, Traits, within_of
from ..methods._bound import Bound
from ..methods._deviations import center_within
from .layout import Caution, Part, Section, Table, amount, percent


class _NoMargin(Method):
    """Takes each entry at its mean."""

    joint = True
    _traits = Traits(assumes_nothing=True)

    def bound(self, data: Statistics, alpha: float) -> Bound:
        return Bound(center_within(data.mean, within_of(data)))


class Costs(NamedTuple):
    """The objective with the errors ignored, and that of the plan. NaN where there is none."""

    errors_ignored: float
    expected: float
    section: Section


def costs_of(
    model: BlockData, solver: NamedSolver, timelimit: float | None, is_stale: bool
) -> Costs:
    """Solve the model with its errors ignored, and load nothing.

    `is_stale` says that the loaded values are no solution of the model as it is now.
    """
    inventory = Inventory(model)
    if not inventory.objectives:
        return Costs(math.nan, math.nan, Section("Cost", ["The model has no objective."]))
    objective = inventory.objectives[0]
    expected = value(objective, exception=False)
    expected = math.nan if expected is None else float(expected)
    outcome = _without_errors(model, inventory, solver, timelimit)
    plain = outcome.objective if outcome.is_optimal and outcome.objective is not None else math.nan
    noun = "cost" if objective.is_minimizing() else "value"
    rows = [
        (f"{noun.capitalize()} with the errors ignored", amount(plain)),
        (f"Expected {noun} of this plan", amount(expected)),
    ]
    parts: list[Part] = [Table((), rows)]
    if math.isnan(plain):
        parts.append(Caution(f"With the errors ignored, no optimum was found: {outcome.message}"))
    else:
        rows.append(("Difference", _difference(expected, plain)))
        parts.append(
            _explanation(inventory, outcome, objective.sense * (expected - plain), is_stale)
        )
    return Costs(plain, expected, Section(noun.capitalize(), parts))


def _difference(expected: float, plain: float) -> str:
    difference = expected - plain
    if abs(difference) <= 1e-8 * abs(plain):
        return "too small to tell"
    sign, text = "+" * (difference > 0), amount(difference)
    if abs(difference) >= 10 * abs(plain):  # a share of next to nothing says nothing
        return f"{sign}{text}"
    return f"{sign}{text} ({sign}{percent(difference / abs(plain))})"


def _explanation(inventory: Inventory, plain: Outcome, loss: float, is_stale: bool) -> str:
    """Say what the difference means. `loss` is by how much the plan is worse than `plain`."""
    meaning = "every forecast" if inventory.derived else "the average of each random quantity"
    text = f"Ignoring the errors means planning as if {meaning} came true."
    if plain.condition is Condition.locallyOptimal:
        text += " Both plans are local optima."
    if is_stale:
        return text
    if loss >= -1e-6 * abs(plain.objective or 0.0):
        return f"{text} The difference is what it takes to allow for them."
    return (
        f"{text} This plan comes out better than that, which does not make safety free. Either the "
        "errors help on average, or the plan accepts failing on rare, large ones."
    )


def _without_errors(
    model: BlockData, inventory: Inventory, solver: NamedSolver, timelimit: float | None
) -> Outcome:
    """Solve without any `Uncertainty`, and with each vector's mean as its only sample."""
    router, task = router_and_task(model, solver, timelimit)
    task = replace(task, method=_NoMargin(), suffixes=frozenset())
    vectors = random_vectors(model)
    means = [_at_mean(store_of(vector, or_all=True)) for vector in vectors]
    with ExitStack() as stack:
        for derived in inventory.derived:
            stack.enter_context(derived.set_aside())
        stack.enter_context(stores_replaced(vectors, means))
        try:
            return router.solve(model, task, advise=False)
        except MissingSolver:
            raise
        except DDCCError as error:
            return Outcome(Condition.error, str(error))


def _at_mean(store: Store) -> Store:
    """Return a store with the same mean and no spread. Its labels are the entries' positions."""
    return Store.of(np.array([store.whole.mean]), Policy(), advise=False)
