"""Pairing each inequality with a request, which says what bound it needs.

Inequalities that need the same bound share a request, so that the method runs once for them all.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from pyomo.core.base.block import BlockData

from .._errors import DDCCError, about
from .._pyomo.expressions import Expression
from .._stats.store import Store
from .._types import Array
from ..methods._base import Method, traits_of
from ..methods._bound import RowBound
from ..methods._fit import Fit, Lines, Setting, fit
from ..methods._pilot import Pilot
from . import nodes
from .block import (
    ChanceConstraintData,
    alpha_source_of,
    current_alpha,
    epsilon_of,
    inequalities_of,
    method_of,
    pilot_of,
    title_of,
)
from .directions import ANY_DIRECTION, Directions, direction_of
from .inequality import Inequality
from .inventory import chance_constraints
from .nodes import kind_of, leaves
from .random_vector import RandomVector, expectation_of, store_of

_NO_BOUND = RowBound(np.zeros(0))
ONLY_SIMULATED = (
    "the model is nonlinear in what the errors move, so its margins come from simulation and have "
    "no formula. Use SolverFactory('ddcc').solve, calibrate, compare, report, evaluate or simulate."
)


@dataclass(eq=False)
class Request:
    """All that a method needs to know to give an inequality its bound, apart from the samples."""

    title: str  # of the first constraint that asked, for errors
    vector: RandomVector | None
    method: Method
    alpha: Expression  # a number, or an expression of parameters
    entries: tuple[int, ...]  # their positions in the vector
    pieces: int  # how many random inequalities the constraint has
    epsilon: float  # for a support that states none
    dimension: int  # what the method's proof counts; see Traits.dimension
    is_constant: bool = False  # whether the coefficients are constant
    scope: tuple[int, ...] = ()  # the entries of the whole constraint, for `auto` and `tuned`
    directions: Directions | None = None
    place: int = 0  # among the directions, or the pilot's inequalities
    pilot: Pilot | None = None
    is_numeric: bool = False  # whether its inequalities are
    is_curved: bool = False  # likewise

    @property
    def store(self) -> Store:
        """The samples of a request that has a vector."""
        assert self.vector is not None
        return store_of(self.vector)

    @property
    def is_scenario(self) -> bool:
        """Whether its guarantee is the scenario method's, which the rest of the model can void."""
        return traits_of(self.method).dimension == "decisions"

    @property
    def needs_pilot(self) -> bool:
        """Whether its bound rests on a pilot. Without one, the bound is safe but far too wide."""
        is_open = self.vector is not None and self.directions is None
        return is_open and traits_of(self.method).has_pilot

    @property
    def reads_samples(self) -> bool:
        """Whether its bound depends on the samples, if only through a learned support."""
        return traits_of(self.fit().method).reads_samples or self.store.policy.learns

    def fit(self, store: Store | None = None) -> Fit:
        """Apply the method to the vector's samples, or to `store` in their place."""
        if self.vector is None:
            return Fit(_NO_BOUND, 0.0, 0, 0.0, self.method)
        if self.is_curved:
            raise DDCCError(f"{self.title}: {ONLY_SIMULATED}")
        within = expectation_of(self.vector).within
        with about(self._title_with_vector):
            lines = None if self.directions is None else self.directions.lines()
            shared = (
                self.pieces,
                self.epsilon,
                self.dimension,
                self.scope,
                lines,
                within,
                self.pilot,
            )
            setting = Setting(current_alpha(self.alpha), *shared)
            own = (self.entries, self.place, self.is_constant)
            return fit(store or self.store, self.method, setting, *own)

    def _title_with_vector(self) -> str:
        assert self.vector is not None
        group = expectation_of(self.vector).group
        where = "" if group is None else f", in group {group!r}"
        return f"{self.title} on '{self.vector.name}'{where}"

    def deviations(self, g: Array) -> Array:
        """Return the standard deviation of a'g, for the coefficients in each row of g."""
        if self.vector is None:
            return np.zeros(len(g))
        return store_of(self.vector, or_all=True).whole.deviations(list(self.entries), g)

    def spread(self) -> tuple[Array, Array]:
        """Return the sample means and standard deviations of the entries."""
        if self.vector is None:
            return np.zeros(0), np.zeros(0)
        whole, entries = store_of(self.vector, or_all=True).whole, list(self.entries)
        return whole.mean[entries], whole.std[entries]


