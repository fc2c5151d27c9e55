"""Each error names the component, the cause and the remedy, and leaves the model as it was."""

import io

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from helpers import LOWER, UPPER, draw, printed, reformulate, small_model, solve, support

from pyomo_ddcc import (
    Box,
    DataDrivenChanceConstraint,
    DDCCError,
    DDCCWarning,
    Ellipsoid,
    Moments,
    Polytope,
    RandomVector,
    calibrate,
    compare,
    evaluate,
    methods,
    min_samples,
    report,
)

SAMPLES = draw(np.random.default_rng(11))
FRAME = pd.DataFrame(SAMPLES, columns=list("abc"))
SUMMARIES = Moments.independent(mean=[0, 0, 1], variance=0.1, count=900)


def refused(m, action, pattern):
    before = printed(m)
    with pytest.raises(DDCCError, match=pattern):
        action()
    assert printed(m) == before


def spoilt(number):
    frame = FRAME.copy()
    frame.loc[[3, 9], "b"] = number
    return frame


@pytest.mark.parametrize(
    "samples, options, pattern",
    [
        (spoilt(np.nan), {}, "2 of 400 rows with missing.*'b'.*missing='drop'"),
        (spoilt(np.inf), {"missing": "drop"}, "2 infinite.*'b'"),
        (FRAME.assign(b=np.nan), {"missing": "drop"}, "no rows are left"),
        (np.ma.masked_greater(SAMPLES, 1.4), {}, "missing"),
        (FRAME[:0], {}, "no rows"),
        ([], {}, "no rows"),
        (None, {}, "no samples"),
        ("errors.csv", {}, "cannot read samples from a str"),
        (np.zeros((4, 3, 2)), {}, r"shape \(4, 3, 2\)"),
        ([[1, 2], [3]], {}, "differ in length"),
        ({"a": [1, 2], "b": [1]}, {}, "Moments.independent"),
        (FRAME.set_axis(list("aab"), axis=1), {}, "duplicate labels 'a'"),
        (FRAME, {"support": Box({"a": 0, "b": 0, "d": 0}, 9)}, "missing 'c'; unknown 'd'"),
        (FRAME, {"support": Box([0, 0], 9)}, "2 entries where there are 3"),
        (FRAME, {"support": Box(dict.fromkeys("abc", 3), 2)}, "lower bound exceeds"),
        (FRAME, {"support": (-1, 1)}, "Use a Box"),
        (SAMPLES.T, {"support": Box(LOWER, UPPER)}, "transposed"),
        (FRAME.assign(b=pd.Timestamp("2026-01-01")), {}, "'b' holds dates.*index"),
        (FRAME.assign(b="high"), {}, "'b' holds text, such as 'high'"),
        (pd.read_csv(io.StringIO("a;b\n1,5;2\n2,5;3"), sep=";"), {}, "'a'.*'1,5'.*decimal=','"),
        (SAMPLES * 1j, {}, "complex"),
        (FRAME, {"missing": "fill"}, "'error' or 'drop'"),
        (FRAME, {"window": 0}, "window=0"),
        (FRAME, {"window": 9, "keep_samples": False}, "keep its samples"),
        (FRAME, {"forgetting": 1}, "between 0 and 1"),
        (FRAME, {"forgetting": 0.9, "window": 9}, "Drop one"),
        (Moments.from_samples(FRAME), {"support": "learn"}, "not Moments"),
        (Moments.from_samples(FRAME), {"support": Box(-1, 2)}, "outside the support.*'b'"),
        (Moments(99, [0.0], [[4.0]]), {"support": Box(-1, 1)}, "outside the support"),
    ],
)
def test_bad_samples(samples, options, pattern):
    m = pyo.ConcreteModel()
    refused(
        m, lambda: m.add_component("wind", RandomVector(samples, **options)), f"'wind'.*{pattern}"
    )


def test_integer_boolean_and_nullable_columns_are_ordinary():
    columns = {
        "int": [1, 2, 6, 0],
        "bool": [True, False, True, True],
        "nullable": pd.array([1, 2, 3, None], dtype="Int64"),
        "flag": pd.array([True, False, False, True], dtype="boolean"),
        "object": pd.Series([0.5, 1, 3, 9], dtype=object),
    }
    frame = pd.DataFrame(columns)
    m = pyo.ConcreteModel()
    with pytest.warns(DDCCWarning, match="'a': dropped 1 of 4 rows"):
        m.a = RandomVector(frame, missing="drop")
    assert [m.a.mean[k].value for k in m.a] == pytest.approx([3, 2 / 3, 2, 1 / 3, 1.5])
    assert frame.equals(pd.DataFrame(columns))


