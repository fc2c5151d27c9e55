"""The CVXPY formulas of the random-model study, on the supports and the model of helpers."""

import cvxpy as cp
import numpy as np

from benchmarks.random_models import formulas
from benchmarks.random_models.regions import BoxRegion, Data, EllipsoidRegion, PolytopeRegion
from tests.helpers import CORNERS, GAIN, HALF, MATRIX, MIDDLE


def region(kind, epsilon):
    """The counterpart of helpers.support."""
    if kind == "ellipsoid":
        return EllipsoidRegion(MIDDLE, MATRIX * (2.6 if epsilon else 1))
    shrink = 0.95 if epsilon else 1
    if kind == "polytope":
        return PolytopeRegion(MIDDLE + shrink * (CORNERS - MIDDLE))
    return BoxRegion(MIDDLE, shrink * HALF)


def worst_plausible(method, samples, g, alpha, kind=None, epsilon=0, p=None):
    """What the method puts in place of a'g."""
    data = Data(samples, region(kind, epsilon) if kind else None, epsilon)
    assert not kind or data.region.holds(samples).all() != bool(epsilon)
    return formulas.worst_plausible(method, data, g, alpha, p)


def small_optimum(method, samples, alpha=0.2, rhs=2.0, tied=False, **options):
    """The optimum and decision of helpers.small_model."""
    x = cp.Variable(3)
    limit = worst_plausible(method, samples, x + np.array([0, 0.3, 0]), alpha, **options) <= rhs
    problem = cp.Problem(cp.Maximize(GAIN @ x), [limit, cp.abs(x) <= 5, tied * (x[0] + x[1]) == 0])
    return problem.solve(cp.CLARABEL), x.value
