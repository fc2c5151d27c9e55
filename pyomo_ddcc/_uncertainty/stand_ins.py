"""The rows that stand in for a nonlinear model's limits during one solve.

Each is the limit at the plan, plus a margin. Where decisions such as gains move a limit, its margin
is a chance constraint on the linearisation, shifted to agree with the simulation.
"""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from pyomo.core import Any as AnyIndex
from pyomo.core import Block, Constraint, quicksum, value
from pyomo.core.base.component import ComponentData

from .._components.array_inequality import ArrayInequality
from .._components.chance_constraint import derived_constraint
from .._components.inequality import Inequality, Sides
from .._components.random_vector import store_of
from .._errors import DDCCError
from .._pyomo.expressions import Expression, plus
from ..methods._deviations import OneDeviation
from .derivation import Derivation
from .expected import expected_value
from .response import Response
from .simulation import Simulation
from .slopes import Frozen, Slopes
from .writing import EXPECTED, LIMITS

_BLOCK, _ONE_DEVIATION = "stand_ins", OneDeviation()


class Wanted(NamedTuple):
    """A limit to hold. Its `level` is how far it may move, or NaN if that is not known yet."""

    row: Inequality
    slopes: Slopes
    level: float
    k: float  # the standard deviations to take, unless the level shows better
    tolerance: float


class StandIns(NamedTuple):
    """What was written: a component for each limit, and a multiplier for each chance constraint."""

    holder: Block
    members: list[ComponentData]
    multipliers: dict[int, float]  # by the limit's place in the list


@contextmanager
def standing_in(
    derivation: Derivation, simulation: Simulation | None, limits: list[Wanted]
) -> Iterator[StandIns]:
    """Put these in place of the block's own limits, inside a `with` statement.

    Without a simulation, which needs a plan, the model is the deterministic one.
    """
    block, holder = derivation.block, Block(concrete=True)
    own = {name: block.component(name) for name in LIMITS if block.component(name) is not None}
    objective = block.component(EXPECTED)
    cost = None if objective is None else objective.expr
    try:
        for name in own:  # off the model, they are not copied for the solver either
            block.del_component(name)
        block.add_component(_BLOCK, holder)
        response = None if simulation is None else Response(simulation.linearised, False)
        if objective is not None and derivation.objective is not None:
            objective.expr = _expected_cost(derivation.objective.expr, simulation, response)
        yield (StandIns(holder, [], {}) if response is None else _write(holder, response, limits))
    finally:
        block.del_component(_BLOCK)
        for name, component in own.items():
            if block.component(name) is None:
                block.add_component(name, component)
        if objective is not None:
            objective.expr = cost


def _expected_cost(
    cost: Expression, simulation: Simulation | None, response: Response | None
) -> Expression:
    """Return the mean cost on the linearisation; beyond a quadratic, only to first order."""
    if simulation is None or response is None:
        return cost
    moving = {id(own): own for own in simulation.moving}
    try:
        found = expected_value(cost, moving, response)
        return cost if found is None else found
    except DDCCError:
        function = simulation.functions([(cost, 0)])
        function.read_plan(simulation.moving)
        slopes = simulation.slopes(function.jacobian(), 0)
        tangent = quicksum(slope * moving[key] for key, slope in slopes.items())
        found = expected_value(tangent, moving, response)
        return cost if found is None else plus(cost, found - tangent)


def _write(holder: Block, response: Response, limits: list[Wanted]) -> StandIns:
    vector = response.atoms.vector
    whole = store_of(vector).whole
    holder.balances = Constraint(AnyIndex)
    for place, (_, change) in enumerate(response.balances(Frozen())):
        holder.balances[place] = change == 0
    random: dict[Hashable, tuple[list[Inequality], Expression]] = {}
    plain, multipliers = {}, {}
    for place, (row, slopes, level, k, tolerance) in enumerate(limits):
        change = response.change_of(slopes) if slopes else None
        mean = spread = 0.0
        if change is not None:
            linear = ArrayInequality(Sides(0, 0), vector, *change)
            g, entries = linear.g_now(), list(linear.entries)
            mean = float(g @ whole.mean[entries]) + value(linear.h)
            spread = whole.deviations(entries, g[None]).item() if entries else 0.0
        if change is None or linear.has_constant_g:
            plain[place] = row.h + (mean + k * spread if np.isnan(level) else level) <= 0
            continue
        if spread > 100 * tolerance and 0.1 < (level - mean) / spread < 10:
            k = (level - mean) / spread
        shift = 0.0 if np.isnan(level) else level - mean - k * spread
        inequality = ArrayInequality(Sides(row.h + shift, 0, origin=row.origin), vector, *change)
        random[place] = [inequality], 0.5  # the multiplier takes the place of alpha
        multipliers[place] = k
    holder.plain = Constraint(AnyIndex, rule=plain)
    holder.random = derived_constraint(random, _ONE_DEVIATION)
    members = [(holder.plain if i in plain else holder.random)[i] for i in range(len(limits))]
    return StandIns(holder, members, multipliers)
