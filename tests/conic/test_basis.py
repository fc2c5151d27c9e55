"""`Basis` finds the rank that NumPy does, and solves with it."""

import numpy as np
import pytest
from scipy import sparse

from pyomo_ddcc._conic.basis import Basis


@pytest.mark.parametrize("seed", range(30))
def test_a_matrix_of_any_rank_and_units(seed):
    rng = np.random.default_rng(seed)
    height, inner, width = rng.integers(1, 25, 3)
    left, right = (
        rng.integers(-3, 4, shape) * (rng.random(shape) < 0.25)
        for shape in ((height, inner), (inner, width))
    )
    plain = (left @ right).astype(float)
    matrix = 10 ** rng.uniform(-3, 3, (height, 1)) * plain * 10 ** rng.uniform(-3, 3, width)
    basis = Basis(sparse.csr_matrix(matrix))
    assert basis.is_sound and len(basis.rows) == np.linalg.matrix_rank(plain)
    square = matrix[np.ix_(basis.rows, basis.columns)]
    x = rng.normal(size=(len(square), 2)) / np.abs(square).max(axis=0, initial=0)[:, None]
    assert basis.solve(square @ x) == pytest.approx(x, rel=1e-5)
    y = rng.normal(size=(len(square), 2)) / np.abs(square).max(axis=1, initial=0)[:, None]
    assert basis.solve_transposed(square.T @ y) == pytest.approx(y, rel=1e-5)
