"""Finding which unknowns a sparse system of equations determines, and solving for them."""

import highspy
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from .._types import Array
from .program import Matrix

# In the scaled matrix, a smaller pivot leaves too few digits of the solution.
_LEAST_PIVOT = 1e-11
_BASIC = highspy.HighsBasisStatus.kBasic


class Basis:
    """A largest square part of a matrix that is not singular, with its factorisation.

    Attributes:
        rows, columns: Those of the square part, in order.
        spare_rows: The other rows. Each is a combination of `rows`.
        free_columns: The other columns. Their unknowns can be chosen freely.
        square: The square part itself.
        is_sound: False if it is too nearly singular to solve with.
    """

    def __init__(self, matrix: Matrix) -> None:
        matrix = sparse.csr_matrix(matrix)
        by_row, by_column = _equilibrium(matrix)
        scaled = sparse.csr_matrix(sparse.diags(by_row) @ matrix @ sparse.diags(by_column))
        has_row, has_column = _independent(scaled.tocsc())
        self.rows, self.spare_rows = np.flatnonzero(has_row), np.flatnonzero(~has_row)
        self.columns, self.free_columns = np.flatnonzero(has_column), np.flatnonzero(~has_column)
        self.square = matrix[self.rows][:, self.columns]
        self._sizes = abs(self.square)
        self._by_row, self._by_column = by_row[self.rows, None], by_column[self.columns, None]
        self._factors = _factorised(scaled[self.rows][:, self.columns].tocsc())
        self.is_sound = self._factors is not None or not len(self.rows)

    def solve(self, right: Array) -> Array:
        """Solve ``square @ x = right`` for each column of `right`."""
        if self._factors is None:
            return np.zeros(right.shape)
        return self._by_column * self._factors.solve(self._by_row * right)

    def solve_transposed(self, right: Array) -> Array:
        """Solve ``square.T @ y = right`` for each column of `right`."""
        if self._factors is None:
            return np.zeros(right.shape)
        return self._by_row * self._factors.solve(self._by_column * right, "T")

    def magnification(self) -> float:
        """Estimate by what factor a solve magnifies errors, whatever the units."""
        if self._factors is None:
            return np.inf
        errors = np.random.default_rng(0).uniform(-1, 1, len(self.rows))
        return float(np.abs(self._factors.solve(errors)).max())

    def sensitivity(self, x: Array, right: Array, sizes: Array) -> Array:
        """Return how a solution x would move if every term changed by about its own size.

        Round-off moves it by a tiny multiple of that, whatever the units. So an entry of x that is
        far smaller than this is round-off. `sizes` has the size of the terms of `right`.
        """
        terms = self._sizes @ np.abs(x) + sizes + 1e13 * np.abs(right - self.square @ x)
        rng = np.random.default_rng(0)
        return self.solve(
            terms * (rng.uniform(0.5, 1, len(x)) * rng.choice([-1, 1], len(x)))[:, None]
        )


def _equilibrium(matrix: sparse.csr_matrix) -> tuple[Array, Array]:
    """Return a power of two for each row and column, which brings its largest entry near 1."""
    entries = matrix.tocoo()
    by_row, by_column = np.ones(matrix.shape[0]), np.ones(matrix.shape[1])
    for _ in range(8):
        sizes = np.abs(entries.data) * by_row[entries.row] * by_column[entries.col]
        for factors, places in ((by_row, entries.row), (by_column, entries.col)):
            largest = np.zeros(len(factors))
            np.maximum.at(largest, places, sizes)
            factors /= np.sqrt(np.where(largest > 0, largest, 1))
    return 2 ** np.round(np.log2(by_row)), 2 ** np.round(np.log2(by_column))


def _independent(matrix: sparse.csc_matrix) -> tuple[Array, Array]:
    """Return masks of the rows and columns of a largest part that is not singular.

    HiGHS is offered all columns as a basis, and repairs that with a rank-revealing factorisation.
    """
    height, width = matrix.shape
    if not matrix.count_nonzero():
        return np.zeros(height, dtype=bool), np.zeros(width, dtype=bool)
    highs, lp, basis = highspy.Highs(), highspy.HighsLp(), highspy.HighsBasis()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    lp.num_row_, lp.num_col_ = height, width
    lp.col_cost_ = np.zeros(width)
    lp.col_lower_, lp.col_upper_ = np.full(width, -np.inf), np.full(width, np.inf)
    lp.row_lower_ = lp.row_upper_ = np.zeros(height)
    own = lp.a_matrix_
    own.start_, own.index_, own.value_ = matrix.indptr, matrix.indices, matrix.data
    highs.passModel(lp)
    basis.col_status = [_BASIC] * width
    basis.row_status = [highspy.HighsBasisStatus.kLower] * height
    basis.alien = True
    highs.setBasis(basis)
    repaired = highs.getBasis()
    has_row = np.array([status != _BASIC for status in repaired.row_status])
    return has_row, np.array([status == _BASIC for status in repaired.col_status])


def _factorised(square: sparse.csc_matrix) -> SuperLU | None:
    """Return the LU factors, or None if the matrix is empty or nearly singular."""
    if not 0 < square.shape[0] == square.shape[1]:
        return None
    try:
        factors = splu(square)
    except RuntimeError:
        return None
    return factors if np.abs(factors.U.diagonal()).min() > _LEAST_PIVOT else None
