"""Candidate solutions from safe to bold, found with the training samples alone.

Nothing here sees a held-out sample or the result of a test, which is what the certificate
rests on. Each row is held to  mean + k std <= 0,  and each k is reset to the training quantile
of that row's standardised value at the last solution.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.opt import TerminationCondition as Condition

from .._components.block import vector_of
from .._components.measure import Measured, bound_at, measure
from .._components.random_vector import store_of
from .._components.requests import Row
from .._components.walk import chance_constraints
from .._solver.engine import Engine
from .._solver.outcome import Outcome, Task
from .._stats.labels import Array
from ..methods import Bound, Method, Statistics
from ..methods._base import cantelli
from .common import by_constraint, violations
from .split import NO_ENTRIES

# Training violations aimed at, as shares of those that the test allows. They go past 1 because
# the held-out half may be the kinder one.
_LEVELS = (0.0, 0.25, 0.5, 0.6, 0.68, *np.arange(0.74, 1.3, 0.03).round(2).tolist())
_STRETCHES = (2.0, 1.5, 1.2)  # of the largest training value, where the test allows few violations
_TRIES = 4
_NUDGE = 1e-5  # keeps an atom of the distribution strictly on the safe side
_CLEAR = 100  # times round-off, above which a spread is real
_UNBOUNDED = (Condition.unbounded, Condition.infeasibleOrUnbounded)


class _OneDeviation(Method):
    """Each row's multiplier then sets its own k."""

    name = "calibrate"

    def bound(self, data: Statistics, alpha: float) -> Bound:
        return Bound(data.mean, data.factor, 1.0)


ONE_DEVIATION = _OneDeviation()


class Trial(NamedTuple):
    level: float
    outcome: Outcome
    multipliers: Array
    points: list[Measured]  # empty without a solution
    in_force: Array  # for each constraint; False in a disjunct that was not chosen
    violations: Array  # for each constraint, on the training samples
    is_candidate: bool = False


