"""The trial solves of a pilot, which look for the direction that matters to each inequality."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.opt import TerminationCondition as Condition
from scipy.special import ndtri

from .._components.block import methods_replaced
from .._components.measure import Measured, Standing
from .._components.requests import Row, by_constraint
from .._errors import DDCCError
from .._pyomo.components import values_poked
from .._types import Array
from ..methods._base import Method, traits_of
from ..methods._deviations import OneDeviation, WidenedDeviation
from ..methods._pilot import Aim
from .multipliers import LEAST_SPREAD, quantile_multipliers, samples_in_use
from .outcome import Outcome, Task, standing_of

_PLAIN, _WIDENED = OneDeviation(), WidenedDeviation()
# Factors on the first margins, to try in turn if the first trial has no optimum.
_WIDER, _NARROWER = (3.0, 10.0), (0.5, 0.0)
# On a joint constraint's margins in the second trial, which mostly come out too narrow. A unit that
# the trial leaves idle gets no direction, and is then dear to call on.
_JOINT_CAUTION = 1.1
_TIME_SHARE = 0.25  # of what is left of a time limit, for each trial

#: Solves a model with the pilots that it has. The router passes it in.
Solve = Callable[[BlockData, Task], Outcome]


class Trials:
    """The pilot's solves. Make and use it while the vectors have only the pilot's samples.

    Constraints under `tuned`, and those whose own method needs more samples, are *steered*: each
    row is held to mean + k std. `risks` has the share of draws that each constraint may violate.
    """

    def __init__(
        self, model: BlockData, rows: list[Row], risks: Array, task: Task, solve: Solve
    ) -> None:
        self._model, self._solve = model, solve
        self._task = replace(task, method=None, warmstart=False, suffixes=frozenset())
        self._blocks, spans = map(list, zip(*by_constraint(rows)))
        self._methods = [_method_for(rows[span]) for span in spans]
        is_steered = np.array([isinstance(method, OneDeviation) for method in self._methods])
        sizes = [span.stop - span.start for span in spans]
        self._steered = np.flatnonzero(np.repeat(is_steered, sizes))
        self._rows, self._risks = [rows[i] for i in self._steered], risks[is_steered]
        self._k = np.repeat(np.where(is_steered, normal_k(risks, np.array(sizes)), 1.0), sizes)
        caution = np.where(np.array(sizes) > 1, _JOINT_CAUTION, 1.0)
        self._caution = np.repeat(caution, sizes)[self._steered]
        self._condition = Condition.unknown
        #: Why there is no solution; empty if there is one.
        self.failure = ""

    def aims(self) -> list[Aim]:
        """Return each row at the last solution, or nothing if there is none."""
        with methods_replaced(self._blocks, self._methods):
            if (first := self._first()) is None:
                return []
            steered = Standing(
                [first.points[i] for i in self._steered], [first.levels[i] for i in self._steered]
            )
            counts = [len(samples_in_use(block)) for block, _ in by_constraint(self._rows)]
            ranks = self._risks * (np.array(counts) + 1)
            k = quantile_multipliers(self._rows, steered, ranks, self._k[self._steered])
            last = self._trial(self._caution * k) or first
        self.failure = ""
        return list(map(aim_at, last.points, self._k.tolist()))

    def _first(self) -> Standing | None:
        """Solve with the normal distribution's k, or else with wider or narrower margins."""
        k = self._k[self._steered]
        found = self._trial(k)
        factors = {
            Condition.unbounded: _WIDER,
            Condition.infeasible: _NARROWER,
            Condition.infeasibleOrUnbounded: _NARROWER + _WIDER,
        }
        for factor in factors.get(self._condition, ()):
            found = found or self._trial(factor * k)
        return found

    def _trial(self, k: Array) -> Standing | None:
        """Solve with these multipliers on the steered rows, and return all rows at the solution."""
        self._k[self._steered] = k
        settings = self._task.settings
        if math.isfinite(settings.deadline):
            deadline = time.perf_counter() + _TIME_SHARE * settings.seconds_left
            settings = replace(settings, deadline=deadline)
        task = replace(self._task, settings=settings, multipliers=self._k.copy())
        try:
            outcome = self._solve(self._model, task)
            self._condition, self.failure = outcome.condition, outcome.message
            if outcome.values is None:
                return None
            with values_poked(outcome.variables, outcome.values):
                return standing_of(outcome, outcome.rows, task.multipliers)
        except DDCCError as error:  # if it is the model's fault, the last solve raises it again
            self._condition, self.failure = Condition.error, str(error)
            return None


def _method_for(rows: list[Row]) -> Method:
    """Return the method for one constraint in the pilot's solves."""
    if any(row.request.needs_pilot for row in rows):
        return _WIDENED
    method = rows[0].request.method
    try:
        for row in rows:
            row.request.fit()
    except DDCCError:
        return _PLAIN
    return _PLAIN if traits_of(method).has_pilot else method


def aim_at(point: Measured, k: float) -> Aim:
    """Return what a pilot keeps of a row at a solution, where its multiplier was k."""
    return Aim(point.g, point.h, k, LEAST_SPREAD * point.tolerance)


def normal_k(risk: Array | float, inequalities: Array | int) -> Array:
    """Return the normal distribution's k for each inequality of a constraint."""
    # Few of a joint constraint's many inequalities bind, and those often fail together.
    return np.maximum(-ndtri(risk / np.sqrt(inequalities)), 0.1)
