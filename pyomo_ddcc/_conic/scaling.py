"""Choosing units for a program's variables, rows and objective.

A scaling is only a guess at what suits a back end, so each answer is checked unscaled.
"""

import numpy as np
from scipy import sparse

from .._types import Array
from .program import Program
from .result import Claim

# How often `balanced` fits the rows' factors and the columns' in turn.
_SWEEPS = 12
# How little a bound counts in that fit, since it is often a stand-in for infinity.
_BOUND_WEIGHT = 0.01
# A row whose scaled right-hand side is larger than this is scaled down to it.
_FAR = 1e3


class Scaling:
    """New units for a program.

    The scaled program has the variables x / columns. Its rows are multiplied by `rows`, and its
    objective by `cost`. All factors are powers of two, so scaling adds no round-off.
    """

    is_plain = False

    def __init__(self, program: Program, rows: Array, columns: Array) -> None:
        pattern = program.pattern
        self.rows, self.columns = _power_of_two(rows), _power_of_two(columns)
        costs = cost_sizes(program, self.columns)
        costs = costs[costs > 0]
        typical = max(np.exp(np.log(costs).mean()), costs.max() / 1e3) if len(costs) else 1.0
        self.cost = float(_power_of_two(1 / typical))
        self._entries = self.rows[pattern.rows] * self.columns[pattern.columns]

    @classmethod
    def plain(cls, program: Program) -> "Scaling":
        """Return the scaling that changes nothing."""
        scaling = cls.__new__(cls)
        scaling.rows, scaling.columns = np.ones(program.pattern.height), np.ones(len(program.q))
        scaling.cost, scaling.is_plain = 1.0, True
        return scaling

    @classmethod
    def balanced(cls, program: Program) -> "Scaling":
        """Return the scaling that brings the entries of [A b] near 1, after Curtis and Reid.

        It is a weighted least-squares fit to the entries' logarithms. Every third sweep, entries
        that are still far from 1, such as round-off and very loose limits, lose weight. Integers
        keep their size, so their entries count as part of b.
        """
        pattern = program.pattern
        height, width = pattern.height, pattern.width
        with_limit = np.flatnonzero(program.b)
        real = _beyond_round_off(program) & _shape_their_cone(program)
        blocks = pattern.blocks[np.concatenate([pattern.rows[real], with_limit])]
        columns = np.concatenate([pattern.columns[real], np.full(len(with_limit), width)])
        logs = np.log2(np.abs(np.concatenate([program.a[real], program.b[with_limit]])))
        # A bound is a row of its own, and a row with one variable counts as little.
        ends = np.abs(np.concatenate([program.lower, program.upper]))
        bounded = np.flatnonzero((ends > 0) & (ends < np.inf))
        own_rows = height + np.arange(len(bounded))
        blocks = np.concatenate([blocks, own_rows, own_rows])
        columns = np.concatenate([columns, bounded % width, np.full(len(bounded), width)])
        logs = np.concatenate([logs, np.zeros(len(bounded)), np.log2(ends[bounded])])
        columns[np.isin(columns, program.integers)] = width
        count = height + len(bounded)
        lone = np.bincount(blocks, columns < width, count) <= 1
        weights = trust = np.where(lone[blocks], 2 * _BOUND_WEIGHT, 1.0)
        by_row, by_column = np.zeros(count), np.zeros(width + 1)
        for sweep in range(_SWEEPS):
            if sweep and sweep % 3 == 0:
                weights = trust / (1 + ((logs + by_row[blocks] + by_column[columns]) / 6) ** 4)
            if sweep % 3 == 0:
                row_weight = np.maximum(np.bincount(blocks, weights, count), 1e-300)
                column_weight = np.maximum(np.bincount(columns, weights, width + 1), 1e-300)
            by_row = -np.bincount(blocks, weights * (logs + by_column[columns]), count) / row_weight
            total = np.bincount(columns, weights * (logs + by_row[blocks]), width + 1)
            by_column = -total / column_weight
        rows = 2 ** (by_row[pattern.blocks] + by_column[-1])
        rows = rows / np.maximum(_block_max(program, np.abs(program.b) * rows) / _FAR, 1)
        sizes = 2 ** (by_column[:-1] - by_column[-1])
        sizes[program.integers] = 1
        return cls(program, rows, sizes)

    @classmethod
    def by_columns(cls, program: Program, columns: Array) -> "Scaling":
        """Return the scaling for variables of these sizes, with each block's largest term at 1."""
        pattern = program.pattern
        largest = np.abs(program.b)
        np.maximum.at(largest, pattern.rows, np.abs(program.a) * columns[pattern.columns])
        largest = _block_max(program, largest)
        return cls(program, 1 / np.where(largest > 0, largest, 1), columns)

    @classmethod
    def for_search(cls, program: Program, columns: Array) -> "Scaling":
        """Return a scaling for the integer search, for variables of these sizes.

        Each block's largest continuous term becomes 1, so that a big-M does not push the other
        terms below HiGHS's tolerances.
        """
        pattern = program.pattern
        terms = np.abs(program.a) * columns[pattern.columns]
        is_integer = np.isin(pattern.columns, program.integers)
        continuous, whole = np.zeros((2, pattern.height))
        np.maximum.at(continuous, pattern.rows, terms * ~is_integer)
        np.maximum.at(whole, pattern.rows, terms)
        # Of a row's integer terms, the smallest shows what matters in it.
        least = np.full(pattern.height, np.inf)
        np.minimum.at(
            least, pattern.rows, np.where(is_integer & _beyond_round_off(program), terms, np.inf)
        )
        continuous, whole = _block_max(program, continuous), _block_max(program, whole)
        least = -_block_max(program, -least)
        unit = np.maximum(np.where(continuous > 1e-13 * whole, continuous, least), 1e-9 * whole)
        limits = _block_max(program, np.abs(program.b))
        return cls(program, 1 / np.where(whole > 0, unit, np.where(limits > 0, limits, 1)), columns)

    def apply(self, program: Program) -> Program:
        """Return the scaled program. It may be a later one of the same pattern."""
        if self.is_plain:
            return program
        columns, quadratic = self.columns, program.quadratic
        if quadratic is not None:
            quadratic = sparse.diags(columns * self.cost) @ quadratic @ sparse.diags(columns)
        return Program(
            program.pattern,
            program.a * self._entries,
            program.b * self.rows,
            program.q * columns * self.cost,
            program.lower / columns,
            program.upper / columns,
            program.constant * self.cost,
            quadratic,
            program.integers,
        )

    def undo(self, claim: Claim) -> Claim:
        """Return a claim on the scaled program in the program's own units."""
        if self.is_plain:
            return claim
        x = None if claim.x is None else claim.x * self.columns
        duals = None if claim.duals is None else claim.duals * self.rows / self.cost
        return Claim(claim.status, x, duals, claim.bound / self.cost)

    def with_cost(self, cost: float) -> "Scaling":
        """Set the objective's factor in place, and return this scaling."""
        self.cost = float(_power_of_two(cost))
        return self


