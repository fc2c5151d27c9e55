"""The multiplier of `support_free`, against reference values and direct sums."""

import pytest

from benchmarks.random_models.formulas import support_free_k
from pyomo_ddcc import methods


@pytest.mark.parametrize(
    "count, dimension, alpha, k",
    [
        (1000, 4, 0.2, 3.142),
        (8784, 1, 0.05, 4.477),
        (8784, 4, 0.05, 5.929),
        (100_000, 20, 0.05, 5.259),
    ],
)
def test_support_free_multipliers(count, dimension, alpha, k):
    assert methods.SupportFree().multiplier(count, alpha, dimension) == pytest.approx(k, abs=5e-4)


def test_support_free_multiplier_against_direct_sums(rng):
    for _ in range(8):
        count, dimension, alpha = (
            int(rng.integers(150, 1500)),
            int(rng.integers(1, 7)),
            rng.uniform(0.05, 0.5),
        )
        ours = methods.SupportFree().multiplier(count, alpha, dimension)
        assert ours == pytest.approx(support_free_k(count, dimension, alpha), rel=1e-9)
