"""report, evaluate, compare and the advice."""

import warnings

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import LOWER, UPPER, draw, reformulate, small_model, solve, support, values
from scipy.signal import lfilter
from scipy.stats import binomtest

from pyomo_ddcc import (
    Box,
    DataDrivenChanceConstraint,
    DDCCError,
    RandomVector,
    compare,
    evaluate,
    methods,
    report,
)

SAMPLES = draw(np.random.default_rng(19))


def test_report_before_and_after_a_solve():
    m = small_model(SAMPLES, method="plug_in")
    row = report(m).loc["safe"]
    assert (row["method"], row["guarantee"], row["samples"]) == ("plug_in", "none", 400)
    assert np.isnan(row[["margin", "slack", "dual"]].astype(float)).all()
    m.x.set_values({0: 1, 1: 0, 2: -0.5})
    total, row = SAMPLES @ [1, 0.3, -0.5], report(m).loc["safe"]
    assert row["margin"] == pytest.approx(2 * total.std())
    assert row["slack"] == pytest.approx(2 - total.mean() - 2 * total.std())


def test_report_withdraws_the_guarantee_of_a_violated_constraint():
    solve(m := small_model(SAMPLES, support("box")), "ipopt", "conic")
    assert report(m)["guarantee"].item().startswith("violation at most alpha")
    m.x[1].value -= 1e-3
    row = report(m).iloc[0]
    assert row["violated"] and row["slack"] < 0 and row["guarantee"].startswith("none")


@pytest.mark.parametrize(
    "edit, cause",
    [
        (lambda m: None, "if the model is convex"),
        (lambda m: setattr(m.x[0], "domain", pyo.Integers), "integer"),
        (lambda m: m.gain.set_value(m.a.mean[0] * m.x[0]), "mean"),
        (
            lambda m: m.add_component(
                "c",
                DataDrivenChanceConstraint(expr=m.a[0] <= 9 + m.x[0], alpha=0.1, method="plug_in"),
            ),
            "another method",
        ),
    ],
)
def test_the_scenario_guarantee_depends_on_the_model(edit, cause):
    edit(m := small_model(SAMPLES, method="scenario"))
    assert cause in report(m)["guarantee"]["safe"]


@pytest.mark.parametrize(
    "coefficients, dimension",
    [
        (lambda m: [1, 2, 3], 1),
        (lambda m: [m.x[0], 2 * m.x[0], 1], 2),
        (lambda m: [m.x[0], m.x[0] ** 2, m.x[0] ** 3], 3),
        (lambda m: list(m.a.mean.values()), 3),
        (lambda m: list(m.x.values()), 3),
    ],
)
def test_support_free_counts_all_that_the_data_could_have_chosen(coefficients, dimension):
    m = small_model(SAMPLES, method="plug_in")
    m.x.fix(0.5)
    g = coefficients(m)
    m.free = DataDrivenChanceConstraint(
        expr=sum(m.a[k] * g[k] for k in m.a) <= 99, alpha=0.2, method="sampled_chebyshev"
    )
    k = np.sqrt(dimension * 401 / (80 - dimension))
    assert report(m)["margin"]["free"] == pytest.approx(
        k * (SAMPLES @ [pyo.value(c) for c in g]).std()
    )


def test_evaluate_counts_the_joint_event_with_an_exact_interval():
    m = pyo.ConcreteModel()
    m.x, m.a = pyo.Var(initialize=0.5), RandomVector(SAMPLES)
    m.band = DataDrivenChanceConstraint(expr=[(-0.5, m.a[0], m.x), m.a[2] <= 2 * m.x], alpha=0.1)
    m.never = DataDrivenChanceConstraint(expr=m.a[0] >= 9 * m.x, alpha=0.1)
    m.always = DataDrivenChanceConstraint(expr=m.a[0] <= 9 * m.x, alpha=0.1)
    table = evaluate(m, dict(enumerate(SAMPLES.T)))
    for name, failures in [
        ("band", ((abs(SAMPLES[:, 0]) > 0.5) | (SAMPLES[:, 2] > 1)).sum()),
        ("never", 400),
        ("always", 0),
    ]:
        assert table.loc[name].tolist() == pytest.approx(
            [0.1, failures / 400, *binomtest(failures, 400).proportion_ci()]
        )


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_round_off_is_not_a_violation_but_little_more_is(scale):
    m = pyo.ConcreteModel()
    m.x, m.a = pyo.Var(), RandomVector(samples := scale * np.array([0, 1.0] * 20))
    m.cover = DataDrivenChanceConstraint(expr=m.a[0] <= m.x, alpha=0.1)
    for shortfall, violation in [(1e-8, 0), (1e-5, 0.5)]:
        m.x.value = scale * (1 - shortfall)
        assert evaluate(m, samples)["violation"].item() == violation


