"""Each method, support and form against an independent CVXPY model."""

from functools import cache

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import Box, DataDrivenChanceConstraint, RandomVector, methods, report
from tests.helpers import GAIN, draw, reformulate, small_model, solve, support, values
from tests.reference import small_optimum, worst_plausible

SAMPLES = draw(np.random.default_rng(7), 203)
KINDS = ("box", "polytope", "ellipsoid")
WITH_P = {
    "covariance": methods.Covariance,
    "independent_mean": methods.IndependentMean,
    "independent_variance": methods.IndependentVariance,
}
FREE = [
    "plug_in",
    "gaussian",
    "support_free",
    "sampled_chebyshev",
    "learned_ellipsoid",
    "cvar",
    "scenario",
]
CASES = [
    *((name, None, 0, None) for name in FREE),
    *(("hoeffding", "box", epsilon, None) for epsilon in (0, 0.08)),
    *(("robust", kind, epsilon, None) for kind in KINDS for epsilon in (0, 0.08)),
    *(
        (name, kind, epsilon, p)
        for name in WITH_P
        for kind in (KINDS if name == "covariance" else ["box"])
        for epsilon in (0, 0.08)
        for p in (None, 2.6)
    ),
]


@cache
def expected(name, kind, epsilon, p):
    return small_optimum(name, SAMPLES, kind=kind, epsilon=epsilon, p=p, tied=True)


@pytest.mark.parametrize(
    "solver, form",
    [("ddcc", None), ("gurobi_direct", "quadratic"), ("ipopt", "conic"), ("appsi_highs", "linear")],
)
@pytest.mark.parametrize("name, kind, epsilon, p", CASES)
def test_method_support_and_form(name, kind, epsilon, p, solver, form):
    optimum, x = expected(name, kind, epsilon, p)
    assert x.min() < -0.01 and x.max() > 0.01
    m = small_model(SAMPLES, kind and support(kind, epsilon), WITH_P[name](p) if p else name)
    m.opposite_signs = pyo.Constraint(expr=m.x[0] + m.x[1] == 0)
    assert solve(m, solver, form) == pytest.approx(optimum, rel=1e-5)
    assert not report(m)["violated"].any()


@pytest.mark.parametrize("solver, form", [("ddcc", "quadratic"), ("gurobi_direct", "quadratic")])
def test_epsilon_given_to_the_transformation(solver, form):
    relaxed = support("box", 0.08)
    m = small_model(SAMPLES, Box(relaxed._lower.values, relaxed._upper.values))
    reformulate(m, epsilon=0.08)
    assert solve(m, solver, form) == pytest.approx(
        small_optimum("covariance", SAMPLES, kind="box", epsilon=0.08)[0], rel=1e-5
    )
    assert report(m)["effective_alpha"].item() == pytest.approx(0.12 / 0.92)
    assert [pyo.value(m.a.mean[k]) for k in m.a] == pytest.approx(SAMPLES.mean(axis=0))


def test_a_stated_epsilon_wins_over_the_transformations():
    m = reformulate(small_model(SAMPLES, support("box", 0.08)), epsilon=0.01)
    assert report(m)["effective_alpha"].item() == pytest.approx(0.12 / 0.92)


@pytest.mark.parametrize("solver, form", [("ddcc", None), ("gurobi_direct", "quadratic")])
@pytest.mark.parametrize("seed", range(12))
def test_random_joint_constraints(seed, solver, form):
    """Affine coefficients of any sign, on some of the entries, with alpha split evenly."""
    rng = np.random.default_rng(seed)
    name = ["covariance", "plug_in", "robust", "cvar"][seed % 4]
    kind = KINDS[seed % 3] if name in ("covariance", "robust") else None
    weights = rng.normal(size=(2, 3, 4)) * (rng.random((2, 3, 4)) < 0.6)
    weights[1, rng.choice(3, seed % 3, replace=False)] = 0
    low = rng.choice([-3, 0], 3)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=lambda m, k: (low[k], 3))
    m.a = RandomVector(SAMPLES[:40], kind and support(kind))
    point = [*m.x.values(), 0.2]
    bodies = [
        sum(
            m.a[i] * sum(w * v for w, v in zip(row, point) if w)
            for i, row in enumerate(table)
            if row.any()
        )
        for table in weights
    ]
    m.safe = DataDrivenChanceConstraint(
        expr=[(-9, bodies[0] + m.x[0], 8), bodies[1] <= 7 - m.x[1]], alpha=0.3, method=name
    )
    m.cost = pyo.Objective(expr=sum(0.1 * m.x[k] ** 2 - GAIN[k] * m.x[k] for k in m.x))
    x = cp.Variable(3)
    g = [table @ cp.hstack([x, 0.2]) for table in weights]
    alpha = 0.3 / (2 + weights[1].any())
    top = [worst_plausible(name, SAMPLES[:40], each, alpha, kind) for each in (g[0], -g[0], g[1])]
    limits = [top[0] + x[0] <= 8, top[1] - x[0] <= 9, top[2] <= 7 - x[1], x >= low, x <= 3]
    optimum = cp.Problem(cp.Minimize(0.1 * cp.sum_squares(x) - GAIN @ x), limits).solve(cp.CLARABEL)
    assert solve(m, solver, form) == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize(
    "solver, form", [("ddcc", None), ("ipopt", "conic"), ("appsi_highs", "linear")]
)
@pytest.mark.parametrize("oddity", ["constant", "collinear", "sizes", "few"])
def test_awkward_data_are_ordinary(oddity, solver, form):
    samples = SAMPLES[:2].copy() if oddity == "few" else SAMPLES.copy()
    if oddity == "constant":
        samples[:, 2] = 0.7
    if oddity == "collinear":
        samples[:, 2] = 0.5 * samples[:, 0] - samples[:, 1]
    sizes = np.array([1e-5, 1, 1e4]) if oddity == "sizes" else np.ones(3)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(-5, 5))
    m.a = RandomVector(samples * sizes)
    total = sum(m.a[k] * m.x[k] / sizes[k] for k in m.x) + 0.3 * m.a[1]
    m.safe = DataDrivenChanceConstraint(expr=total <= 2, alpha=0.2, method="plug_in")
    m.gain = pyo.Objective(expr=sum(GAIN[k] * m.x[k] for k in m.x), sense=pyo.maximize)
    assert solve(m, solver, form) == pytest.approx(small_optimum("plug_in", samples)[0], rel=1e-5)