class Row(NamedTuple):
    """One inequality, with the chance constraint that it belongs to and its request."""

    block: ChanceConstraintData
    inequality: Inequality
    request: Request


def rows_of(
    blocks: list[ChanceConstraintData],
    method: Method | None = None,
    epsilon: float | None = None,
    follow_alpha: bool = False,
) -> list[Row]:
    """Return a row for each inequality of the blocks, in order.

    Args:
        blocks: The chance constraints.
        method: A method to use in place of each block's own.
        epsilon: An epsilon to use in place of each block's own.
        follow_alpha: Whether a request reads alpha's parameter anew each time. Only inequalities
            with the same parameter can then share one.
    """
    shared: dict[Hashable, Request] = {}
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
        directions = _directions(random) if traits.along_lines and random else None
        has_pilot = traits.has_pilot and directions is None
        pilot = _fitting_pilot(block, random) if has_pilot else None
        scope: tuple[int, ...] = ()
        if traits.chooses or has_pilot:
            scope = _entries_of_all(random)
        direction_key: Directions | Lines | None = directions
        if directions is not None and directions.is_steady:
            direction_key = directions.lines()
        place = 0
        for row in inequalities:
            dimension = len(row.entries)
            if traits.dimension == "decisions":
                decisions = decisions or _scenario_dimension(block.model(), method)
                dimension = decisions
            elif traits.dimension == "span":
                dimension = _span_of(row)
            settings = (row.entries, len(random), default, dimension, row.has_constant_g, scope)
            # Derived rows share their long tuples of entries, which would be slow to hash.
            own = (id(row.entries), id(scope), *settings[1:4]) if row.is_numeric else settings
            key = (id(row.vector), id(chosen), alpha_key, own, direction_key, place, pilot)
            if key not in shared:
                request = Request(title_of(block), row.vector, chosen, alpha, *settings)
                shared[key] = replace(
                    request,
                    directions=directions,
                    place=place,
                    pilot=pilot,
                    is_numeric=row.is_numeric,
                    is_curved=row.is_curved,
                )
            rows.append(Row(block, row, shared[key]))
            if (directions or pilot) is not None and row.vector is not None:
                place += 1
    return rows


def needs_binaries(blocks: list[ChanceConstraintData], method: Method | None) -> bool:
    """Tell whether any block needs a binary variable for each sample, as under `saa`.

    A single inequality with constant coefficients does not, since its limit is just a quantile.
    """
    for block in blocks:
        if traits_of(method or method_of(block)).by_binaries:
            random = [row for row in inequalities_of(block) if row.vector is not None]
            if len(random) > 1 or not all(row.has_constant_g for row in random):
                return True
    return False


def _directions(random: list[Inequality]) -> Directions | None:
    """Return the inequalities' directions, or None unless all have a known one."""
    if len(random) == 1 and random[0].is_numeric:
        return ANY_DIRECTION
    found = []
    for row in random:
        if (direction := direction_of(row)) is None:
            return None
        found.append(direction)
    return Directions(found)


def _entries_of_all(rows: list[Inequality]) -> tuple[int, ...]:
    if all(row.entries is rows[0].entries for row in rows):
        return rows[0].entries if rows else ()
    return tuple(sorted({entry for row in rows for entry in row.entries}))


def _fitting_pilot(block: ChanceConstraintData, random: list[Inequality]) -> Pilot | None:
    """Return the block's pilot, unless the inequalities have come to use other entries."""
    pilot = pilot_of(block)
    entries = None if pilot is None else [ball.entries for ball in pilot.balls]
    return pilot if entries == [row.entries for row in random] else None


def _span_of(row: Inequality) -> int:
    """Return an upper limit on the dimension of the space in which g can move.

    That space must be settled before the samples are seen. So a fixed variable counts as free,
    since its value may have been chosen from the samples.
    """
    variables, unrestricted = row.freedom()
    return len(row.entries) if unrestricted else min(len(row.entries), len(variables) + 1)


def _scenario_dimension(model: BlockData, method: Method | None) -> int:
    """Return the most samples that can decide the optimum, for the scenario guarantee.

    It is the dimension of the decisions, as far as the scenario constraints depend on them.
    """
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
    """Yield each block, with the slice of `rows` that belongs to it."""
    start = 0
    while start < len(rows):
        block = rows[start].block
        stop = start + len(inequalities_of(block))
        yield block, slice(start, stop)
        start = stop