class Path:
    """`allowed` is the number of violations that each constraint's test allows."""

    def __init__(
        self, model: Any, rows: list[Row], allowed: Array, engine: Engine, task: Task
    ) -> None:
        self._model, self._rows, self._allowed = model, rows, allowed
        self._engine, self._task = engine, replace(task, method=ONE_DEVIATION)
        self._constraints = list(by_constraint(rows))
        self._best = np.inf
        stretches = _STRETCHES if allowed.min() < 10 else ()
        self.steps = [(0.0, stretch) for stretch in stretches]
        self.steps += [(level, 1.0) for level in _LEVELS]

    def trials(self) -> Iterator[tuple[int, Trial]]:
        """Every solve, after the number of its step."""
        last = None
        for trial in self._first_trials():
            last = trial if trial.points else None
            yield 0, self._judged(trial, self._counts(0.25))
        previous: Any = None
        for step, (level, stretch) in enumerate(self.steps, 1):
            counts = self._counts(level)
            if last is None or (stretch, counts.tolist()) == previous:
                continue
            previous = (stretch, counts.tolist())
            k, most = self._quantiles(last, counts, stretch), self._counts(level + 0.03)
            for _ in range(_TRIES):
                trial = self._judged(self._solve(level, k, nudged=True), most)
                yield step, trial
                if trial.points:
                    last = trial
                    if (trial.violations <= most).all():
                        break
                    k = np.maximum(k, self._quantiles(last, counts, stretch))
                elif trial.outcome.condition in _UNBOUNDED:
                    k = (k + np.maximum(last.multipliers, k)) / 2
                else:
                    break

    def violations(self, points: list[Measured], tables: list[Array]) -> Array:
        """For each constraint, how many of its table's samples break it."""
        pairs = zip(self._constraints, tables)
        return np.array([violations(points[span], table) for (_, span), table in pairs])

    def _counts(self, level: float) -> Array:
        return np.floor(level * self._allowed + 1e-9).astype(int)

    def _first_trials(self) -> Iterator[Trial]:
        """Until there is a solution to take quantiles at: safer if unbounded, else bolder."""
        k = np.empty(len(self._rows))
        for (block, span), allowed in zip(self._constraints, self._allowed):
            k[span] = cantelli((allowed + 1) / (len(_training(block)) + 1) / 4 / len(k[span]))
        low, high, factor = 0.0, np.inf, 1.0
        for attempt in range(10):
            trial = self._solve(0.0, factor * k)
            yield trial
            if trial.points:
                return
            if trial.outcome.condition is Condition.unbounded:
                low = factor
            else:
                high = factor
            factor = 4 * factor if high == np.inf else (low + high) / 2 * (attempt < 8 or low > 0)

    def _solve(self, level: float, k: Array, nudged: bool = False) -> Trial:
        outcome = self._engine.solve(self._model, replace(self._task, multipliers=k), advise=False)
        if outcome.values is None:
            return Trial(level, outcome, k, [], np.zeros(0), np.zeros(0))
        outcome.load()
        points = measure(self._rows)
        chosen = {id(block) for block in chance_constraints(self._model, chosen_only=True)}
        in_force = np.array([id(block) in chosen for block, _ in self._constraints])
        counted = list(map(_strict, self._rows, points)) if nudged else points
        counts = self.violations(counted, [_training(block) for block, _ in self._constraints])
        return Trial(level, outcome, k, points, in_force, counts * in_force)

    def _judged(self, trial: Trial, counts: Array) -> Trial:
        """Testing a solution that is too bold, or no cheaper, could only end the path early."""
        if not trial.points or (trial.violations > counts).any():
            return trial
        cost = trial.outcome.sense * (trial.outcome.objective or 0.0)
        if cost >= self._best:
            return trial
        self._best = cost
        return trial._replace(is_candidate=True)

    def _quantiles(self, last: Trial, counts: Array, stretch: float) -> Array:
        k = np.full(len(self._rows), np.nan)
        for (block, span), count in zip(self._constraints, counts):
            samples, scores = _training(block), {}
            for place in range(span.start, span.stop):
                point = last.points[place]
                values = point.random_term(samples)
                if (spread := values.std()) > _CLEAR * point.tolerance:
                    scores[place] = (values - values.mean()) / spread
            if len(scores) > 1:
                count = _count_for_each(
                    [scores[p] for p in self._binding(last, list(scores))], count
                )
            for place, score in scores.items():
                rank = max(len(score) - 1 - count, 0)
                k[place] = np.partition(score, rank)[rank]
        # A row without a random term at this solution takes a typical k, ready for the next.
        known = ~np.isnan(k)
        k = np.where(known, k, np.median(k[known]) if known.any() else last.multipliers / 2)
        can_be_negative = np.array([row.inequality.has_constant_g for row in self._rows])
        k = np.where(can_be_negative, k, np.maximum(k, 0))
        return k + (stretch - 1 + _NUDGE) * np.abs(k)

    def _binding(self, last: Trial, places: list[int]) -> list[int]:
        def binds(place: int) -> bool:
            point = last.points[place]
            excess = bound_at(self._rows[place], point, last.multipliers[place]) + point.h
            return excess > -1e3 * point.tolerance

        return [place for place in places if binds(place)] or places


def _training(block: Any) -> Array:
    vector = vector_of(block)
    return NO_ENTRIES if vector is None else store_of(vector).samples


def _strict(row: Row, point: Measured) -> Measured:
    """The path can near an atom from the unsafe side; it must not pass that off as round-off."""
    is_random = point.random_term(_training(row.block)).std() > _CLEAR * point.tolerance
    return point._replace(tolerance=point.tolerance / _CLEAR) if is_random else point


def _count_for_each(scores: list[Array], joint_count: int) -> int:
    """The most violations that each row may have, if all together may have `joint_count`."""
    ranks = np.argsort(np.argsort(-np.array(scores), axis=1, kind="stable"), axis=1)
    return int(np.sort(ranks.min(axis=0))[min(joint_count, ranks.shape[1] - 1)])
