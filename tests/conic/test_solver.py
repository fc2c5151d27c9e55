"""The solver of cone programs, on matrices alone."""

import ast
import itertools
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from pyomo_ddcc import _conic
from pyomo_ddcc._conic import clarabel_backend, highs_backend
from pyomo_ddcc._conic.proof import check_of
from pyomo_ddcc._conic.result import Claim, Status
from tests.models.programs import INF, disc, program, solve


def test_it_imports_no_pyomo():
    for source in Path(_conic.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(source.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert not node.module or not node.module.startswith("pyomo"), source
                assert node.level < 2 or node.module.startswith(("_errors", "_types", "_stats")), (
                    source
                )


@pytest.mark.parametrize("seed", range(12))
def test_random_programs_in_wild_units_agree_with_cvxpy(seed):
    rng = np.random.default_rng(seed)
    a, q, root = rng.normal(size=(8, 4)), rng.normal(size=4), rng.normal(size=(seed % 3, 4))
    b = a @ rng.uniform(-1, 1, 4) + [0, 1, 1, 1, 3, 0.5, 0.5, 0.5]
    x = cp.Variable(4)
    s = b - a @ x
    limits = [s[0] == 0, s[1:4] >= 0, cp.norm2(s[5:]) <= s[4], cp.abs(x) <= 2]
    curved = cp.sum_squares(root @ x) / 2 if len(root) else 0
    optimum = cp.Problem(cp.Minimize(q @ x + curved + 7), limits).solve(cp.CLARABEL)
    columns, rows = 10 ** rng.uniform(-6, 6, 4), 10 ** rng.uniform(-6, 6, 8)
    rows[4:] = rows[4]
    quadratic = sparse.csc_matrix((root * columns).T @ (root * columns)) if len(root) else None
    scaled = (rows[:, None] * a * columns, rows * b, q * columns, -2 / columns, 2 / columns)
    given = program(*scaled, 1, [4], constant=7.0, quadratic=quadratic)
    result = solve(given)
    assert result.status is Status.OPTIMAL
    assert given.objective(result.x) == pytest.approx(optimum, rel=2e-6)
    assert optimum - 1e-4 <= result.bound <= optimum + 1e-6


@pytest.mark.parametrize(
    "claim",
    [
        Claim(Status.OPTIMAL, np.zeros(2), np.array([1.0, 0, 0])),
        Claim(Status.OPTIMAL, np.full(2, 50.0), np.zeros(3)),
        Claim(Status.INFEASIBLE),
        Claim(Status.UNBOUNDED),
    ],
)
@pytest.mark.parametrize("lies", [1, 1000])
def test_a_back_ends_word_counts_for_nothing(claim, lies, monkeypatch):
    honest, calls = clarabel_backend.Clarabel.run, itertools.count()

    def run(self):
        truth = honest(self)
        fits = truth.x is not None and truth.x.shape == (2,)
        return claim if fits and next(calls) < lies else truth

    monkeypatch.setattr(clarabel_backend.Clarabel, "run", run)
    result = solve(disc())
    if lies == 1:
        assert result.status is Status.OPTIMAL
        assert result.x == pytest.approx(np.sqrt(0.5), abs=1e-5)
    else:
        assert result.status in (Status.FEASIBLE, Status.FAILED) and result.bound == -INF
        assert result.x is None or np.linalg.norm(result.x) <= 1


def test_clarabel_takes_over_where_highs_fails(monkeypatch):
    monkeypatch.setattr(highs_backend.Highs, "run", lambda *_: Claim(Status.FAILED))
    result = solve(program([[1, 2]], [4], [-1, -1], 0, 3))
    assert (result.status, result.solver) == (Status.OPTIMAL, "Clarabel")
    assert result.x == pytest.approx([3, 0.5], abs=1e-6)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize(
    "given, status",
    [
        (lambda s: disc(lower=np.array([1.001, -INF])), Status.INFEASIBLE),
        (lambda s: program([[s, s], [-1, -1]], [s, -1.001], [1, 0]), Status.INFEASIBLE),
        (lambda s: program([[-s, 0], [0, -1]], [0, 0], [-s, 0], cones=[2]), Status.UNBOUNDED),
        (lambda s: program([[1, -s]], [1], [-1, 0]), Status.UNBOUNDED),
        (lambda s: program([[1, -s]], [1], [-1, 0], upper=[INF, 1e12]), Status.OPTIMAL),
        (lambda s: program([[0, s], [0, -s]], [0, -s], [-1, 0]), Status.INFEASIBLE),
    ],
)
def test_infeasible_and_unbounded(given, status, scale):
    assert solve(given(scale)).status is status


@pytest.mark.parametrize("big", [1e3, 1e7, 1e10])
def test_a_big_m_does_not_leak(big):
    """Each unit of x earns 1, up to 4, but opening costs 5 or 3."""
    a = [[1, 0, -big, 0], [0, 1, 0, -big], [1, 1, 0, 0]]
    given = program(a, [0, 0, 4], [-1, -1, 5, 3], 0, [INF, INF, 1, 1], integers=np.array([2, 3]))
    result = solve(given)
    assert result.status is Status.OPTIMAL and result.x == pytest.approx([0, 4, 0, 1])
    assert -1.001 <= result.bound <= -1
    assert check_of(given)(np.array([1e-3, 0, 0, 0])) is not None


def test_a_big_m_that_is_off_widens_no_tolerance():
    given = program([[1, 1e9]], [1e9 + 5], [-1, 0], 0, [INF, 1], integers=np.array([1]))
    assert check_of(given)(np.array([5.0, 1])) is None
    assert check_of(given)(np.array([5.001, 1])) is not None
