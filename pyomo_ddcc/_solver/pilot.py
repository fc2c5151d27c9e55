"""The pilot of `tuned`: trial solves that find which direction matters to each inequality.

The guarantee rests on one thing here: nothing that a trial reads may come from the other samples,
or tell of the next draw. So every vector in use shows only the pilot's samples and no expected box,
and variables that are fixed as an earlier solve chose them are free again.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.opt import TerminationCondition as Condition
from scipy.special import ndtri

from .._components.advice import advise
from .._components.block import (
    ChanceConstraintData,
    is_rewritten,
    methods_replaced,
    pilots_replaced,
    set_pilot,
    vector_of,
    vectors_of,
)
from .._components.inventory import chance_constraints, in_use, random_vectors
from .._components.measure import Measured, Standing
from .._components.random_vector import (
    RandomVector,
    boxes_withdrawn,
    expectation_of,
    store_of,
    stores_replaced,
)
from .._components.requests import Request, Row, by_constraint, rows_of
from .._components.solution_record import fixed_as_solved
from .._errors import DDCCError, listing
from .._pyomo.components import held_fixed, values_poked
from .._stats.masks import masks_of
from .._stats.occasions import occasions_of
from .._stats.store import Store
from .._types import Array
from ..methods._base import Method, traits_of
from ..methods._deviations import OneDeviation, WidenedDeviation
from ..methods._guarantee import Clause, Proviso
from ..methods._pilot import Aim, PilotSamples
from ..methods._tuned import PILOT_EVERY, Tuned, risk_of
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


def run_pilot(model: BlockData, task: Task, solve: Solve) -> str:
    """Give a new pilot to each constraint that needs one. No value in the model changes.

    Returns why the pilot had no solution, or "" if it had one or was not needed.
    """
    blocks = [block for block in chance_constraints(model) if not is_rewritten(block)]
    with pilots_replaced(blocks, [None] * len(blocks)):
        rows = rows_of(blocks, task.method)
    if not any(row.request.needs_pilot for row in rows):
        return ""
    for request in {row.request: None for row in rows}:
        request.fit()  # what the samples cannot serve is refused before any solve
    risks = np.array([_risk(rows[span]) for _, span in by_constraint(rows)])
    vectors = _vectors_in_use(model, blocks)
    split, seen, provisos = _set_aside(vectors)
    with (
        stores_replaced(split, seen),
        boxes_withdrawn(vectors),
        held_fixed(fixed_as_solved(model), False),
    ):
        trials = _Trials(model, rows, risks, task, solve)
        aims = trials.aims()
    samples = {
        id(vector): PilotSamples(own, expectation_of(vector).group, provisos)
        for vector, own in zip(split, seen)
    }
    for (block, span), risk in zip(by_constraint(rows), risks.tolist()):
        if places := [i for i in range(span.start, span.stop) if rows[i].request.needs_pilot]:
            entries, own = (
                [rows[i].request.entries for i in places],
                [aims[i] for i in places if aims],
            )
            pilot = samples[id(vector_of(block))].pilot(risk, entries, own, trials.failure)
            set_pilot(block, pilot)
    return trials.failure


def aimed_at(rows: list[Row], points: list[Measured], store: Store) -> Request:
    """Return the request for a constraint's first random row, as if a pilot had found these points.

    That pilot has its share of `store`. It serves a plot, and carries no guarantee.
    """
    random = [(row.request, point) for row, point in zip(rows, points) if row.request.needs_pilot]
    alpha = rows[0].block.alpha
    aims = [_aim(point, float(_normal_k(alpha, len(random)))) for _, point in random]
    pilot = PilotSamples.share_of(store).pilot(alpha, [own.entries for own, _ in random], aims)
    return replace(random[0][0], pilot=pilot, place=0)


def advise_on_failure(model: BlockData, failure: str) -> None:
    """Warn that the margins are wide, because the pilot had no solution."""
    advise(
        model,
        "pilot",
        "Method 'tuned' found no solution in its pilot, the trial solves on a quarter of the "
        f"samples: {failure.rstrip('.')}. The guarantee holds, but the margins are wide in every "
        "direction, so the solution may cost far more than it need.",
    )


def _aim(point: Measured, k: float) -> Aim:
    return Aim(point.g, point.h, k, LEAST_SPREAD * point.tolerance)


def _normal_k(risk: Array | float, inequalities: Array | int) -> Array:
    """Return the normal distribution's k for each inequality of a constraint."""
    # Few of a joint constraint's many inequalities bind, and those often fail together.
    return np.maximum(-ndtri(risk / np.sqrt(inequalities)), 0.1)


def _risk(rows: list[Row]) -> float:
    """Return the share of the draws that a constraint's solution should violate."""
    block, _, request = next((row for row in rows if row.request.vector is not None), rows[0])
    if request.needs_pilot and isinstance(request.method, Tuned):
        return risk_of(request.method, block.alpha, request.store.seen)
    return block.alpha


def _vectors_in_use(model: BlockData, blocks: list[ChanceConstraintData]) -> list[RandomVector]:
    """List the constraints' vectors, and those whose mean or entries the model uses elsewhere."""
    constrained = vectors_of(blocks)
    others = [v for v in random_vectors(model) if not any(v is own for own in constrained)]
    return [*constrained, *in_use(model, others)]


def _set_aside(
    vectors: list[RandomVector],
) -> tuple[list[RandomVector], list[Store], tuple[Clause, ...]]:
    """Return the vectors that can be split, the pilot's samples of each, and any provisos."""
    stores = {id(vector): store_of(vector, or_all=True) for vector in vectors}
    kept = {key: store for key, store in stores.items() if not store.no_samples}
    occasions = occasions_of(list(kept.values()))
    masks = dict(zip(kept, masks_of(occasions, PILOT_EVERY)))
    parts = {key: kept[key].part(mask) for key, mask in masks.items() if mask.any()}
    provisos = []
    if unsplit := [vector.name for vector in vectors if id(vector) not in parts]:
        provisos.append(Clause(Proviso.UNSPLIT, (listing(unsplit),)))
    if occasions.is_by_position and len(kept) > 1:
        provisos.append(Clause(Proviso.ALIGNED))
    return [v for v in vectors if id(v) in parts], list(parts.values()), tuple(provisos)


class _Trials:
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
        self._k = np.repeat(np.where(is_steered, _normal_k(risks, np.array(sizes)), 1.0), sizes)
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
        return list(map(_aim, last.points, self._k.tolist()))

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
