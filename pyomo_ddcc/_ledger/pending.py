"""The decisions that wait for their draws, and the judging of each once its draw arrives."""

import math
from collections import deque
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.base.component import ComponentData

from .._components.advice import advise
from .._components.block import ChanceConstraintData, vector_of
from .._components.inventory import random_vectors
from .._components.measure import Measured, Standing
from .._components.random_vector import (
    RandomVector,
    all_samples_of,
    expectation_of,
    set_samples,
    vector_title,
    with_samples,
)
from .._components.requests import Row, by_constraint
from .._conic.program import NOISE
from .._errors import DDCCError, about, listing
from .._pyomo.components import is_on
from .._stats.regions import Region
from .._stats.store import Store
from .._tables.groups import NO_GROUP
from .._types import Array
from .draws import Draws, as_frame
from .draws_outside import OutsideByLimit, with_outside_draws

_NEGLIGIBLE = 1e-7  # a term's share of its inequality, below which it is a solver's round-off

Namer = Callable[[ComponentData], str]


def namer() -> Namer:
    """Return a function that gives a component's name, and remembers it.

    Pyomo works a name out anew each time, which would take longer than a small solve.
    """
    return partial(_name_in, ComponentMap())


def _name_in(known: ComponentMap, part: ComponentData) -> str:
    if part not in known:
        if len(known).bit_count() == 1:  # now and then, let go of the parts that were deleted
            for gone in [old for old in known if not is_on(old, part.model())]:
                del known[gone]
        known[part] = part.name
    return known[part]


class DecidedConstraint(NamedTuple):
    """One constraint as it was decided, with the names of the constraint and of its vector.

    `points` has each inequality as numbers at the solution. It is empty if the constraint was not
    in force, as in a disjunct that was not chosen.
    """

    name: str
    vector: str
    points: list[Measured]


class Decision(NamedTuple):
    """One solution that waits for its draw.

    `entries` has its constraints. `groups` and `within` hold what `expect` had said of the draw,
    under each vector's name.
    """

    entries: list[DecidedConstraint]
    groups: dict[str, Hashable | None]
    within: Mapping[str, Region] = {}


class PendingDecisions:
    """The queue of decisions that wait for their draws, oldest first.

    Old pickles lack `outside` and `observed`, so these have defaults on the class. They must
    therefore be replaced, and never changed in place.
    """

    #: The draws so far that left their limits.
    outside: OutsideByLimit = {}
    #: The names of the vectors that have been given draws.
    observed: frozenset[str] = frozenset()

    def __init__(self, vectors: list[RandomVector]) -> None:
        #: The vectors that chance constraints read, by name. Others may be given draws too.
        self.vectors = {vector.name: vector for vector in vectors}
        self.waiting: deque[Decision] = deque()

    def all_vectors(self) -> dict[str, RandomVector]:
        """Return every vector of the model by name, including those that no constraint reads."""
        on_model = random_vectors(next(iter(self.vectors.values())))
        return {vector.name: vector for vector in on_model} | self.vectors

    def add(self, entries: list[DecidedConstraint]) -> None:
        """Queue a decision with these constraints, and with what the vectors now expect."""
        expected = {name: expectation_of(vector) for name, vector in self.all_vectors().items()}
        groups = {name: own.group for name, own in expected.items()}
        within = {name: own.within for name, own in expected.items() if own.within is not None}
        self.waiting.append(Decision(entries, groups, within))

    def observe(self, draws: dict[str, Draws], caller: str) -> list[Array]:
        """Judge the oldest decisions by these draws, and add the draws to the vectors' samples.

        For each decision, return how far the draw passed each constraint's limit. That is 0 if the
        constraint held, and NaN if it reads an entry that is missing from the draw.
        """
        vectors = self.vectors if draws.keys() <= self.vectors.keys() else self.all_vectors()
        with about(caller):
            decisions = self._oldest(draws)
        stores, outside = {}, self.outside
        for name, own in draws.items():
            _advise_on_gaps(vectors[name], own.rows, caller)
            groups = [decision.groups.get(name) for decision in decisions]
            stores[name] = _store_with_draws(vectors[name], own, groups)
            boxes = [decision.within.get(name) for decision in decisions]
            outside = with_outside_draws(outside, name, own.rows, boxes, stores[name])
        excesses = []
        for row, decision in enumerate(decisions):
            found = (
                _excess(e, draws[e.vector].rows[row], stores[e.vector]) for e in decision.entries
            )
            excesses.append(np.fromiter(found, float))
        for _ in decisions:
            self.waiting.popleft()
        self.outside, self.observed = outside, self.observed.union(draws)
        for name, store in stores.items():
            set_samples(vectors[name], store)
        return excesses

    def _oldest(self, draws: dict[str, Draws]) -> list[Decision]:
        """Return the decisions that the draws belong to, or raise if the draws do not fit them."""
        count, *others = {len(own.rows) for own in draws.values()}
        if others:
            raise DDCCError(
                f"the tables of {listing(draws)} differ in length. Give each a row for each "
                "decision, with NaN where it has no draw."
            )
        if count > len(self.waiting):
            raise DDCCError(
                f"got {count} rows, but {len(self.waiting)} decisions wait for theirs. "
                "Give a row for each solve that found a solution, and add others with update()."
            )
        decisions = list(islice(self.waiting, count))
        for entry in (entry for decision in decisions for entry in decision.entries):
            if entry.vector not in draws:
                raise DDCCError(
                    f"the constraint '{entry.name}' reads '{entry.vector}', which has no draws. "
                    "Give a dict from each vector to its table."
                )
        return decisions


