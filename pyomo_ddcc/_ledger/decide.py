"""Making one of the ledger's decisions: choose each constraint's margin, and then solve."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import BlockData
from pyomo.opt import TerminationCondition as Condition

from .._components.advice import advise
from .._components.block import ChanceConstraintData, method_of, methods_replaced, vector_of
from .._components.certificate import Room, rooms_of
from .._components.measure import Standing
from .._components.random_vector import all_samples_of, expectation_of, store_of, stores_replaced
from .._components.requests import Row, by_constraint, rows_of
from .._pyomo.components import values_poked
from .._solver.infeasibility import least_loosening
from .._solver.outcome import Outcome, Task, standing_of
from .._solver.plugin import explain
from .._solver.router import Router
from .._types import Array
from ..methods._guarantee import Clause, Note
from ..methods._ranks import samples_above
from .margins import RISKY, SAFE, SAFE_MULTIPLIER, attained_multiplier, multipliers


class Target(NamedTuple):
    """What the ledger asks of one constraint in the next decision.

    `level` is the probability of violation to aim for, or None to be safe. `directions` has each
    row's coefficients of the random entries at an earlier solution, if they depend on variables.
    """

    block: ChanceConstraintData
    level: float | None
    directions: list[Array] | None


class SolvedStep(NamedTuple):
    """The result of `decide`. Without a solution, only `outcome` is filled in.

    `standing` and `rooms` give each of the `rows` at the solution. For each constraint, `notes` has
    what `report` says of its margin, and `samples` the number of samples behind it.
    """

    outcome: Outcome
    rows: list[Row] = []
    standing: Standing = Standing([], [])
    rooms: list[Room] = []
    notes: list[list[Clause]] = []
    samples: list[int] = []


def decide(model: BlockData, targets: list[Target], router: Router, task: Task) -> SolvedStep:
    """Solve the model with the margins that the targets ask for, and load nothing.

    There has to be a target for each active chance constraint. If the model is infeasible, it is
    solved once more, with margins that are narrowed as little as possible.
    """
    small_groups = _small_groups(model, targets)
    blocks = [target.block for target in targets]
    with (
        # This puts the declared methods back even if Ctrl-C stops an inner clean-up halfway.
        methods_replaced(blocks, [method_of(block) for block in blocks]),
        stores_replaced(list(small_groups), [all_samples_of(vector) for vector in small_groups]),
    ):
        step = _StepSolver(model, targets, router, task)
        outcome = step.solve()
        if outcome.condition is Condition.infeasible and step.loosen():
            outcome = step.solve()
        if outcome.values is None:
            with methods_replaced(step.blocks, step.methods):
                explain(model, outcome, step.task)
            return SolvedStep(outcome)
        with values_poked(outcome.variables, outcome.values):
            standing = standing_of(outcome, step.rows, step.task.multipliers)
        rooms, vectors = rooms_of(step.rows, *standing), list(map(vector_of, step.blocks))
        samples = [0 if vector is None else store_of(vector).seen for vector in vectors]
    notes = [[note] for note in step.notes]
    for clauses, vector in zip(notes, vectors):
        if vector is not None and vector in small_groups:
            clauses.append(Clause(Note.ALL_SAMPLES, (small_groups[vector],)))
    return SolvedStep(outcome, step.rows, standing, rooms, notes, samples)


def _small_groups(model: BlockData, targets: list[Target]) -> ComponentMap:
    """Map each vector whose expected group has too few samples for its alpha to that group.

    The user is warned of each, since the decision then uses the samples of all groups.
    """
    small_groups, least_alpha = ComponentMap(), ComponentMap()
    for target in targets:
        vector = vector_of(target.block)
        if vector is not None and expectation_of(vector).group is not None:
            least_alpha[vector] = min(least_alpha.get(vector, 1.0), target.block.alpha)
    for vector, alpha in least_alpha.items():
        group = expectation_of(vector).group
        store = all_samples_of(vector).in_group(group)
        if store is None or samples_above(alpha, store.seen) < 0:
            small_groups[vector] = group
            advise(
                model,
                f"thin group: {vector.name}, {group!r}",
                f"Group {group!r} of '{vector.name}' has {store.seen if store else 0} samples, too "
                f"few for alpha={alpha:g}, so the ledger uses all samples until it has more.",
            )
    return small_groups


class _StepSolver:
    """Holds each constraint's method and multipliers for one decision, and solves with them."""

    def __init__(self, model: BlockData, targets: list[Target], router: Router, task: Task) -> None:
        self._model, self._targets, self._router, self.task = model, targets, router, task
        self.blocks = [target.block for target in targets]
        self.methods = [
            SAFE if target.level is None and _has_limits(target) else RISKY for target in targets
        ]
        self.notes = [
            _note(target, method is SAFE) for target, method in zip(targets, self.methods)
        ]
        self._read_rows()
        self._multipliers = [np.full(len(own), SAFE_MULTIPLIER) for own in self._rows_by_constraint]
        risky = [i for i, method in enumerate(self.methods) if method is RISKY]
        for i, k in self._multipliers_at(risky, [targets[i].level or 0.0 for i in risky]).items():
            self._multipliers[i] = k

    def _read_rows(self) -> None:
        with methods_replaced(self.blocks, self.methods):
            self.rows = rows_of(self.blocks)
        self._spans = [span for _, span in by_constraint(self.rows)]
        self._rows_by_constraint = [self.rows[span] for span in self._spans]

    def _multipliers_at(self, places: list[int], levels: list[float]) -> dict[int, Array]:
        """Return the rows' multipliers for the constraints at these places, at these risks."""
        by_vector: dict[int, list[tuple[int, float]]] = {}
        for i, level in zip(places, levels):
            if (vector := vector_of(self.blocks[i])) is not None:
                by_vector.setdefault(id(vector), []).append((i, level))
        found: dict[int, Array] = {}
        for members in by_vector.values():
            own = [i for i, _ in members]
            rows = [self._rows_by_constraint[i] for i in own]
            directions = [self._targets[i].directions for i in own]
            found.update(zip(own, multipliers(rows, directions, [level for _, level in members])))
        return found

    def solve(self) -> Outcome:
        self.task = replace(self.task, multipliers=np.concatenate(self._multipliers))
        with methods_replaced(self.blocks, self.methods):
            return self._router.solve(self._model, self.task, advise=False)

    def loosen(self) -> bool:
        """Give up as little margin as makes the model feasible. False if that cannot help."""
        with methods_replaced(self.blocks, self.methods):
            found = least_loosening(self._model, self.task)
        if found is None or not found.gaps.any():
            return False
        places = [i for i, span in enumerate(self._spans) if found.gaps[span].any()]
        widest = self._multipliers_at(places, [0.0] * len(places))
        for i in widest:
            self.methods[i], self.notes[i] = RISKY, Clause(Note.SAFEST_FEASIBLE)
        self._read_rows()
        for i, limits in widest.items():
            span = self._spans[i]
            own = zip(self.rows[span], found.points[span], found.gaps[span] > 0, limits)
            self._multipliers[i] = np.array([attained_multiplier(*each) for each in own])
        return True


def _has_limits(target: Target) -> bool:
    """Whether `within` or a support limits the draw, so that a worst case exists."""
    vector = vector_of(target.block)
    if vector is None:
        return False
    return expectation_of(vector).within is not None or store_of(vector).region is not None


def _note(target: Target, has_limits: bool) -> Clause:
    """Return what `report` says of the kind of margin that the constraint was given."""
    if target.level is not None:
        return Clause(Note.RISKY, (target.level,))
    return Clause(Note.SAFE if has_limits else Note.UNBOUNDED)
