"""The ordinary solve of a nonlinear model, which repeats until its margins agree with its plan."""

from itertools import count

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.opt import TerminationCondition as Condition
from tqdm import tqdm

from .._components.block import ChanceConstraintData, method_of, title_of
from .._components.certificate import Certificate, Finding, rooms_of
from .._components.inventory import chance_constraints
from .._components.measure import measure
from .._components.random_vector import store_of, vector_title
from .._components.requests import Row, by_constraint, rows_of
from .._errors import DDCCError, about, listing
from .._types import Array
from .._uncertainty.derivation import Derivation
from .._uncertainty.simulation import PATIENCE
from ..methods._base import Method, traits_of
from ..methods._guarantee import Guarantee, Lapse
from ..methods._held_out import checked_confidence, held_out_test, least_held_out
from .iteration import Iteration
from .outcome import Outcome, Task
from .pilot_trials import Solve

MOST_ROUNDS = 25
# A plan may pass a limit by this share of its level, or stop short of it by twice as much.
_SETTLED = 1e-3
# The shares of the objective from which what a solve cannot see forbids calling its plan optimal.
_MARGINS_MATTER, _CURVATURE_MATTERS = 2e-3, 1e-2


def solve_until_settled(
    model: BlockData, derivation: Derivation, task: Task, solve: Solve
) -> Outcome:
    """Solve the model, and load nothing. It is an error if the margins do not settle."""
    rows = rows_of(chance_constraints(model), task.method)
    with about(vector_title, derivation.vector):
        seen = len(store_of(derivation.vector).samples)
    ranks = np.array([_rank(block, task.method, seen) for block, _ in by_constraint(rows)])
    iteration = Iteration(model, derivation, rows, task, solve)
    bar = tqdm(
        desc="margins", unit=" rounds", leave=False, delay=PATIENCE, disable=task.settings.log
    )
    with iteration.values_restored(), bar:
        outcome, last_cost, first_levels = iteration.first(), np.nan, np.zeros(len(rows))
        for number in count(1):
            if outcome.values is None or outcome.objective is None:
                outcome.message += f", in round {number - 1} of the margins" * (number > 1)
                return outcome
            levels = iteration.quantiles(ranks, steady=False)
            first_levels = levels if number == 1 else first_levels
            is_level = bool(np.isclose(outcome.objective, last_cost, 1e-6, 0))
            moving = _unsettled(iteration, levels, is_level)
            task.settings.show(
                f"round {number} of the margins: a cost of {outcome.objective:.8g}, "
                f"{len(moving)} margins unsettled, {iteration.unsolved} samples without a solution"
            )
            if not len(moving):
                break
            if number == MOST_ROUNDS:
                raise _not_settled(derivation, [rows[i] for i in moving])
            if task.settings.seconds_left == 0:
                return Outcome(Condition.maxTimeLimit, "the margins had not settled in time")
            last_cost = outcome.objective
            outcome = iteration.advance(ranks, steady=False)
            bar.update()
        if iteration.unsolved >= ranks.min(initial=seen + 1):
            raise DDCCError(
                f"{derivation.title()}: the equalities have no solution for {iteration.unsolved} "
                f"of the {seen} samples, more than alpha allows. Add limits that keep the plan "
                "away from where they fail or turn singular, or raise alpha."
            )
        outcome.certificates = _certificates(rows, iteration, levels, seen)
    outcome.message += f", with margins that settled in round {number}"
    if doubt := _doubt_on_cost(iteration, outcome, levels - first_levels):
        outcome.condition, outcome.message = Condition.feasible, f"{outcome.message}; {doubt}"
    return outcome


def _doubt_on_cost(iteration: Iteration, outcome: Outcome, growth: Array) -> str:
    """Say why a much better plan may lie nearby, if a solve cannot see what the plan changes.

    `growth` is how far each level has moved since the first plan.
    """
    size = abs(outcome.objective or 0.0)
    prices = np.abs(np.zeros(len(growth)) if outcome.row_duals is None else outcome.row_duals)
    if prices @ np.where(iteration.is_ruled, 0, np.abs(growth)) > _MARGINS_MATTER * size + 1e-6:
        return "the margins depend strongly on the plan, and each solve takes them as given"
    if abs(iteration.unseen_cost) > _CURVATURE_MATTERS * size + 1e-6:
        return (
            f"{abs(iteration.unseen_cost):.3g} of the expected objective comes from the curvature "
            "of the equations, which a solve does not see"
        )
    return ""


def _rank(block: ChanceConstraintData, method: Method | None, seen: int) -> int:
    """Return which sample is to lie on the constraint's limit; 1 is the worst."""
    method = method or method_of(block)
    if not traits_of(method).along_lines:
        raise DDCCError(
            f"{title_of(block)}: the margins of a nonlinear model are quantiles of its simulation, "
            f"so method {method.name!r} cannot be used. Use 'tuned', or calibrate."
        )
    confidence = checked_confidence(getattr(method, "confidence", None)) or "mean"
    if (allowed := held_out_test(seen, block.alpha, confidence).allowed) < 0:
        raise DDCCError(
            f"{title_of(block)} needs at least {least_held_out(block.alpha, confidence)} samples "
            f"at alpha={block.alpha:g}, but has {seen}. Give more samples, or raise alpha."
        )
    return allowed + 1


def _unsettled(iteration: Iteration, levels: Array, is_level: bool) -> Array:
    """Return the limits that the plan breaks at these levels, or keeps needlessly far from.

    The second kind does not count if the cost has stopped changing, which `is_level` says.
    """
    limits = iteration.outcomes.limits
    leeway, excess = _SETTLED * np.abs(levels) + limits.tolerance, limits.planned + levels
    was_binding = limits.planned + iteration.levels > -100 * leeway
    is_wasteful = was_binding & (iteration.levels - np.maximum(levels, 0) > 2 * leeway)
    # A margin that the rules move may have bound at any level.
    is_wasteful |= iteration.is_ruled & (np.abs(levels - iteration.levels) > 2 * leeway)
    return np.flatnonzero((excess > leeway) | (is_wasteful & (not is_level)))


def _not_settled(derivation: Derivation, rows: list[Row]) -> DDCCError:
    return DDCCError(
        f"{derivation.title()}: the margins do not settle in {MOST_ROUNDS} rounds: those of "
        f"{listing(dict.fromkeys(row.block.name for row in rows))} still change with each plan. "
        "Start from other values, or bound the plan so that it cannot jump between two optima. "
        "calibrate does not need them to settle."
    )


def _certificates(
    rows: list[Row], iteration: Iteration, levels: Array, seen: int
) -> list[Certificate]:
    """Return what `report` is to show of each constraint, at the present plan."""
    rooms = rooms_of(rows, *iteration.standing(levels, _SETTLED * np.abs(levels)))
    points, guarantee = measure(rows), Guarantee.lapsed(Lapse.NONLINEAR)
    return [
        Certificate(
            block,
            block.alpha,
            points[span],
            Finding("simulation", guarantee, block.alpha, seen, rooms[span]),
        )
        for block, span in by_constraint(rows)
    ]
