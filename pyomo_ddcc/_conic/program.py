"""The input of this package: a cone program, held as arrays."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from .._types import Array

Matrix: TypeAlias = sparse.csc_matrix | sparse.csr_matrix

#: A bound or limit of this size or more is infinite.
INFINITE = 1e20
#: The round-off in a sum of floats, as a share of the sum of its terms' absolute values.
NOISE = 2e-15


@dataclass(eq=False)
class Pattern:
    """A program's structure without its numbers: where A has entries, and each row's cone.

    The entries are listed by column. The rows that equal zero come first, then those at least zero,
    then the second-order cones. A cone's first row, its head, is at least the norm of its other
    rows, its tail. A block is one linear row, or all the rows of one second-order cone.
    """

    width: int
    rows: Array
    columns: Array
    zeros: int
    nonnegatives: int
    cone_sizes: list[int]

    @cached_property
    def linear(self) -> int:
        """The number of rows that are in no second-order cone."""
        return self.zeros + self.nonnegatives

    @cached_property
    def height(self) -> int:
        return self.linear + sum(self.cone_sizes)

    @cached_property
    def heads(self) -> Array:
        """The first row of each second-order cone."""
        return self.linear + np.cumsum([0, *self.cone_sizes], dtype=np.intp)[:-1]

    @cached_property
    def blocks(self) -> Array:
        """The number of each row's block."""
        cones = np.repeat(np.arange(len(self.cone_sizes)), self.cone_sizes).astype(np.intp)
        return np.concatenate([np.arange(self.linear), self.linear + cones])

    def by_row(self, entries: Array) -> Array:
        """Sum values, given for each entry of A, over each row."""
        return np.bincount(self.rows, entries, self.height)

    def by_column(self, entries: Array) -> Array:
        """Sum values, given for each entry of A, over each column."""
        return np.bincount(self.columns, entries, self.width)

    def by_block(self, rows: Array) -> Array:
        """Sum values, given for each row, over each block."""
        return np.bincount(self.blocks, rows, self.linear + len(self.cone_sizes))

    def tail_norms(self, rows: Array) -> Array:
        """For each cone, the norm of all its rows but the head."""
        squares = rows * rows
        squares[self.heads] = 0
        return np.sqrt(self.by_block(squares)[self.linear :])

    def depth(self, rows: Array) -> Array:
        """For each block, how far these values lie inside its cone; negative outside."""
        parts = (-np.abs(rows[: self.zeros]), rows[self.zeros : self.linear])
        return np.concatenate([*parts, rows[self.heads] - self.tail_norms(rows)])


@dataclass(eq=False, slots=True)
class Program:
    """Minimise x'Px/2 + q'x + constant, with b - Ax in the cones and x within its bounds.

    `a` holds A's entries in the pattern's order. P is `quadratic`: whole, symmetric and
    semidefinite. A bound may be infinite; nothing else may. Never change a program in place.
    """

    pattern: Pattern
    a: Array
    b: Array
    q: Array
    lower: Array
    upper: Array
    constant: float = 0.0
    quadratic: Matrix | None = None
    integers: Array = field(default_factory=lambda: np.zeros(0, dtype=np.intp))

    @classmethod
    def of(
        cls,
        matrix: Matrix,
        b: Array,
        q: Array,
        lower: Array,
        upper: Array,
        zeros: int = 0,
        cone_sizes: list[int] | None = None,
    ) -> "Program":
        """Build a program from the matrix A.

        Its first `zeros` rows are equalities, its last rows are the cones, and those between are
        inequalities.
        """
        entries, sizes = sparse.csc_matrix(matrix).sorted_indices().tocoo(), cone_sizes or []
        places = (entries.row.astype(np.intp), entries.col.astype(np.intp))
        pattern = Pattern(len(q), *places, zeros, len(b) - zeros - sum(sizes), sizes)
        return cls(pattern, entries.data, b, q, lower, upper)

    @property
    def is_linear(self) -> bool:
        return self.quadratic is None and not self.pattern.cone_sizes

    def matrix(self) -> sparse.csc_matrix:
        pattern = self.pattern
        starts = np.searchsorted(pattern.columns, np.arange(pattern.width + 1))
        return sparse.csc_matrix((self.a, pattern.rows, starts), (pattern.height, pattern.width))

    def slack(self, x: Array) -> tuple[Array, Array]:
        """Return b - Ax, and for each row the sum of its terms' absolute values."""
        pattern = self.pattern
        terms = self.a * x[pattern.columns]
        return self.b - pattern.by_row(terms), np.abs(self.b) + pattern.by_row(np.abs(terms))

    def gradient(self, x: Array) -> Array:
        return self.q if self.quadratic is None else self.q + self.quadratic @ x

    def objective(self, x: Array) -> float:
        slope = self.q if self.quadratic is None else self.gradient(x / 2)
        return float(slope @ x) + self.constant

    def rise(self, start: Array, end: Array) -> float:
        """The objective's change, without the round-off of subtracting its two values."""
        return float(self.gradient((start + end) / 2) @ (end - start))

    def clipped(self, x: Array) -> Array:
        """Return the nearest point to x that is within the bounds."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def about(self, center: Array) -> "Program":
        """The same program in the variables x - center."""
        slack, size = self.slack(center)
        slack[np.abs(slack) <= NOISE * size] = 0
        return replace(
            self,
            b=slack,
            q=self.gradient(center),
            lower=self.lower - center,
            upper=self.upper - center,
            constant=self.objective(center),
        )

    def part(self, rows: Array, columns: Array, by_rows: Matrix | None = None) -> "Program":
        """Return the program on some rows and columns, with all other variables at zero.

        `rows` must be sorted and hold whole blocks. A caller that takes many parts saves time by
        passing A in the row format as `by_rows`.
        """
        pattern = self.pattern
        zeros, linear = np.searchsorted(rows, [pattern.zeros, pattern.linear]).tolist()
        cones = np.unique(pattern.blocks[rows[linear:]], return_counts=True)[1].tolist()
        matrix = (self.matrix().tocsr() if by_rows is None else by_rows)[rows][:, columns]
        vectors = (self.b[rows], self.q[columns], self.lower[columns], self.upper[columns])
        quadratic = None if self.quadratic is None else self.quadratic[columns][:, columns]
        if quadratic is not None and not quadratic.count_nonzero():
            quadratic = None
        whole = Program.of(matrix, *vectors, zeros, cones)
        return replace(whole, constant=self.constant, quadratic=quadratic)