def test_decisions_that_differ_in_size_by_1e9():
    sizes = np.array([1e-5, 1, 1e4])
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=lambda m, k: (-5 / sizes[k], 5 / sizes[k]))
    m.a = RandomVector(SAMPLES * sizes)
    total = sum(m.a[k] * m.x[k] for k in m.x) + 0.3 * m.a[1]
    m.safe = DataDrivenChanceConstraint(expr=total <= 2, alpha=0.2, method="plug_in")
    m.gain = pyo.Objective(expr=sum(GAIN[k] * sizes[k] * m.x[k] for k in m.x), sense=pyo.maximize)
    assert solve(m) == pytest.approx(small_optimum("plug_in", SAMPLES)[0], rel=1e-6)


@pytest.mark.parametrize("variable_coefficients", [False, True])
def test_a_mean_1e8_times_the_spread(variable_coefficients):
    m = pyo.ConcreteModel()
    m.cover = pyo.Var()
    m.share = pyo.Var(range(2), bounds=(0, 1))
    m.whole = pyo.Constraint(expr=m.share[0] + m.share[1] == 1)
    noise = SAMPLES[:, :2] - SAMPLES[:, :2].mean(axis=0)
    m.a = RandomVector(1e8 + noise)
    shares = m.share if variable_coefficients else [0.5, 0.5]
    demand = sum(m.a[k] * shares[k] for k in m.a)
    m.safe = DataDrivenChanceConstraint(expr=demand <= m.cover, alpha=0.2, method="plug_in")
    m.cost = pyo.Objective(expr=m.cover)
    best = np.linalg.solve(np.cov(noise.T), np.ones(2)) if variable_coefficients else np.ones(2)
    assert solve(m) - 1e8 == pytest.approx(2 * (noise @ best / best.sum()).std(), rel=1e-3)
    assert not report(m)["violated"].any()
    m.cover.value -= 0.01
    assert report(m)["violated"].all()


def test_loose_bounds_do_not_blunt_the_answer():
    m = small_model(SAMPLES, method="plug_in")
    for x in m.x.values():
        x.bounds = (-1e12, 1e12)
    optimum, x = small_optimum("plug_in", SAMPLES)
    assert solve(m) == pytest.approx(optimum, rel=1e-6)
    assert values(m.x) == pytest.approx(x, abs=1e-3)


def test_a_method_of_ones_own():
    class ThreeSigma(methods.Method):
        def bound(self, data, alpha):
            return methods.Bound(data.mean, data.factor[::-1].copy(), k=3.0)

    m = small_model(SAMPLES, method=ThreeSigma())
    assert solve(m) == pytest.approx(small_optimum("plug_in", SAMPLES, alpha=0.1)[0], rel=1e-6)
    assert report(m).iloc[0][["method", "guarantee"]].tolist() == ["ThreeSigma", "none"]


def test_learned_support_is_the_box_of_the_samples_set_aside(rng):
    samples = rng.standard_t(4, (2001, 3))
    aside, others = samples[::2], samples[1::2]
    box = Box(aside.min(axis=0), aside.max(axis=0), epsilon=6 / 1002)
    streamed = small_model(samples[:7], "learn", rhs=20, keep_samples=False)
    for chunk in np.array_split(samples[7:], 41):
        streamed.a.update(chunk)
    optimum = solve(small_model(others, box, rhs=20))
    assert solve(small_model(samples, "learn", rhs=20)) == pytest.approx(optimum, rel=1e-7)
    assert solve(streamed) == pytest.approx(optimum, rel=1e-7)
