"""`report` describes the loaded solution, and states only the guarantees that it has."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import DataDrivenChanceConstraint, RandomVector, report
from tests.helpers import draw, reformulate, small_model, solve, support
from tests.models.disc import GAUSSIAN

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


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.limit.set_value(0.5),
        lambda m: m.extra.fix(0.5),
        lambda m: m.more.set_value(0.5),
        lambda m: m.x[0].set_value(m.x[0].value + 0.5),
    ],
)
def test_report_reads_the_model_as_it_is_after_the_solve(change):
    m = pyo.ConcreteModel()
    m.a, m.x = RandomVector([-1.0, 1.0]), pyo.Var([0], bounds=(0, 9))
    m.limit, m.extra = pyo.Param(initialize=1, mutable=True), pyo.Var()
    m.more = pyo.Expression(expr=0 * m.x[0])
    m.extra.fix(0)
    body = m.a[0] + m.x[0] + m.extra + m.more
    m.safe = DataDrivenChanceConstraint(expr=body <= m.limit + 5, **GAUSSIAN)
    m.cost = pyo.Objective(expr=-m.x[0])
    solve(m)
    assert report(m)["slack"].item() == pytest.approx(0, abs=1e-7)
    change(m)
    assert report(m)["slack"].item() == pytest.approx(-0.5)