def _store_with_draws(vector: RandomVector, draws: Draws, groups: list[Hashable | None]) -> Store:
    """Return the vector's store with the draws that have no gap added, each in its group."""
    store, complete = all_samples_of(vector), np.flatnonzero(~np.isnan(draws.rows).any(axis=1))
    if not len(complete):
        return store
    labels = None
    if store.group_names is not None:
        own = (groups[row] for row in complete)
        labels = np.fromiter((NO_GROUP if g is None else g for g in own), dtype=object)
    rows = draws.rows[complete]
    table = rows if draws.times is None else as_frame(rows, draws.times[complete], store)
    return with_samples(vector, table, labels)


def _advise_on_gaps(vector: RandomVector, rows: Array, caller: str) -> None:
    gaps = np.isnan(rows)
    if (columns := gaps[~gaps.all(axis=1)].any(axis=0)).any():
        labels = all_samples_of(vector).labels
        advise(
            vector.model(),
            f"gaps: {vector.name}",
            f"{caller}: a draw of {vector_title(vector)} has a gap, in "
            f"{listing(labels[i] for i in np.flatnonzero(columns))}. Such a row counts as a "
            "violation of the constraints that read the gap, and adds no sample. Fill the gaps "
            "if they are frequent.",
        )


def _excess(entry: DecidedConstraint, draw: Array, store: Store) -> float:
    """Return how far the draw passes the constraint's limit: 0 if not, NaN if a gap hides it."""
    excess = 0.0
    for point in entry.points:
        beyond = float(draw[point.entries] @ point.g) + point.h
        if math.isnan(beyond):
            beyond = _value_despite_gaps(point, draw, store)
            if math.isnan(beyond):
                return math.nan
        if beyond > point.tolerance:
            excess = max(excess, beyond)
    return excess


def _value_despite_gaps(point: Measured, draw: Array, store: Store) -> float:
    """Return a'g + h if the draw's missing entries make no difference to it, and else NaN."""
    if point.h == -math.inf:
        return point.h
    own, mean = draw[point.entries], store.whole.mean[point.entries]
    gaps, size = np.isnan(own), np.abs(mean) + store.whole.std[point.entries]
    terms = np.abs(point.g) * np.where(size > 0, size, 1)
    if terms[gaps].sum() > _NEGLIGIBLE * terms.sum() + point.tolerance:
        return math.nan
    return float(np.where(gaps, mean, own) @ point.g) + point.h


def decided_constraints(
    rows: list[Row], standing: Standing, in_force: list[ChanceConstraintData], name_of: Namer
) -> list[DecidedConstraint]:
    """Record each constraint that has a random vector as it stands at the solution."""
    chosen, entries = set(map(id, in_force)), []
    spreads = {request: request.spread() for request in {row.request for row in rows}}
    for block, span in by_constraint(rows):
        if (vector := vector_of(block)) is not None:
            parts = zip(rows[span], standing.points[span], standing.levels[span])
            points = [
                _with_tight_tolerance(point, level, *spreads[row.request])
                for row, point, level in parts
            ]
            in_force_points = points if id(block) in chosen else []
            entries.append(DecidedConstraint(name_of(block), name_of(vector), in_force_points))
    return entries


def _with_tight_tolerance(point: Measured, level: float, mean: Array, std: Array) -> Measured:
    """Cut the tolerance down to the amount by which the solver missed its own limit.

    With a wider one, draws just beyond the limit would never be counted as violations.
    """
    size = np.abs(point.g)
    if size @ std <= 100 * point.tolerance or not np.isfinite(point.h):
        return point
    missed = min(max(level + point.h, 0.0), point.tolerance)
    return point._replace(
        tolerance=missed + NOISE * float(abs(point.h) + size @ (np.abs(mean) + std))
    )
