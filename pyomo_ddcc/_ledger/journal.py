"""Decisions that wait for their draws, and what the draws then show."""

from collections import deque
from collections.abc import Callable, Hashable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from pyomo.common.collections import ComponentMap
from pyomo.core.base.component import ComponentData

from .._analysis.common import by_constraint
from .._analysis.evaluate import samples_by_vector
from .._components.block import ChanceConstraintData, vector_of
from .._components.measure import Measured, Standing
from .._components.random_vector import (
    RandomVector,
    all_samples_of,
    expectation_of,
    set_samples,
    vector_title,
    with_samples,
)
from .._components.requests import Row
from .._conic.program import NOISE
from .._errors import DDCCError
from .._stats.groups import NO_GROUP
from .._stats.labels import Array
from .._stats.samples import Samples
from .._stats.store import Store
from .._stats.times import as_times

Namer = Callable[[ComponentData], str]


def namer() -> Namer:
    """Pyomo works a name out anew each time, which would take longer than a small solve."""
    return partial(_name_in, ComponentMap())


def _name_in(known: ComponentMap, part: ComponentData) -> str:
    if part not in known:
        known[part] = part.name
    return known[part]


class Entry(NamedTuple):
    """One constraint as it was decided. `points` is empty if it was not in force."""

    name: str
    vector: str
    points: list[Measured]


class Decision(NamedTuple):
    """`groups` is by the vector's name."""

    entries: list[Entry]
    groups: dict[str, Hashable | None]


class Journal:
    """The decisions not yet observed, oldest first."""

    def __init__(self, vectors: list[RandomVector]) -> None:
        self.vectors = {vector.name: vector for vector in vectors}
        self.waiting: deque[Decision] = deque()

    def write(self, entries: list[Entry]) -> None:
        groups = {name: expectation_of(vector).group for name, vector in self.vectors.items()}
        self.waiting.append(Decision(entries, groups))

    def observe(self, samples: object, caller: str) -> list[Array]:
        """For each decision observed, how far the draw passed each entry's limit.

        That is 0 if it held, and NaN if the draw is missing. An error changes nothing.
        """
        tables: dict[str, Array] = {}
        stores: list[tuple[RandomVector, Store]] = []
        for vector, given in samples_by_vector(list(self.vectors.values()), samples, caller):
            try:
                tables[vector.name], index = read_draws(vector, given)
                self._check_count(tables)
            except DDCCError as error:
                raise error.about(f"{caller}: {vector_title(vector)}") from None
            stores.append((vector, self._with_draws(vector, tables[vector.name], index)))
        excesses = []
        for row in range(min(map(len, tables.values()), default=0)):
            draws = {name: table[row] for name, table in tables.items()}
            missing = {name for name, draw in draws.items() if np.isnan(draw).any()}
            entries = self.waiting.popleft().entries
            found = (
                np.nan if e.points and e.vector in missing else _excess(e, draws[e.vector])
                for e in entries
            )
            excesses.append(np.fromiter(found, float))
        for vector, store in stores:
            set_samples(vector, store)
        return excesses

    def _check_count(self, tables: dict[str, Array]) -> None:
        counts = {len(table) for table in tables.values()}
        if len(counts) > 1:
            raise DDCCError(
                "the vectors' tables differ in length. Give each a row for each decision."
            )
        if max(counts) > len(self.waiting):
            raise DDCCError(
                f"got {max(counts)} rows, but {len(self.waiting)} decisions wait for theirs. "
                "Give a row for each solve that found a solution, and add others with update()."
            )

    def _with_draws(self, vector: RandomVector, table: Array, index: pd.Index | None) -> Store:
        store, complete = all_samples_of(vector), np.flatnonzero(~np.isnan(table).any(axis=1))
        if not len(complete):
            return store
        groups = None
        if store.group_names is not None:
            labels = (self.waiting[row].groups[vector.name] for row in complete)
            groups = np.fromiter((NO_GROUP if g is None else g for g in labels), dtype=object)
        rows = table[complete]
        return with_samples(
            vector, rows if index is None else framed(rows, index[complete], store), groups
        )


def framed(rows: Array, index: pd.Index | None, store: Store) -> pd.DataFrame:
    return pd.DataFrame(rows, index, pd.Index(store.labels, tupleize_cols=False))


def read_draws(vector: RandomVector, given: object) -> tuple[Array, pd.Index | None]:
    """The rows, with their gaps, in time order if they have times; and those times."""
    if given is None:
        raise DDCCError("no draws were given. Write a missing one as NaN.")
    given = [given] if np.isscalar(given) else given
    samples = Samples(given, all_samples_of(vector).labels, name=partial(vector_title, vector))
    table = np.array(samples.take(slice(None)), dtype=float)
    if np.isinf(table).any():
        raise DDCCError("a draw is infinite. Correct it, or write it as NaN if it is missing.")
    times = None if samples.index is None else as_times(samples.index)
    if times is None or times.is_monotonic_increasing:
        return table, times
    if times.hasnans:
        raise DDCCError("a row has no time (NaT), so it cannot be matched to its decision.")
    order = np.argsort(times, kind="stable")
    return table[order], times[order]


def _excess(entry: Entry, draw: Array) -> float:
    excess = 0.0
    for point in entry.points:
        if (beyond := float(draw[point.entries] @ point.g) + point.h) > point.tolerance:
            excess = max(excess, beyond)
    return excess


def entries_of(
    rows: list[Row], standing: Standing, in_force: list[ChanceConstraintData], name_of: Namer
) -> list[Entry]:
    """An entry for each constraint with a random vector."""
    chosen, entries = set(map(id, in_force)), []
    spreads = {request: request.spread() for request in {row.request for row in rows}}
    for block, span in by_constraint(rows):
        if (vector := vector_of(block)) is not None:
            parts = zip(rows[span], standing.points[span], standing.levels[span])
            points = [_exact(point, level, *spreads[row.request]) for row, point, level in parts]
            entries.append(Entry(name_of(block), name_of(vector), points * (id(block) in chosen)))
    return entries


def _exact(point: Measured, level: float, mean: Array, std: Array) -> Measured:
    """Forgive only what the solver missed its own limit by, or hostile draws could hide there."""
    size = np.abs(point.g)
    if size @ std <= 100 * point.tolerance or not np.isfinite(point.h):
        return point
    missed = min(max(level + point.h, 0.0), point.tolerance)
    return point._replace(
        tolerance=missed + NOISE * float(abs(point.h) + size @ (np.abs(mean) + std))
    )
