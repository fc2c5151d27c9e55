"""After any of Pyomo's own transformations the answer is right, or there is a clear refusal."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import (
    DataDrivenChanceConstraint,
    DDCCError,
    RandomVector,
    calibrate,
    evaluate,
    report,
)
from tests.helpers import reformulate, solve

SAMPLES = np.array([[1.5, 0.0], [2.5, 0], [2, 0.5], [2, -0.5]] * 100)
MARGIN = 2 * SAMPLES[:, 0].std()
# These change what is asked, so their answer is not the model's.
OTHER_QUESTIONS = ("slack", "strip", "kkt", "lp_dual", "fix_discrete", "fix_integer", "relax_")
NAMES = [
    name
    for name in sorted(pyo.TransformationFactory)
    if name.startswith(("core.", "contrib.", "gdp.bigm", "gdp.hull", "gdp.fix"))
    and not any(part in name for part in OTHER_QUESTIONS)
]


def model():
    """x is tied to y, and w to a fixed variable. At best x is 6 / (2 + MARGIN)."""
    m = pyo.ConcreteModel()
    m.a = RandomVector(SAMPLES)
    m.y, m.x, m.w, m.r, m.held = (pyo.Var(bounds=(0, 30)) for _ in range(5))
    m.n = pyo.Var(bounds=(0, 3), domain=pyo.Integers)
    m.held.fix(0)
    m.tie, m.zero = pyo.Constraint(expr=m.x == m.y), pyo.Constraint(expr=m.w == m.held)
    m.few = pyo.Constraint(expr=2 * m.n + 0 * m.x <= 5)
    risk = {"alpha": 0.2, "method": "plug_in"}
    m.safe = DataDrivenChanceConstraint(expr=m.a[0] * m.x + m.a[1] * m.w <= 4 + m.n, **risk)
    m.cover = DataDrivenChanceConstraint(expr=m.a[0] - 2 <= m.r, **risk)
    m.gain = pyo.Objective(expr=m.y - m.r, sense=pyo.maximize)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x], m.scaling_factor[m.r] = 0.25, -8
    return m


OPTIMUM = 6 / (2 + MARGIN) - MARGIN
MUST_WORK = ("core.scale_model", "contrib.aggregate_vars", "contrib.integer_to_binary")


@pytest.mark.parametrize("order", ["alone", "before", "after"])
@pytest.mark.parametrize("name", NAMES)
def test_right_or_refused(name, order):
    m = model()
    keywords = {"vars_to_eliminate": [m.x]} if "fourier" in name else {}
    if order == "after":
        reformulate(m, form="linear", tolerance=1e-7)
    try:
        pyo.TransformationFactory(name).apply_to(m, **keywords)
    except Exception:
        assert name not in MUST_WORK
        return
    try:
        found = solve(m, "appsi_highs", "linear") if order == "before" else solve(m)
        assert found == pytest.approx(OPTIMUM, rel=1e-4)
        table = report(m)
    except DDCCError as error:
        assert name not in MUST_WORK or (order, name) == ("after", "contrib.aggregate_vars")
        assert "transformation" in str(error).lower()
    else:
        assert table["slack"].tolist() == pytest.approx([0, 0], abs=1e-4)
        assert table["margin"]["cover"] == pytest.approx(MARGIN)


@pytest.mark.parametrize("rename", [False, True])
@pytest.mark.parametrize("named", [None, "gurobi"])
def test_a_scaled_model_follows_updates_and_gives_its_solution_back(named, rename):
    m, scale = reformulate(model()), pyo.TransformationFactory("core.scale_model")
    scaled = scale.create_using(m, rename=rename)
    for each in (m, scaled):
        each.a.update(SAMPLES + [0.1, 0])
    assert solve(scaled, solver=pyo.SolverFactory("ddcc", solver=named)) == pytest.approx(
        solve(m), rel=1e-4
    )
    assert evaluate(scaled, SAMPLES + 1).equals(evaluate(m, SAMPLES + 1))
    best = m.x.value
    m.x.value = 0
    scale.propagate_solution(scaled, m)
    assert m.x.value == pytest.approx(best, rel=1e-4)
    assert solve(reformulate(scaled), "gurobi_direct") == pytest.approx(solve(m), rel=1e-4)


def test_slacks_soften_the_rows_and_report_shows_it():
    m = model()
    m.x.setlb(5)
    add = pyo.TransformationFactory("core.add_slack_variables")
    with pytest.raises(DDCCError, match="reformulate.*before that transformation"):
        solve(add.create_using(m))
    add.apply_to(reformulate(m, form="linear"), targets=[m.safe.limit])
    assert solve(m) == pytest.approx(solve(m.clone(), "appsi_highs"))
    assert report(m)["violated"].to_dict() == {"safe": True, "cover": False}
    with pytest.raises(DDCCError, match="rewritten its rows"):
        calibrate(m)


def test_rows_that_no_longer_follow_the_samples_are_refused():
    m = reformulate(model(), form="linear")
    pyo.TransformationFactory("contrib.constraints_to_var_bounds").apply_to(m)
    assert solve(m) == pytest.approx(OPTIMUM, rel=1e-3)
    m.a.update(2 * SAMPLES)
    with pytest.raises(DDCCError, match="no longer follow the samples"):
        solve(m)
