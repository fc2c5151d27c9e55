"""A method that is misspelt, faulty or short of what it needs is refused by name."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import Box, DataDrivenChanceConstraint, DDCCError, Ellipsoid, Moments, methods
from tests.bad_input import SAMPLES, refused
from tests.helpers import LOWER, UPPER, reformulate, small_model, solve, support

SUMMARIES = Moments.independent(mean=[0, 0, 1], variance=0.1, count=900)


@pytest.mark.parametrize(
    "action", [reformulate, solve, lambda m: solve(m, pyo.SolverFactory("ddcc", solver="highs"))]
)
@pytest.mark.parametrize(
    "samples, region, method, pattern",
    [
        (SAMPLES[:25], support("box"), "covariance", "at least 26 samples.*has 25"),
        (SAMPLES[:15], None, "support_free", "at least 16 samples"),
        (SAMPLES[:2], Box(-9, 9), "covariance", "transposed"),
        (SAMPLES[:10], None, "scenario", "at least 14 samples"),
        (SAMPLES, Box(5, 6, 0.1), "covariance", "has 0 inside"),
        (SAMPLES, None, "covariance", "needs a Box.*'support_free'.*'learned_ellipsoid'"),
        (SAMPLES, support("polytope"), "independent_mean", "needs a Box as"),
        (SAMPLES, Box(LOWER, UPPER, 0.2), "covariance", "epsilon=0.2 is not below alpha=0.2"),
        (SAMPLES, Box(LOWER, UPPER, 0.21), "robust", "not below alpha"),
        (
            SAMPLES,
            Box(LOWER, [2, 1, 1]),
            "covariance",
            rf"{(SAMPLES[:, 2] > 1).sum()} of 400 samples lie outside.*column 2.*epsilon",
        ),
        (SAMPLES, Ellipsoid([0, 0, 0], np.eye(3)), "robust", "lie outside"),
        (SAMPLES[:40], "learn", "covariance", "at least 59 samples"),
        (Moments.from_samples(SAMPLES), None, "cvar", "needs the samples.*Moments"),
        (Moments(400, [0, 0, 1], 0.1 * np.eye(3)), Box(-2, 2, 0.1), "covariance", "from_samples"),
        (SUMMARIES, None, "support_free", "covariances between entries"),
    ],
)
def test_a_method_that_lacks_what_it_needs(samples, region, method, pattern, action):
    m = small_model(samples, region, method)
    m.sound = DataDrivenChanceConstraint(expr=m.a[0] <= m.x[0], alpha=0.3, method="plug_in")
    refused(m, lambda: action(m), f"'safe' on 'a'.*{pattern}")


def test_a_method_of_ones_own_is_checked():
    class Reckless(methods.Method):
        def bound(self, data, alpha):
            return methods.Bound(data.mean, data.factor, k=-1.0)

    m = small_model(SAMPLES, method=Reckless())
    refused(m, lambda: solve(m), "'Reckless' needs finite k")


@pytest.mark.parametrize(
    "method, pattern",
    [
        ("wasserstein", r"methods\.Wasserstein\(radius\)"),
        ("Prokhorov", r"methods\.Prohorov\(radius\)"),
        (methods.Wasserstein, r"instance: method=Wasserstein\(radius\)"),
        (methods.CVaR, r"instance: method=CVaR\(\)"),
        ("CVaR", "Did you mean 'cvar'"),
        ("support-free", "Did you mean 'support_free'"),
        ("calibrate", r"call calibrate\(m\)"),
    ],
)
def test_a_method_that_is_nearly_right(method, pattern):
    with pytest.raises(DDCCError, match=pattern):
        small_model(SAMPLES, method=method)
