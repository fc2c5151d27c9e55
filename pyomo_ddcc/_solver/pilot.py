"""The pilot of `tuned`: setting samples aside, solving on them, and shaping each constraint's set.

The guarantee rests on one thing here: nothing that a trial reads may come from the other samples,
or tell of the next draw. So each vector in use shows only the pilot's samples, and no expected box.
"""

from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np
from pyomo.core.base.block import BlockData

from .._components.advice import advise
from .._components.block import (
    ChanceConstraintData,
    is_rewritten,
    pilot_of,
    pilots_replaced,
    set_pilot,
    vector_of,
    vectors_of,
)
from .._components.inventory import chance_constraints, others_in_use
from .._components.measure import Measured
from .._components.random_vector import (
    RandomVector,
    boxes_withdrawn,
    expectation_of,
    store_of,
    stores_replaced,
)
from .._components.requests import Request, Row, by_constraint, rows_of
from .._components.solution_record import fixed_as_solved
from .._errors import listing
from .._pyomo.components import held_fixed
from .._stats.masks import masks_of
from .._stats.occasions import occasions_of
from .._stats.store import Store
from ..methods._guarantee import Clause, Doubt, Proviso
from ..methods._pilot import Pilot, PilotSamples
from ..methods._tuned import PILOT_EVERY, Tuned, risk_of
from .outcome import Task
from .pilot_trials import Solve, Trials, aim_at, normal_k

Pilots = dict[ChanceConstraintData, Pilot]
#: Among more constraints than this, those that are far from binding share one bound.
MANY_CONSTRAINTS = 1000


def new_pilots(model: BlockData, task: Task, solve: Solve) -> Pilots:
    """Run a pilot, and return its result for each constraint that needs one. Nothing changes.

    A variable that is fixed as an earlier solve chose it carries that solve's samples. If freeing
    such variables gives the earlier pilot again, nothing else was edited, and that pilot serves.
    Otherwise they have to stay fixed for the pilot to be of use, and the guarantee is in doubt.
    """
    blocks = [block for block in chance_constraints(model) if not is_rewritten(block)]
    with pilots_replaced(blocks, [None] * len(blocks)):
        rows = rows_of(blocks, task.method)
    piloted = {row.block for row in rows if row.request.needs_pilot}
    if not piloted:
        return {}
    for request in {row.request: None for row in rows}:
        request.fit()  # what the samples cannot serve is refused before any solve
    if not (fixed := fixed_as_solved(model)):
        return _run(model, rows, task, solve)
    if all(map(pilot_of, piloted)):
        with held_fixed(fixed, False):
            found = _run(model, rows, task, solve)
        if all(pilot.matches(pilot_of(block)) for block, pilot in found.items()):
            return found
    doubt = Clause(Doubt.FIXED_AS_SOLVED, (listing((variable.name for variable in fixed), 3),))
    return _run(model, rows, task, solve, doubt)


def _run(model: BlockData, rows: list[Row], task: Task, solve: Solve, *doubts: Clause) -> Pilots:
    constraints = list(by_constraint(rows))
    risks = np.array([_risk(rows[span]) for _, span in constraints])
    vectors = vectors_of([block for block, _ in constraints])
    vectors += others_in_use(model, vectors)
    split, seen, provisos = _set_aside(vectors)
    with stores_replaced(split, seen), boxes_withdrawn(vectors):
        trials = Trials(model, rows, risks, task, solve)
        aims = trials.aims()
    samples = {
        id(vector): PilotSamples(own, expectation_of(vector).group, provisos + doubts)
        for vector, own in zip(split, seen)
    }
    pilots = {}
    for (block, span), risk in zip(constraints, risks.tolist()):
        if places := [i for i in range(span.start, span.stop) if rows[i].request.needs_pilot]:
            entries = [rows[i].request.entries for i in places]
            own = [aims[i] for i in places] if aims else []
            shaper, shared = samples[id(vector_of(block))], None
            if len(constraints) > MANY_CONSTRAINTS and len(own) == 1:
                shared = shaper.ball_alone(risk, entries[0], own[0])
            pilots[block] = shared or shaper.pilot(risk, entries, own, trials.failure)
    return pilots


def pilots_in(rows: list[Row]) -> Pilots:
    """Return the pilots from which these rows have their bounds."""
    return {block: request.pilot for block, _, request in rows if request.pilot is not None}


def in_force(pilots: Pilots) -> AbstractContextManager[None]:
    """Give the constraints these pilots, within a `with` statement."""
    return pilots_replaced(list(pilots), pilots.values())


def keep(pilots: Pilots) -> None:
    """Leave the pilots on their constraints, for a report on a solution that has no record."""
    for block, pilot in pilots.items():
        set_pilot(block, pilot)


def advise_on_pilots(model: BlockData, pilots: Pilots) -> None:
    """Warn if the pilot had no solution, or may have learned of the other samples."""
    pilot = next(iter(pilots.values()), None)
    if pilot is None:
        return
    if pilot.failure:
        advise(
            model,
            "pilot",
            "Method 'tuned' found no solution in its pilot, the trial solves on a quarter of the "
            f"samples: {pilot.failure.rstrip('.')}. The guarantee holds, but the margins are wide "
            "in every direction, so the solution may cost far more than it need.",
        )
    for clause in pilot.aside.clauses:
        if clause.what is Doubt.FIXED_AS_SOLVED:
            advise(
                model,
                "fixed as solved",
                f"The guarantee of method 'tuned' is in doubt, because {clause}. That matters "
                "little for a few on/off choices, and much for coefficients that were fitted to "
                "the samples. The guarantee of 'auto' does not depend on it.",
            )


def aimed_at(rows: list[Row], points: list[Measured], store: Store) -> Request:
    """Return the request for a constraint's first random row, as if a pilot had found these points.

    That pilot has its share of `store`. It serves a plot, and carries no guarantee.
    """
    random = [(row.request, point) for row, point in zip(rows, points) if row.request.needs_pilot]
    alpha = rows[0].block.alpha
    aims = [aim_at(point, float(normal_k(alpha, len(random)))) for _, point in random]
    pilot = PilotSamples.share_of(store).pilot(alpha, [own.entries for own, _ in random], aims)
    return replace(random[0][0], pilot=pilot, place=0)


def _risk(rows: list[Row]) -> float:
    """Return the share of the draws that a constraint's solution should violate."""
    block, _, request = next((row for row in rows if row.request.vector is not None), rows[0])
    if request.needs_pilot and isinstance(request.method, Tuned):
        return risk_of(request.method, block.alpha, request.store.seen)
    return block.alpha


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
