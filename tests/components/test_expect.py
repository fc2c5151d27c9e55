"""`within` caps a margin as an independent model says, and `group` picks the samples."""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.stats import norm

from pyomo_ddcc import Box, DataDrivenChanceConstraint, DDCCError, RandomVector, evaluate, report
from pyomo_ddcc._components.requests import rows_of
from pyomo_ddcc.methods._registry import METHODS
from tests.helpers import GAIN, draw, interface, reformulate, small_model, solve, support, values

GROUPS = np.arange(600) % 2
SAMPLES = draw(np.random.default_rng(5), 600) * np.where(GROUPS, 0.7, 1)[:, None]
OWN = SAMPLES[GROUPS == 1]
# Tight on one entry and loose on the others, so that the best split is a true one.
LOW, HIGH = np.array([-1, -9, -9]), np.array([0.2, 9, 9])
CONVEX = sorted(set(METHODS) - {"auto", "tuned", "quantile", "saa", "learned_ellipsoid"})


def best_split(level, low=LOW, high=HIGH):
    x, part = cp.Variable(3), cp.Variable(3)
    rest = x + np.array([0, 0.3, 0]) - part
    worst = cp.sum(cp.maximum(cp.multiply(low, rest), cp.multiply(high, rest)))
    limits = [level(part) + worst <= 2, cp.abs(x) <= 5]
    return cp.Problem(cp.Maximize(GAIN @ x), limits).solve("CLARABEL")


def uncapped_level(method):
    bound = rows_of([small_model(OWN, support("box"), method).safe])[0].request.fit().bound

    def level(g):
        radius = 0 if bound.region is None else cp.abs(g) @ bound.region.shape
        total = bound.center @ g + bound.phi * radius
        if bound.factor is not None:
            factor = np.diag(bound.factor) if bound.factor.ndim == 1 else bound.factor
            total += bound.k * cp.norm(cp.hstack([cp.norm(factor @ g), bound.psi * radius]))
        if bound.points is not None:
            count = max(round(bound.tail * len(bound.points)), 1)
            total += cp.sum_largest(bound.points @ g, count) / count
        return total

    return level


@pytest.mark.parametrize("rewritten", [False, True])
@pytest.mark.parametrize("method", CONVEX)
def test_a_capped_margin_is_the_best_split(method, rewritten):
    m = small_model(SAMPLES, support("box"), method, groups=GROUPS)
    if rewritten:
        reformulate(m)
    m.a.expect(Box(LOW, HIGH), group=1)
    assert solve(m) == pytest.approx(best_split(uncapped_level(method)), rel=1e-5)


@pytest.mark.parametrize("name", ["ipopt", "gurobi_direct"])
def test_other_solvers_follow_what_is_expected(name):
    root = np.linalg.cholesky(np.cov(OWN.T, bias=True)).T
    best = best_split(lambda g: OWN.mean(axis=0) @ g + norm.ppf(0.8) * cp.norm(root @ g))
    m, solver = small_model(SAMPLES, method="gaussian", groups=GROUPS), interface(name)
    plain = solve(reformulate(m), solver)
    m.a.expect(Box(LOW, HIGH), group=1)
    assert solve(m, solver) == pytest.approx(best, rel=1e-4)
    m.a.expect()
    assert solve(m, solver) == pytest.approx(plain, rel=1e-4)


@pytest.mark.parametrize("method", ["covariance", "independent_variance", "scenario", "cvar"])
def test_a_box_beside_the_mean_is_not_widened_if_the_bound_reaches_it(method):
    low, high = np.array([0.5, -9, -9]), np.array([0.6, 9, 9])
    if method in ("covariance", "independent_variance"):
        low, high = np.array([1.5, -2, 0]), np.array([2, -1.5, 0.1])
    m = small_model(OWN, support("box"), method)
    m.a.expect(Box(low, high))
    assert solve(m) == pytest.approx(best_split(uncapped_level(method), low, high), rel=1e-5)


def test_a_box_far_from_the_samples_does_not_remove_the_constraint():
    m = small_model(OWN, method="gaussian")
    plain = solve(m)
    m.a.expect(Box([50, 50, 50], [51, 51, 51]))
    assert plain - 1e-6 <= solve(m) < 14.9


def two_limits(samples, method, **options):
    m = pyo.ConcreteModel()
    m.a, m.r = RandomVector(samples, support("box"), **options), pyo.Var([0, 1], bounds=(-50, 50))
    rows = [m.a[0] - 2 * m.a[1] <= m.r[0], -m.a[2] <= m.r[1]]
    m.c = DataDrivenChanceConstraint([0, 1], rule=lambda m, i: rows[i], alpha=0.2, method=method)
    m.cost = pyo.Objective(expr=m.r[0] + m.r[1])
    return m


@pytest.mark.parametrize("method", sorted(METHODS))
def test_constant_coefficients_pay_the_smaller_of_margin_and_worst_case(method):
    solve(alone := two_limits(OWN, method))
    m = two_limits(SAMPLES, method, groups=GROUPS)
    for box, worst in ((Box([-1, -0.1, 0.6], [0.1, 1, 1]), [0.3, -0.6]), (Box(-9, 9), [27, 9])):
        m.a.expect(box, 1)
        solve(m)
        assert values(m.r) == pytest.approx(np.minimum(values(alone.r), worst), abs=1e-5)


@pytest.mark.parametrize(
    ("method", "is_kept"),
    [("quantile", True), ("learned_ellipsoid", True), ("robust", True), ("covariance", False)],
)
def test_the_guarantee_that_is_left(method, is_kept):
    m = two_limits(SAMPLES, method, groups=GROUPS)
    for within, expected in ((None, True), (Box(-9, 9), is_kept)):
        m.a.expect(within, 1)
        solve(m)
        assert report(m)["guarantee"].iloc[0].startswith("none") != expected


def test_groups_that_cannot_serve_are_named():
    m = two_limits(SAMPLES, "quantile", groups=["rare"] * 2 + ["usual"] * 598)
    for group, words in (("rare", "group 'rare'.*needs at least"), ("new", "has no samples")):
        m.a.expect(group=group)
        with pytest.raises(DDCCError, match=words):
            solve(m)


def test_evaluate_splits_its_count():
    solve(m := two_limits(SAMPLES, "gaussian"))
    broken = -SAMPLES[:, 2] > m.r[1].value
    found = evaluate(m, SAMPLES, by=GROUPS).loc["c[1]", "violation"]
    assert found.tolist() == pytest.approx([broken[g == GROUPS].mean() for g in (0, 1)])
