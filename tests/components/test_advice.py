"""Advice on the data and the method comes once a model, and only where it applies."""

import warnings

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.signal import lfilter

from pyomo_ddcc import Box, DataDrivenChanceConstraint, compare, report
from tests.helpers import LOWER, UPPER, draw, reformulate, small_model, solve, support

SAMPLES = draw(np.random.default_rng(19))


def advice(m, *actions):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for action in actions:
            action(m)
    return [str(warning.message) for warning in caught]


def many(m, method):
    m.many = DataDrivenChanceConstraint(
        range(5), rule=lambda m, t: m.a[0] * m.x[0] + m.a[1] <= 99 + t, alpha=0.2, method=method
    )
    return m


@pytest.mark.parametrize(
    "actions", [(solve, solve, reformulate), (reformulate, reformulate, solve)]
)
@pytest.mark.parametrize(
    "samples, region, method, phrase",
    [
        (SAMPLES, support("box"), "covariance", "exceeds the worst case"),
        (
            lfilter([1], [1, -0.85], SAMPLES - SAMPLES.mean(axis=0), axis=0),
            None,
            "plug_in",
            "Thinning to samples[::1",
        ),
        (
            SAMPLES[:, [0, 0, 2]] / 3,
            Box(-1, 1),
            "hoeffding",
            "0 and 1 of 'a' have a correlation of 1.00",
        ),
        (SAMPLES, Box(LOWER / 2, UPPER, 0.01), "robust", "too many for epsilon=0.01"),
    ],
)
def test_advice_comes_once_a_model(samples, region, method, phrase, actions):
    given = advice(many(small_model(samples, region, method), method), *actions)
    assert sum(phrase in text for text in given) == 1


def test_sound_models_get_no_advice(rng):
    samples = rng.normal(0, 0.1, (100_000, 3))
    assert (
        advice(small_model(samples, Box(-1, 1, 0.001), "independent_variance"), solve, reformulate)
        == []
    )
    assert advice(small_model(samples[:200], None, "support_free"), solve, reformulate) == []


def test_report_doubts_a_guarantee_on_dependent_samples():
    m = small_model(np.sort(SAMPLES, axis=0), support("box"))
    assert "autocorrelated" in report(m)["guarantee"].item()


def test_compare_gives_the_papers_advice():
    given = advice(small_model(SAMPLES, support("box")), lambda m: compare(m, ["independent_mean"]))
    assert len(given) == 1 and "solving under both" in given[0]


def test_advice_points_at_the_users_line():
    with pytest.warns(UserWarning, match="worst case") as caught:
        pyo.SolverFactory("ddcc").solve(small_model(SAMPLES, support("box"), alpha=0.01))
    assert caught[0].filename == __file__
