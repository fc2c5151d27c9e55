"""Finding candidate solutions from safe to bold, with the training samples alone.

Nothing here sees a held-out sample or the result of a test, which is what the certificate rests on.
Each row is held to  mean + k std <= 0,  and each multiplier k is reset to the training quantile of
that row's standardised value at the last solution.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.opt import TerminationCondition as Condition

from .._components.block import alpha_replaced
from .._components.inventory import chance_constraints
from .._components.measure import Measured, Standing, count_violations
from .._components.requests import Row, by_constraint
from .._solver.multipliers import (
    LEAST_SPREAD,
    quantile_multipliers,
    samples_in_use,
    samples_of,
    spreads_of,
)
from .._solver.outcome import Outcome, Task, standing_of
from .._solver.router import Router
from .._types import Array
from ..methods._base import Traits, cantelli
from ..methods._deviations import OneDeviation
from ..methods._registry import METHODS

# How far each step aims below the violations that the test allows, in standard deviations of the
# difference between two halves' counts. The last steps aim beyond the limit, since the held-out
# samples may show fewer violations than the training samples.
STEPS = (3.2, 2.2, 1.7, 1.35, 1.05, 0.8, 0.55, 0.3, 0.0, -0.4, -1.0)
ALLOWED_MISS = 1.5  # in the same units; a solution that is bolder still is not tested
_UNBOUNDED = (Condition.unbounded, Condition.infeasibleOrUnbounded)


class _Candidate(OneDeviation):
    """The method of the candidates: one standard deviation, which the multiplier k then scales."""

    name = "calibrate"
    _traits = Traits()


ONE_DEVIATION = _Candidate()


class Trial(NamedTuple):
    """One solve on the path. `is_candidate` says whether it is worth a held-out test."""

    level: float  # the training violations aimed at, as a share of those that the test allows
    task: Task
    outcome: Outcome
    standing: Standing  # empty without a solution
    in_force: Array  # for each constraint; False in a disjunct that was not chosen
    violations: Array  # for each constraint, on the training samples
    is_candidate: bool = False

    @property
    def multipliers(self) -> Array:
        assert self.task.multipliers is not None
        return self.task.multipliers

    @property
    def points(self) -> list[Measured]:
        return self.standing.points


class Path:
    """The sequence of solves from safe to bold, with margins from the training quantiles.

    `allowed` is the number of violations that each constraint's held-out test allows.
    """

    steps = len(STEPS)

    def __init__(
        self, model: BlockData, rows: list[Row], allowed: Array, router: Router, task: Task
    ) -> None:
        self._model, self._rows, self._allowed = model, rows, allowed
        self._router, self._task = router, task
        self._constraints = list(by_constraint(rows))
        self._best_cost = np.inf

    def trials(self) -> Iterator[tuple[int, Trial]]:
        """Solve step by step, and yield each trial with the number of its step."""
        for last in self._first_trials():
            yield 0, self._marked_if_candidate(last, self._ranks(STEPS[0]))
        for step, deviations in enumerate(STEPS if last.points else (), 1):
            ranks = self._ranks(deviations)
            k = quantile_multipliers(self._rows, last.standing, ranks, last.multipliers / 2)
            for _ in range(3):
                trial = self._solve(self._level(ranks), self._task_with(k), nudged=True)
                yield (
                    step,
                    self._marked_if_candidate(trial, self._ranks(deviations - ALLOWED_MISS)),
                )
                if trial.outcome.condition not in _UNBOUNDED:
                    break
                k = (k + np.maximum(last.multipliers, k)) / 2
            last = trial if trial.points else last

    def violations(self, points: list[Measured], tables: list[Array]) -> Array:
        """Count, for each constraint, the samples of its table that violate it."""
        return count_violations([points[span] for _, span in self._constraints], tables)

    def _ranks(self, deviations: float) -> Array:
        """Return which training sample is to lie on each constraint's limit; 1 is the worst.

        A rank below 1 lies beyond the worst sample. The noise in a count grows as its square root,
        so the steps are evenly spaced in the root.
        """
        root = np.sqrt(self._allowed + 1.0)
        most = root * (1 - 0.5**deviations) if deviations > 0 else 0  # so that no rank reaches 0
        step = np.minimum(deviations / math.sqrt(2), most)
        return (root - step) ** 2

    def _level(self, ranks: Array) -> float:
        """Return the `level` of a trial that aims at these ranks."""
        return float((ranks / (self._allowed + 1)).min())

    def _task_with(self, k: Array) -> Task:
        return replace(self._task, method=ONE_DEVIATION, multipliers=k)

    def _first_trials(self) -> Iterator[Trial]:
        """Yield trials until one has a solution, at which quantiles can then be taken.

        The margins are widened after an unbounded solve, and narrowed after any other failure.
        """
        k = np.empty(len(self._rows))
        for (block, span), allowed in zip(self._constraints, self._allowed):
            k[span] = cantelli((allowed + 1) / (len(samples_in_use(block)) + 1) / 4 / len(k[span]))
        low, high, factor = 0.0, np.inf, 1.0
        for attempt in range(10):
            trial = self._solve(0.0, self._task_with(factor * k))
            yield trial
            if trial.points:
                return
            if trial.outcome.condition is Condition.unbounded:
                low = factor
            else:
                high = factor
            if high == np.inf:
                factor *= 4
            elif attempt < 8 or low > 0:
                factor = (low + high) / 2
            else:
                factor = 0.0  # the last attempt has no margin at all

    def _solve(self, level: float, task: Task, nudged: bool = False) -> Trial:
        """Solve, load any solution, and count its violations on the training samples.

        `nudged` says that the multipliers were nudged, so that less round-off is forgiven.
        """
        outcome = self._router.solve(self._model, task, advise=False)
        if outcome.values is None:
            return Trial(level, task, outcome, Standing([], []), np.zeros(0), np.zeros(0))
        outcome.load()
        self._task = replace(self._task, warmstart=True)  # a safer solution stays feasible
        standing = standing_of(outcome, outcome.rows, task.multipliers)
        chosen = set(map(id, chance_constraints(self._model, chosen_only=True)))
        in_force = np.array([id(block) in chosen for block, _ in self._constraints])
        counted = _with_tight_tolerances(self._rows, standing.points) if nudged else standing.points
        counts = self.violations(counted, samples_of(self._rows))
        return Trial(level, task, outcome, standing, in_force, counts * in_force)

    def _marked_if_candidate(self, trial: Trial, ranks: Array) -> Trial:
        """Mark the trial as a candidate, unless it is too bold or no cheaper than an earlier one.

        Testing such a solution could only end the path early.
        """
        if not trial.points or (trial.violations > ranks).any():
            return trial
        cost = trial.outcome.sense * (trial.outcome.objective or 0.0)
        if cost >= self._best_cost:
            return trial
        self._best_cost = cost
        return trial._replace(is_candidate=True)


class CountingPath(Path):
    """A path on which each candidate is the best that violates only so many training samples.

    On data with few distinct outcomes the best decisions are of that kind, and not of the form mean
    + k std.
    """

    def trials(self) -> Iterator[tuple[int, Trial]]:
        blocks, tried = [block for block, _ in self._constraints], []
        sizes = np.array([len(samples_in_use(block)) for block in blocks])
        for step, ranks in enumerate([np.ones(len(blocks)), *map(self._ranks, STEPS)]):
            counts = np.clip(np.round(ranks) - 1, 0, sizes - 1)
            if counts.tolist() not in tried:
                tried.append(counts.tolist())
                with alpha_replaced(blocks, ((counts + 0.5) / sizes).tolist()):
                    trial = self._solve(
                        self._level(ranks), replace(self._task, method=METHODS["saa"])
                    )
                yield step, self._marked_if_candidate(trial, counts)


def _with_tight_tolerances(rows: list[Row], points: list[Measured]) -> list[Measured]:
    """Tighten the tolerance of each row that has a real random term.

    The path can approach a value that many samples share from the unsafe side. Those samples then
    have to count as violations, and not as round-off.
    """
    return [
        Measured(*point[:3], point.tolerance / LEAST_SPREAD) if spread else point
        for point, spread in zip(points, spreads_of(rows, points).tolist())
    ]
