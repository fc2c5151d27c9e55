"""The gap that proves a point optimal never understates, and closes only at the optimum."""

import numpy as np
import pytest

from pyomo_ddcc._conic.proof import gap_of
from tests.models.programs import INF, disc, program, solve


def gap(given, x, duals):
    return gap_of(given, x, duals, lambda: np.ones(len(x)))


@pytest.mark.parametrize("seed", range(20))
def test_the_gap_never_understates(seed):
    """Whatever the point and the duals, on a box, where no reduced cost has to vanish."""
    rng = np.random.default_rng(seed)
    given, x = disc(lower=np.full(2, -3.0), upper=np.full(2, 3.0)), rng.uniform(-0.7, 0.7, 2)
    tail = rng.normal(size=2)
    duals = np.array([np.linalg.norm(tail) + rng.random(), *tail])
    assert gap(given, x, duals) >= given.objective(x) + np.sqrt(2) - 1e-12


def test_the_gap_closes_at_the_optimum_alone():
    duals, best = np.array([np.sqrt(2), -1, -1]), np.full(2, np.sqrt(0.5))
    assert gap(disc(), best, duals) < 1e-14
    assert gap(disc(), 0.9 * best, duals) == pytest.approx(0.1 * np.sqrt(2))
    assert gap(disc(), best, 0.9 * duals) == INF


def test_a_free_variable_without_a_cost_must_balance_too():
    """x <= 1 + y / 1e9 looks like x <= 1 to a solver that drops the small entry."""
    given = program([[1, -1e-9]], [1], [-1, 0], upper=[5, INF])
    assert gap(given, np.array([1.0, 0]), np.ones(1)) >= 1
    assert given.objective(solve(given).x) == pytest.approx(-5)


def test_rows_through_the_origin_hide_no_imbalance():
    """Minimise -x with x <= y. At zero, a dual of 1 balances x and leaves y adrift."""
    assert gap(program([[1, -1]], [0], [-1, 0], constant=1e9), np.zeros(2), np.ones(1)) == INF
