"""The betting example gives its reference rewards."""

import numpy as np
import pytest

from pyomo_ddcc import Moments
from pyomo_ddcc.examples import betting
from tests.helpers import solve


def test_betting_with_true_moments():
    returns, chances = betting.outcomes()
    true = Moments(10**9, chances @ returns, np.cov(returns.T, aweights=chances, bias=True))
    m = betting.build(true, "plug_in")
    assert solve(m) == pytest.approx(0.015779, abs=1e-6)
    assert betting.stakes(m) == pytest.approx([0.04357, 0.01862, 0.03211, 0.01381], abs=2e-5)
    assert solve(betting.build(true, "robust")) == pytest.approx(0.024, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method, rewards",
    [
        ("covariance", [0.0054, 0.0091, 0.0127, 0.0146]),
        ("plug_in", [0.0156, 0.0156, 0.0158, 0.0158]),
        ("sampled_chebyshev", [0.0055, 0.0063, 0.0065, 0.0065]),
        ("support_free", [0.0055, 0.0094, 0.0135, 0.0150]),
    ],
)
def test_betting_rewards(method, rewards, rng):
    for count, reward, sets in zip([100, 1000, 10_000, 100_000], rewards, [100, 40, 10, 4]):
        scores = []
        for _ in range(sets):
            solve(m := betting.build(betting.draw(count, rng), method))
            scores.append(betting.score(betting.stakes(m)))
        assert np.mean(scores, axis=0)[0] == pytest.approx(
            reward, abs=5e-4 if count == 100 else 2e-4
        )
        assert method == "plug_in" or np.max(scores, axis=0)[1] <= 0.075 + 1e-9