def test_tuple_labels_and_single_entries():
    m = pyo.ConcreteModel()
    m.a = RandomVector(
        pd.DataFrame(SAMPLES, columns=pd.MultiIndex.from_product([["x"], [1, 2, 3]]))
    )
    m.b = RandomVector(SAMPLES[:, 0])
    assert m.a.mean["x", 1].value == pytest.approx(m.b.mean[0].value)
    with pytest.raises(DDCCError, match="'b' has no entry 1.*labels are 0"):
        m.b[1]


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
    "options, pattern",
    [
        *(
            (lambda m, a=a: {"alpha": a}, "between 0 and 1")
            for a in (0, 1, -0.1, 5, np.nan, "5%", True)
        ),
        (lambda m: {"alpha": None}, "alpha is missing"),
        (lambda m: {"alpha": m.x[0]}, "depends on a variable"),
        (lambda m: {"method": "best"}, "unknown.*'covariance'"),
        (lambda m: {"expr": m.a[0] * m.a[1] <= m.x[0]}, "not affine.*column"),
        (lambda m: {"expr": m.a[0] ** 2 <= m.x[0]}, "not affine"),
        (lambda m: {"expr": m.x[1] / m.a[0] <= m.x[0]}, "not affine"),
        (lambda m: {"expr": pyo.exp(m.a[0] * m.x[1]) <= 1}, "not affine"),
        (lambda m: {"expr": m.a[0] + m.b[0] <= m.x[0]}, "mixes two.*'a' and 'b'"),
        (lambda m: {"expr": [m.a[0] <= m.x[0], m.b[0] <= m.x[0]]}, "mixes two"),
        (lambda m: {"expr": m.a[0] == m.x[0]}, "equality.*range"),
        (lambda m: {"expr": (m.a[0] * m.x[0], 1)}, "equality"),
        (lambda m: {"expr": (1, m.a[0] * m.x[0], 1)}, "equality"),
        (lambda m: {"expr": m.a[0] < m.x[0]}, "strict"),
        (lambda m: {"expr": m.a[0] * m.x[0]}, "where an inequality belongs"),
        (lambda m: {"expr": False}, "where an inequality belongs"),
        (lambda m: {"expr": None}, "exactly one"),
        (lambda m: {"support": Box(0, 1)}, "Only the short form"),
        (lambda m: {"expr": None, "x": m.x, "samples": SAMPLES.T}, "transposed"),
        (lambda m: {"expr": None, "x": m.x, "samples": FRAME}, "labels of x do not match"),
    ],
)
def test_bad_declarations(options, pattern):
    m = small_model(SAMPLES)
    m.b = RandomVector(SAMPLES)
    given = {"expr": m.a[0] <= m.x[0], "alpha": 0.1, **options(m)}
    refused(
        m,
        lambda: m.add_component("cover", DataDrivenChanceConstraint(**given)),
        f"'cover'.*{pattern}",
    )


def test_an_index_without_an_alpha():
    m = small_model(SAMPLES)
    cover = DataDrivenChanceConstraint(range(2), rule=lambda m, k: m.a[k] <= m.x[k], alpha={0: 0.1})
    refused(m, lambda: m.add_component("cover", cover), r"'cover\[1\]'.*alpha has no value")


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


def test_a_late_error_leaves_earlier_constraints_untransformed():
    m = small_model(SAMPLES, support("box"))
    m.strict = DataDrivenChanceConstraint(expr=m.a[0] <= m.x[0], alpha=1e-4, method="support_free")
    refused(m, lambda: reformulate(m, epsilon=0.1), "'strict'.*at least 10001")
    m.strict.deactivate()
    assert report(m)["effective_alpha"].item() == 0.2


@pytest.mark.parametrize("action", [reformulate, solve])
@pytest.mark.parametrize("place", ["constraint", "objective", "nonlinear"])
def test_a_random_entry_out_of_place(place, action):
    m = small_model(SAMPLES, support("box"))
    if place == "objective":
        m.gain.expr += m.a[1] * m.x[0]
    else:
        m.plain = pyo.Constraint(expr=(m.x[0] ** 3 if place == "nonlinear" else m.x[0]) >= m.a[1])
    refused(m, lambda: action(m), r"'(gain|plain)'.*a\.mean\[1\]")


