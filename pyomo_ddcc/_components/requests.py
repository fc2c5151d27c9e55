"""Which bound each inequality asks for. Inequalities that ask alike share one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from pyomo.core.base.block import BlockData

from .._errors import about
from .._pyomo.expressions import Expression
from .._stats.store import Store
from .._types import Array
from ..methods._base import Method, traits_of
from ..methods._bound import RowBound
from ..methods._fit import Fit, Setting, fit
from . import nodes
from .block import (
    ChanceConstraintData,
    alpha_source_of,
    current_alpha,
    epsilon_of,
    inequalities_of,
    method_of,
    title_of,
)
from .directions import Directions, direction_of
from .inequality import Inequality
from .nodes import kind_of, leaves
from .random_vector import RandomVector, expectation_of, store_of
from .walk import chance_constraints

_NO_BOUND = RowBound(np.zeros(0))


@dataclass(eq=False)
class Request:
    title: str  # of the first constraint that asked, for errors
    vector: RandomVector | None
    method: Method
    alpha: Expression  # a number, or an expression of parameters
    entries: tuple[int, ...]
    pieces: int
    epsilon: float
    dimension: int
    is_constant: bool = False  # whether the coefficients are
    scope: tuple[int, ...] = ()
    directions: Directions | None = None
    place: int = 0  # among the directions

    @property
    def store(self) -> Store:
        """The samples of a request that has a vector."""
        assert self.vector is not None
        return store_of(self.vector)

    @property
    def is_scenario(self) -> bool:
        """Whether its guarantee rests on the scenario bound, which the whole model can spoil."""
        return traits_of(self.method).dimension == "decisions"

    @property
    def reads_samples(self) -> bool:
        return traits_of(self.fit().method).reads_samples or self.store.policy.learns

    def fit(self, store: Store | None = None) -> Fit:
        """On the vector's data, or on `store` in their place."""
        if self.vector is None:
            return Fit(_NO_BOUND, 0.0, 0, 0.0, self.method)
        within = expectation_of(self.vector).within
        with about(self._title_with_vector):
            lines = None if self.directions is None else self.directions.lines()
            shared = (self.pieces, self.epsilon, self.dimension, self.scope, lines, within)
            setting = Setting(current_alpha(self.alpha), *shared)
            own = (self.entries, self.place, self.is_constant)
            return fit(store or self.store, self.method, setting, *own)

    def _title_with_vector(self) -> str:
        assert self.vector is not None
        group = expectation_of(self.vector).group
        where = "" if group is None else f", in group {group!r}"
        return f"{self.title} on '{self.vector.name}'{where}"

    def deviations(self, g: Array) -> Array:
        """The standard deviation of the random term, for the coefficients in each row of g."""
        if self.vector is None:
            return np.zeros(len(g))
        return store_of(self.vector, or_all=True).whole.deviations(list(self.entries), g)

    def spread(self) -> tuple[Array, Array]:
        """The sample means and standard deviations of the entries."""
        if self.vector is None:
            return np.zeros(0), np.zeros(0)
        whole, entries = store_of(self.vector, or_all=True).whole, list(self.entries)
        return whole.mean[entries], whole.std[entries]


class Row(NamedTuple):
    block: ChanceConstraintData
    inequality: Inequality
    request: Request


def rows_of(
    blocks: list[ChanceConstraintData],
    method: Method | None = None,
    epsilon: float | None = None,
    follow_alpha: bool = False,
) -> list[Row]:
    """A row for each inequality. `method` and `epsilon` replace the blocks' own.

    With `follow_alpha` a request reads its parameter anew each time, so only those with the
    same parameter can share.
    """
    shared: dict[object, Request] = {}
    rows, decisions = [], 0
    for block in blocks:
        inequalities = inequalities_of(block)
        chosen = method or method_of(block)
        traits = traits_of(chosen)
        alpha = alpha_key = block.alpha
        if follow_alpha and kind_of(source := alpha_source_of(block)) != nodes.NUMBER:
            alpha, alpha_key = source, id(source)
        random = [row for row in inequalities if row.vector is not None]
        default = epsilon_of(block) if epsilon is None else epsilon
        scope = tuple(sorted({e for row in random for e in row.entries})) if traits.chooses else ()
        directions = _directions(random) if traits.along_lines and random else None
        aim: object = directions
        if directions is not None and directions.is_steady:
            aim = directions.lines()
        place = 0
        for row in inequalities:
            dimension = len(row.entries)
            if traits.dimension == "decisions":
                dimension = decisions = decisions or _deciding(block.model(), method)
            elif traits.dimension == "span":
                dimension = span_of(row)
            settings = (row.entries, len(random), default, dimension, row.has_constant_g, scope)
            key = (id(row.vector), id(chosen), alpha_key, settings, aim, place)
            if key not in shared:
                request = Request(title_of(block), row.vector, chosen, alpha, *settings)
                shared[key] = replace(request, directions=directions, place=place)
            rows.append(Row(block, row, shared[key]))
            place += directions is not None and row.vector is not None
    return rows


def needs_binaries(blocks: list[ChanceConstraintData], method: Method | None) -> bool:
    """Whether some of them count samples. One row with constant coefficients is just a quantile."""
    for block in blocks:
        if traits_of(method or method_of(block)).by_binaries:
            random = [row for row in inequalities_of(block) if row.vector is not None]
            if len(random) > 1 or not all(row.has_constant_g for row in random):
                return True
    return False


def _directions(random: list[Inequality]) -> Directions | None:
    found = []
    for row in random:
        if (direction := direction_of(row)) is None:
            return None
        found.append(direction)
    return Directions(found)


def span_of(row: Inequality) -> int:
    """At least the dimension of a space, fixed before the samples came, that holds every g.

    A fixed variable counts as free, since its value may have been chosen from the samples.
    """
    variables, unrestricted = row.freedom()
    return len(row.entries) if unrestricted else min(len(row.entries), len(variables) + 1)


def _deciding(model: BlockData, method: Method | None) -> int:
    """How many samples can decide the optimum: the dimension that rows with one a sample see."""
    variables: set[int] = set()
    rank = 0
    for block in chance_constraints(model, chosen_only=False):
        if traits_of(method or method_of(block)).dimension == "decisions":
            for row in inequalities_of(block):
                in_g, unrestricted = row.freedom()
                rank += 1 + (len(row.entries) if unrestricted else min(len(row.entries), len(in_g)))
                variables |= in_g | {id(v) for v in leaves(row.h) if kind_of(v) == nodes.VARIABLE}
    return max(min(rank, len(variables)), 1)


def by_constraint(rows: list[Row]) -> Iterator[tuple[ChanceConstraintData, slice]]:
    """Each block, with the span of its rows."""
    start = 0
    while start < len(rows):
        block = rows[start].block
        yield block, slice(start, start := start + len(inequalities_of(block)))