def cost_sizes(program: Program, columns: Array) -> Array:
    """What a step of the given size in each variable may cost."""
    costs = np.abs(program.q) * columns
    if program.quadratic is None:
        return costs
    return np.maximum(costs, program.quadratic.diagonal() * columns**2)


def typical_cost(program: Program, columns: Array) -> float:
    """Return the lower median of `cost_sizes`, which neither a penalty nor round-off moves."""
    costs = cost_sizes(program, columns)
    costs = np.sort(costs[costs > 1e-14 * costs.max(initial=0)])
    return float(costs[(len(costs) - 1) // 2]) if len(costs) else 1.0


def steps_costing(program: Program, budget: float) -> Array:
    """Return the step in each variable that costs about `budget`; infinite if it has no cost."""
    with np.errstate(divide="ignore"):
        steps = budget / np.abs(program.q)
        if program.quadratic is not None:
            steps = np.minimum(steps, np.sqrt(budget / np.abs(program.quadratic.diagonal())))
    return steps


def has_extreme_big_m(program: Program, columns: Array) -> bool:
    """Whether some row's integers outweigh its other terms beyond what HiGHS can tell apart."""
    pattern, sizes = program.pattern, np.abs(program.a)
    is_open = (program.lower < program.upper)[pattern.columns]
    is_integer = np.isin(pattern.columns, program.integers)
    whole = pattern.by_row(sizes * (is_integer & is_open))
    rests = (
        pattern.by_row(terms * ~is_integer) for terms in (sizes, sizes * columns[pattern.columns])
    )
    return any(((rest > 0) & (whole > 1e11 * rest)).any() for rest in rests)


def is_well_scaled(program: Program) -> bool:
    """Whether the program's numbers are in the range that solvers' tolerances are made for."""
    ends = np.concatenate([program.lower, program.upper])
    for values in (
        program.a[_beyond_round_off(program)],
        program.b,
        program.q,
        ends[np.isfinite(ends)],
    ):
        sizes = np.abs(values[values != 0])
        if len(sizes) and not 1e-4 <= sizes.min() <= sizes.max() <= 1e7:
            return False
    return True


def _beyond_round_off(program: Program) -> Array:
    """Which entries are more than round-off beside the others of their row."""
    sizes, pattern = np.abs(program.a), program.pattern
    return sizes > 1e-14 * pattern.by_row(sizes)[pattern.rows]


def _shape_their_cone(program: Program) -> Array:
    """Which entries are not dwarfed by another of their column in the same cone.

    The others are a cone's thin directions, which say nothing of the variable's size.
    """
    sizes, pattern = np.abs(program.a), program.pattern
    if not (pattern.cone_sizes and len(sizes)):
        return np.ones(len(sizes), dtype=bool)
    pairs = pattern.columns * pattern.height + pattern.blocks[pattern.rows]
    is_first = np.append(True, pairs[1:] != pairs[:-1])
    largest = np.maximum.reduceat(sizes, np.flatnonzero(is_first))
    return sizes >= 1e-2 * largest[np.cumsum(is_first) - 1]


def _block_max(program: Program, rows: Array) -> Array:
    """For each row, the largest of these values in its block."""
    pattern = program.pattern
    if not pattern.cone_sizes:
        return rows
    cones = np.maximum.reduceat(rows, pattern.heads)
    return np.concatenate([rows[: pattern.linear], cones])[pattern.blocks]


def _power_of_two(sizes: Array | float) -> Array:
    return 2 ** np.round(np.log2(sizes))
