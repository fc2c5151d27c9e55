"""A nonlinear model is simulated on its own equations."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import DDCCError, DDCCWarning, RandomVector, Uncertainty, evaluate, report, simulate
from pyomo_ddcc._uncertainty import roots, simulation
from tests.helpers import solve
from tests.models import pipes

NORMAL = np.random.default_rng(0).normal(size=400)


def deterministic_plan(m):
    m.risk.deactivate()
    solve(m)
    m.risk.activate()
    return m


@pytest.mark.parametrize("chord_steps", [25, 0])
def test_heads_agree_with_scipy_by_chords_and_by_newton(chord_steps, monkeypatch):
    monkeypatch.setattr(roots, "_CHORD_STEPS", chord_steps)
    monkeypatch.setattr(simulation, "_CHUNK", 500)
    m, errors = deterministic_plan(pipes.loop()), pipes.demand_errors(150, 1)
    wanted = pipes.heads(m.speed.value, errors)
    assert simulate(m.head, errors).to_numpy() == pytest.approx(wanted, abs=1e-5)
    assert np.ptp(np.sign(simulate(m.flow[2, 3], errors))) == 2  # that flow reverses
    table = evaluate(m, errors)
    found = [table.loc[f"risk.lower.head[{n}]", "violation"] for n in range(4)]
    assert found == pytest.approx((wanted < 20).mean(axis=0)) and max(found) > 0.3
    assert not table["unsolved"].any()
    assert report(m)["guarantee"].str.startswith("none: the model is nonlinear").all()


FUNCTIONS = {
    "exp": (lambda x, y, p: pyo.exp(y) == x + p + 20, lambda x, p: np.log(x + p + 20)),
    "in the error": (lambda x, y, p: y == x * pyo.cos(p) + p**3, lambda x, p: x * np.cos(p) + p**3),
    "times the plan": (lambda x, y, p: x * y == 4 + p, lambda x, p: (4 + p) / x),
    "far from linear": (lambda x, y, p: pyo.atan(y) == p / 4, lambda x, p: np.tan(p / 4)),
    "a branch": (
        lambda x, y, p: y == pyo.Expr_if(p >= 0.5, 2 * p, x),
        lambda x, p: np.where(p >= 0.5, 2 * p, x),
    ),
    "tiny units": (lambda x, y, p: 1e12 * y**2 == 9 + p, lambda x, p: 1e-6 * np.sqrt(9 + p)),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_state_has_its_closed_form(name):
    equation, solution = FUNCTIONS[name]
    m = pipes.one_state(equation, NORMAL, start=float(solution(2.0, 0.0)))
    m.x = 2.0
    assert simulate(m.y, NORMAL)["y"].to_numpy() == pytest.approx(solution(2.0, NORMAL), rel=1e-6)


def test_samples_without_a_solution_are_counted_and_violate():
    m = pipes.one_state(lambda x, y, p: y**2 == x + p, NORMAL, start=1.0)
    lost = int((NORMAL < -1).sum())
    with pytest.warns(DDCCWarning, match=f"no solution near the plan for {lost} of the 400"):
        row = evaluate(m, NORMAL).loc["risk.upper.y"]
    assert (row["unsolved"], row["violation"]) == (lost, lost / 400)
    with pytest.warns(DDCCWarning, match=f"for {lost} of the 400"):
        assert (simulate(m.y, NORMAL)["y"].isna() == (NORMAL < -1)).all()


def test_a_singular_jacobian_names_its_variables():
    m = pipes.one_state(lambda x, y, p: y**2 == x - 1 + p, NORMAL, start=0.0)
    with pytest.raises(DDCCError, match="Jacobian .* is singular at this plan.* how 'y' respond"):
        evaluate(m, NORMAL)


def test_states_that_no_plan_could_determine_are_refused_at_once():
    with pytest.raises(DDCCError, match="do not say which of 'speed'"):
        m = pipes.loop()
        del m.risk
        m.risk = pipes.Uncertainty([(m.demand, m.error)], alpha=0.1)


def one_equation(function, plan, errors):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=plan, bounds=(-1e9, None))
    m.given = pyo.Param(initialize=pyo.value(function(m.x)), mutable=True)
    m.law = pyo.Constraint(expr=function(m.x) == m.given)
    m.error = RandomVector(errors)
    m.risk = Uncertainty([(m.given, m.error[0])], alpha=0.1)
    return m


def left_root_of_cubic(y):
    return np.where(
        y < -2, -2 * np.cosh(np.arccosh(-y / 2) / 3), -2 * np.cos(np.arccos(-y / 2) / 3)
    )


BRANCHES = {
    "sine": (pyo.sin, 1.12, np.arcsin),
    "sine near its top": (pyo.sin, 1.5, np.arcsin),
    "cubic": (lambda x: x**3 - 3 * x, -1.38, left_root_of_cubic),
    "inverse": (lambda x: 1 / x, 1.0, lambda y: np.where(y > 0, 1 / y, np.nan)),
    "through a flat point": (lambda x: x**3, 0.8, np.cbrt),
}


@pytest.mark.parametrize("name", BRANCHES)
def test_only_the_solution_that_the_plan_leads_to_counts(name):
    function, plan, inverse = BRANCHES[name]
    errors = np.append(
        np.random.default_rng(1).uniform(-1.8, 1.8, 400), np.linspace(-1.005, -1.001)
    )
    m = one_equation(function, plan, errors)
    with np.errstate(invalid="ignore"):
        expected = inverse(m.given.value + errors)
    assert simulate(m.x, errors).iloc[:, 0].to_numpy() == pytest.approx(expected, 1e-3, nan_ok=True)


@pytest.mark.parametrize("offset", [0, 1e7, 1e9])
def test_a_large_offset_hides_no_violation(offset):
    m, errors = pyo.ConcreteModel(), np.random.default_rng(0).normal(0, 2, 500)
    m.flow = pyo.Param(initialize=10, mutable=True)
    m.level = pyo.Var(initialize=offset + 5, bounds=(offset, None))
    m.law = pyo.Constraint(expr=m.level == offset + 25 - 0.2 * m.flow**2)
    m.error = RandomVector(errors)
    m.risk = Uncertainty([(m.flow, m.error[0])], alpha=0.1)
    assert evaluate(m, errors)["violation"].item() == (0.2 * (10 + errors) ** 2 > 25).mean() > 0.2
