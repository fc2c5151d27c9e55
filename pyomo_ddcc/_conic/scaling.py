"""Scaling a cone program, so that the units of the model's data do not matter."""

import numpy as np
from scipy import sparse

from .._stats.labels import Array
from .program import Pattern, Program

_SWEEPS = 12
_BOUND_WEIGHT = 0.02  # a variable's bound is often a stand-in for infinity


class Scaling:
    """The scaled program has the variables x / columns, and its rows and cost multiplied."""

    def __init__(self, program: Program, rows: Array, columns: Array) -> None:
        pattern = program.pattern
        self.rows, self.columns = rows, columns
        costs = np.abs(pattern.split(program.flat)[2]) * columns
        quadratic = pattern.quadratic
        if quadratic is not None:
            quadratic = sparse.diags(columns) @ quadratic @ sparse.diags(columns)
            costs = np.maximum(costs, quadratic.diagonal())
        costs = costs[costs > 0]
        self.cost = 1 / max(np.exp(np.log(costs).mean()), costs.max() / 1e3) if len(costs) else 1.0
        self.quadratic = None if quadratic is None else quadratic * self.cost
        entries = rows[pattern.rows] * columns[pattern.columns]
        self.factors = np.concatenate([entries, rows, columns * self.cost])

    @classmethod
    def plain(cls, program: Program) -> "Scaling":
        return cls(program, np.ones(program.pattern.height), np.ones(program.pattern.width))

    @classmethod
    def balanced(cls, program: Program) -> "Scaling":
        """Brings the logarithms of the entries of [A b] near zero, after Curtis and Reid."""
        pattern = program.pattern
        a, b, _ = pattern.split(program.flat)
        rows = np.concatenate([pattern.rows, np.arange(pattern.height)])
        columns = np.concatenate([pattern.columns, np.full(pattern.height, pattern.width)])
        sizes = np.abs(np.concatenate([a, b]))
        used = sizes > 0
        blocks, columns, logs = pattern.blocks[rows[used]], columns[used], np.log2(sizes[used])
        height, width = pattern.height, pattern.width + 1
        lone = np.bincount(blocks, columns < pattern.width, height) <= 1
        weights = np.where(lone[blocks], _BOUND_WEIGHT, 1.0)
        row_weight = np.maximum(np.bincount(blocks, weights, height), 1e-300)
        column_weight = np.maximum(np.bincount(columns, weights, width), 1e-300)
        by_row, by_column = np.zeros(height), np.zeros(width)
        for _ in range(_SWEEPS):
            by_row = (
                -np.bincount(blocks, weights * (logs + by_column[columns]), height) / row_weight
            )
            by_column = (
                -np.bincount(columns, weights * (logs + by_row[blocks]), width) / column_weight
            )
        by_row, by_column = by_row + by_column[-1], by_column[:-1] - by_column[-1]
        return cls(program, 2 ** np.round(by_row[pattern.blocks]), 2 ** np.round(by_column))


def row_ceilings(pattern: Pattern, b: Array) -> Array:
    """For each row, the largest |b| in its cone, and at least 1."""
    largest = np.ones(pattern.height)
    np.maximum.at(largest, pattern.blocks, np.abs(b))
    return largest[pattern.blocks]
