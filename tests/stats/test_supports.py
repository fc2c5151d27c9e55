"""A support knows which samples it holds, and matches entries by label."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from pyomo_ddcc import Box, Ellipsoid, Moments, Polytope
from tests.helpers import LOWER, UPPER
from tests.models.labelled import FRAME, SAMPLES


def inside(samples, region):
    stored = Moments.from_samples(samples, region).to_dict()["support"]["inside"]
    return stored["count"] if stored else 0


@pytest.mark.parametrize("size, vertices", [(1, 3), (2, 6), (3, 3), (4, 12), (8, 30)])
def test_polytope_membership_against_a_linear_program(size, vertices, rng):
    corners = rng.normal(size=(vertices, size))
    weights = rng.dirichlet(np.full(vertices, 0.3), 40) * 1.3 - 0.3 / vertices
    points = np.vstack([weights @ corners, corners, rng.normal(size=(10, size))])
    hull = np.vstack([corners.T, np.ones(vertices)])
    expected = sum(linprog(np.zeros(vertices), A_eq=hull, b_eq=[*p, 1]).success for p in points)
    assert vertices < expected < len(points)
    sizes = np.geomspace(1e-5, 1e4, size)
    assert inside(points * sizes, Polytope(corners * sizes)) == expected


def test_supports_match_by_label():
    center, matrix = pd.Series([0.5, -0.5, 0.7], list("abc")), np.diag([1.0, 2, 3])
    expected = (((SAMPLES - center.to_numpy()) ** 2) @ [1, 2, 3] <= 1).sum()
    assert inside(FRAME[list("cab")], Ellipsoid(center, matrix)) == expected
    assert inside(FRAME[list("cab")], Polytope(FRAME)) == 400
    assert inside(np.array([LOWER, UPPER, UPPER + 1e-6]), Box(LOWER, UPPER)) == 2