@pytest.mark.parametrize("solver", ["ipopt", "appsi_highs", "gurobi_direct", "scip_direct"])
def test_other_solvers_refuse_a_random_entry_too(solver):
    m = reformulate(small_model(SAMPLES, support("box")), form="linear")
    m.plain = pyo.Constraint(expr=m.x[0] * m.a[1] >= -1)
    with pytest.raises(DDCCError, match=r"a\.mean\[1\]"):
        solve(m, solver)


@pytest.mark.parametrize(
    "action, pattern",
    [
        (lambda m: reformulate(m, form="cubic"), "form='cubic'"),
        (lambda m: reformulate(m, tolerance=0), "tolerance=0"),
        (lambda m: reformulate(m, eps=0.1), "no option 'eps'"),
        (lambda m: reformulate(m, epsilon=-1), "epsilon=-1"),
        (lambda m: reformulate(m, targets=[m.x]), "not a block"),
        (lambda m: reformulate(m, targets=small_model(SAMPLES).safe), "another model"),
        (lambda m: evaluate(m, SAMPLES), r"'safe'.*has no value. Solve"),
        (lambda m: evaluate(m, SAMPLES.T), "'a'.*transposed"),
        (lambda m: evaluate(m, FRAME), "'a'.*labels"),
        (lambda m: m.a.update(spoilt(np.nan).to_numpy()), "'a'.*missing"),
        (lambda m: m.a.update(SAMPLES[:, :2]), "'a'.*2 entries"),
        (lambda m: m.a.update(Moments.from_samples(3 * SAMPLES)), "'a'.*outside"),
        (lambda m: calibrate(m, confidence=95), "confidence=95"),
        (lambda m: compare(m, ["robust", "best"]), "'best' is unknown"),
        (lambda m: solve(m, timelimit=-1), "timelimit"),
        (lambda m: report(pyo.ConcreteModel()), "no active"),
    ],
)
def test_bad_calls(action, pattern):
    m = small_model(SAMPLES, support("box"))
    refused(m, lambda: action(m), pattern)


@pytest.mark.parametrize("number", [np.nan, np.inf, None])
def test_a_coefficient_without_a_number(number):
    m = small_model(SAMPLES, support("box"))
    m.p = pyo.Param(initialize=1.0, mutable=True, domain=pyo.Any)
    m.more = DataDrivenChanceConstraint(expr=m.p * m.a[0] * m.x[0] <= 9, alpha=0.1)
    solver = pyo.SolverFactory("ddcc")
    optimum = solve(m, solver)
    m.p = number
    with pytest.raises(DDCCError, match="'p'|'more'"):
        solve(m, solver)
    with pytest.raises(DDCCError, match="'more'"):
        reformulate(m)
    m.p = 1
    assert solve(m, solver) == pytest.approx(optimum)


def test_a_method_of_ones_own_is_checked():
    class Reckless(methods.Method):
        def bound(self, data, alpha):
            return methods.Bound(data.mean, data.factor, k=-1.0)

    m = small_model(SAMPLES, method=Reckless())
    refused(m, lambda: solve(m), "'Reckless' needs finite k")


@pytest.mark.parametrize("action", [reformulate, solve])
def test_a_model_too_large_is_refused_with_its_size(action, rng):
    m = pyo.ConcreteModel()
    m.a, m.x = RandomVector(rng.normal(size=(1_000_000, 3))), pyo.Var(range(1000), range(3))
    m.safe = DataDrivenChanceConstraint(
        range(1000),
        rule=lambda m, t: sum(m.a[k] * m.x[t, k] for k in m.a) <= 1,
        alpha=0.1,
        method="cvar",
    )
    with pytest.raises(DDCCError, match=r"about 5e\+09 nonzeros.*GB.*fewer samples"):
        action(m)


def test_a_file_read_with_the_wrong_separator():
    table = pd.read_csv(io.StringIO("time;north;south\n0;1.5;2\n1;2.5;3"), index_col=0)
    with pytest.raises(DDCCError, match="no columns.*sep="):
        pyo.ConcreteModel().a = RandomVector(table)


@pytest.mark.parametrize(
    "window",
    [np.timedelta64(3, "D"), np.timedelta64(3, "ns"), pd.Timedelta("3D"), pd.DateOffset(3), "3D"],
)
def test_a_window_is_no_length_of_time(window):
    m = pyo.ConcreteModel()
    refused(m, lambda: m.add_component("a", RandomVector(FRAME, window=window)), "counts rows")


def test_a_window_may_be_an_unsigned_integer():
    assert small_model(SAMPLES, window=np.uint8(50)).a.moments.count == 50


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
