"""A cone program: minimise x'Px/2 + q'x subject to b - Ax in a product of cones."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._stats.labels import Array


@dataclass(eq=False)
class Pattern:
    """All of a program but the values of A, b and q. A is by columns."""

    width: int
    rows: Array
    columns: Array
    zeros: int  # the rows that equal zero come first,
    nonnegatives: int  # then those at least zero, then the second-order cones
    cone_sizes: list[int]
    quadratic: Any = None  # P, whole and sparse

    @cached_property
    def linear(self) -> int:
        return self.zeros + self.nonnegatives

    @cached_property
    def height(self) -> int:
        return self.linear + sum(self.cone_sizes)

    @cached_property
    def blocks(self) -> Array:
        """For each row, a number that only the rows of one cone have in common."""
        cones = np.repeat(np.arange(len(self.cone_sizes)), self.cone_sizes).astype(np.intp)
        return np.concatenate([np.arange(self.linear), self.linear + cones])

    def split(self, flat: Array) -> tuple[Array, Array, Array]:
        """The values of A, b and q, from one array of all three."""
        cut = len(self.rows)
        return flat[:cut], flat[cut : cut + self.height], flat[cut + self.height :]

    def matrix(self, values: Array) -> Any:
        starts = np.searchsorted(self.columns, np.arange(self.width + 1))
        return sparse.csc_matrix((values, self.rows, starts), shape=(self.height, self.width))


class Program(NamedTuple):
    pattern: Pattern
    flat: Array

    @classmethod
    def of(cls, matrix: Any, b: Array, q: Array, *cones_and_quadratic: Any) -> "Program":
        entries = matrix.tocsc().sorted_indices().tocoo()
        pattern = Pattern(matrix.shape[1], entries.row, entries.col, *cones_and_quadratic)
        return cls(pattern, np.concatenate([entries.data, b, q]))

    def objective(self, x: Array) -> float:
        pattern = self.pattern
        curved = 0.0 if pattern.quadratic is None else x @ (pattern.quadratic @ x) / 2
        return float(pattern.split(self.flat)[2] @ x + curved)


class Answer(NamedTuple):
    condition: Any  # Pyomo's TerminationCondition
    message: str
    x: Array | None = None
    duals: Array | None = None  # for an infeasible program, the proof
    bound: float | None = None