def test_evaluate_does_not_guess_between_vectors():
    m = small_model(SAMPLES, method="plug_in")
    m.b = RandomVector(SAMPLES)
    m.other = DataDrivenChanceConstraint(expr=m.b[0] <= 9 + m.x[0], alpha=0.1, method="plug_in")
    solve(m)
    with pytest.raises(DDCCError, match="several random vectors"):
        evaluate(m, SAMPLES)
    with pytest.raises(DDCCError, match="'b'.*no samples"):
        evaluate(m, {m.a: SAMPLES})


def test_compare_prices_each_method_and_leaves_the_model(rng):
    m, test = small_model(SAMPLES, support("ellipsoid")), draw(rng, 2000)
    solve(m)
    before = values(m.x), report(m)
    table = compare(m, ["gaussian", methods.Covariance(p=3), "hoeffding", "calibrate"], test)
    assert (values(m.x) == before[0]).all() and report(m).equals(before[1])
    assert table.index.tolist() == ["gaussian", "covariance(p=3)", "hoeffding", "calibrate"]
    assert table["guaranteed"].tolist() == [False, True, False, True]
    assert "needs a Box" in table["status"]["hoeffding"]
    alone = small_model(SAMPLES, method="gaussian")
    assert table["objective"]["gaussian"] == pytest.approx(solve(alone))
    assert table["worst_violation"]["gaussian"] == evaluate(alone, test)["violation"].item()


@pytest.mark.parametrize(
    "count, better", [(30, "independent_mean"), (20_000, "independent_variance")]
)
def test_compare_keeps_the_better_independent_method(count, better, rng):
    m = small_model(draw(rng, count), support("box"), "robust", alpha=0.1, rhs=9)
    table = compare(m, ["gaussian", "independent_mean", "independent_variance"], load_best=True)
    assert pyo.value(m.gain) == table["objective"][better] == table["objective"][1:].max()
    assert report(m)["method"].item() == better and not report(m)["violated"].item()
    with pytest.raises(DDCCError, match="no solution with a guarantee"):
        compare(m, ["gaussian"], load_best=True)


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


def test_an_infeasible_joint_constraint_is_named_once():
    m = small_model(SAMPLES, method="plug_in")
    m.band = DataDrivenChanceConstraint(expr=(0, m.a[0] + m.x[0], 0.1), alpha=0.2, method="plug_in")
    message = pyo.SolverFactory("ddcc").solve(m).solver.message
    assert message.count("band by") == 1
    assert f"band by {6 * SAMPLES[:, 0].std() - 0.1:.4g}" in message


def test_a_doubt_comes_first_and_reaches_compare():
    m = small_model(SAMPLES, "learn", alpha=0.3)
    m.b = RandomVector(np.sort(SAMPLES[:, 0]), Box(-1, 2))
    m.other = DataDrivenChanceConstraint(expr=m.b[0] + m.x[0] <= 9, alpha=0.3)
    assert report(m)["guarantee"].str.startswith("in doubt").tolist() == [False, True]
    assert compare(m, ["covariance", "calibrate"])["guarantee"].str.startswith("in doubt").all()


@pytest.mark.parametrize("count", [5, 90])
@pytest.mark.parametrize("solver", ["ddcc", "appsi_highs"])
def test_a_report_prints_violated_and_binding_rows_first(count, solver):
    names = [f"the_thermal_limit_of_the_line_from_bus_{k}_to_its_neighbour" for k in range(count)]
    m = pyo.ConcreteModel()
    m.a, m.x = RandomVector(SAMPLES), pyo.Var()
    m.limit = pyo.Param(names, initialize=dict.fromkeys(names, 50), mutable=True)
    m.limit[names[count // 2]] = 9
    m.c = DataDrivenChanceConstraint(names, rule=lambda m, k: m.a[0] + m.x <= m.limit[k], alpha=0.1)
    m.b = RandomVector(np.sort(SAMPLES[:, 0]))
    m.doubted = DataDrivenChanceConstraint(expr=m.b[0] + m.x <= 900, alpha=0.1)
    m.gain = pyo.Objective(expr=-m.x)
    solve(m if solver == "ddcc" else reformulate(m), solver)
    m.limit[names[-2]] = 0
    table = report(m)
    lines = str(table).splitlines()
    printed_names = [line.split()[0] for line in lines[1:] if line[:1].isalpha()]
    assert printed_names[:3] == [f"c[{names[-2]}]", f"c[{names[count // 2]}]", "doubted"]
    assert max(map(len, lines)) <= 80
    assert list(table.index) == [*(f"c[{name}]" for name in names), "doubted"]
