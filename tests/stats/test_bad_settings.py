"""Bad settings, such as those of a support or a window, are refused."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import (
    Box,
    DDCCError,
    Ellipsoid,
    Moments,
    Polytope,
    RandomVector,
    methods,
    min_samples,
)
from tests.bad_input import FRAME, SAMPLES, refused
from tests.helpers import small_model


@pytest.mark.parametrize(
    "make, pattern",
    [
        (lambda: Box(1, 0), "lower bound exceeds"),
        (lambda: Box(0, np.inf), "upper bound must be finite"),
        (lambda: Box(0, 1, epsilon=1), "epsilon=1"),
        (lambda: Polytope([[0, np.nan]]), "vertices.*missing"),
        (lambda: Ellipsoid([0, 0], [[1, 2], [2, 1]]), "positive definite"),
        (lambda: Ellipsoid([0, 0], [[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: Ellipsoid([0, 0, 0], np.eye(2)), "3 entries where there are 2"),
        (lambda: methods.Covariance(p=2), "above 2"),
        (lambda: methods.IndependentMean(p=0), "above 0"),
        (lambda: Moments(0, [0], [[1]]), "count"),
        (lambda: Moments(9, [0, 0], [[1, 2], [2, 1]]), "negative variance"),
        (lambda: Moments.independent(mean=[0], variance=[-1], count=9), "negative variance"),
        (lambda: min_samples(5), "alpha=5"),
        (lambda: min_samples(0.1, "gaussian"), "no guarantee"),
        (lambda: min_samples(0.1, epsilon=0.1), "not below alpha"),
    ],
)
def test_bad_settings(make, pattern):
    with pytest.raises(DDCCError, match=pattern):
        make()


@pytest.mark.parametrize(
    "window",
    [np.timedelta64(3, "D"), np.timedelta64(3, "ns"), pd.Timedelta("3D"), pd.DateOffset(3), "3D"],
)
def test_a_window_is_no_length_of_time(window):
    m = pyo.ConcreteModel()
    refused(m, lambda: m.add_component("a", RandomVector(FRAME, window=window)), "counts rows")


def test_a_window_may_be_an_unsigned_integer():
    assert small_model(SAMPLES, window=np.uint8(50)).a.moments.count == 50
