"""An equality with random terms holds for every outcome, on every route and after edits."""

import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

from pyomo_ddcc import DDCCError, RandomVector, Recourse, expectation
from tests.helpers import ALL_ROUTES, ROUTES, interface, reformulate, solve
from tests.models.two_units import errors, two_units, two_units_by_cvxpy

PRICED = [("ddcc", None), ("ddcc", "quadratic"), ("ipopt", "quadratic"), ("appsi_highs", "linear")]


@pytest.mark.parametrize(("solver", "form"), ALL_ROUTES)
def test_every_form_and_solver_agrees_with_cvxpy(solver, form):
    m = two_units(demand=85)
    m.idle = Recourse(on=[])
    m.still = pyo.Constraint(expr=m.idle == 3)
    assert solve(m, solver, form) == pytest.approx(two_units_by_cvxpy(errors(), 85), rel=1e-4)
    m.a.update(errors(2) + 1)
    m.demand = 92
    expected = two_units_by_cvxpy(pd.concat([errors(), errors(2) + 1]), 92)
    assert solve(m, solver) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("demand", [80, 85, 110, 120])
def test_ipopt_reaches_a_decision_that_does_not_react(demand):
    """Its cone is then at the apex."""
    m = two_units(demand=demand)
    found = solve(m, pyo.SolverFactory("ddcc", solver="ipopt"))
    assert found == pytest.approx(two_units_by_cvxpy(errors(), demand), rel=1e-6)


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize(("solver", "form"), [*PRICED, ("named", None)])
def test_a_balances_dual_is_the_price_of_its_constant(solver, form, flipped):
    m = two_units(flipped=flipped)
    m.dual, m.slack = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    if solver == "named":
        pyo.SolverFactory("ddcc").solve(m, solver="ipopt")
    else:
        solve(m, solver, form)
    price = (two_units_by_cvxpy(errors(), 100.1) - two_units_by_cvxpy(errors(), 99.9)) / 0.2
    assert m.dual[m.balance] == pytest.approx(price, rel=1e-3)
    assert form or m.slack[m.balance] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("name", sorted({name for name, _ in ROUTES}))
def test_another_solver_does_not_take_a_balance_as_it_stands(name):
    m = two_units()
    m.high.deactivate(), m.low.deactivate()
    with pytest.raises(Exception, match="random entry"):
        interface(name).solve(m)


def tied():
    """The tie costs something, by its entry alone."""
    m = two_units()
    m.part = pyo.Expression(expr=m.a["north"])
    m.q = Recourse(on=m.a)
    m.tie = pyo.Constraint([0], rule={0: m.p[0] == m.q.constant + m.part})
    return m


EDITS = {
    "deactivated": lambda m: m.tie.deactivate(),
    "deleted": lambda m: m.del_component(m.tie),
    "member deleted": lambda m: m.tie.__delitem__(0),
    "made plain": lambda m: m.tie[0].set_value(m.q.constant == 3),
    "gain fixed": lambda m: m.p[1].gain["south"].fix(1),
}


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("route", [("ddcc", None), ("ddcc", "quadratic"), ("ipopt", "quadratic")])
def test_later_edits_are_followed(edit, route):
    m, fresh, solver = tied(), tied(), pyo.SolverFactory(route[0])
    before = solve(m, solver, route[1])
    for model in (m, fresh):
        EDITS[edit](model)
    if route[0] == "ipopt" and edit != "gain fixed":
        with pytest.raises(Exception, match="has changed since it was reformulated"):
            solve(m, solver)
        reformulate(m)
    after = solve(m, solver)
    assert after == pytest.approx(solve(fresh), rel=1e-5)
    assert (after < before - 1) == (edit != "gain fixed")
    if edit == "deactivated":
        m.tie.activate()
        assert solve(m) == pytest.approx(before, rel=1e-5)


@pytest.mark.parametrize(
    "edit",
    [
        lambda m: m.part.set_value(m.a["north"] / 2),
        lambda m: m.tie[0].set_value(m.p[0] == m.q.constant + m.a["north"] / 2),
    ],
)
def test_new_random_terms_are_followed_or_refused(edit):
    m, transformed, fresh, solver = tied(), reformulate(tied()), tied(), pyo.SolverFactory("ddcc")
    before = solve(m, solver)
    for model in (m, transformed, fresh):
        edit(model)
    expected = solve(fresh)
    assert solve(m, solver) == pytest.approx(expected) != pytest.approx(before)
    with pytest.raises(Exception, match="reformulate"):
        solve(transformed, "ipopt")
    assert solve(transformed, "ipopt", "quadratic") == pytest.approx(expected, rel=1e-5)


def test_edits_that_cannot_be_followed_are_refused():
    m = reformulate(tied())
    m.tie[0].set_value(m.tie[0].body + m.p[1] == 0)
    for step in (reformulate, solve):
        with pytest.raises(DDCCError, match="Write the whole equality anew"):
            step(m)
    m = two_units()
    m.total = pyo.Expression(expr=m.p[0])
    m.cost.expr = expectation(m.total)
    m.total.expr = m.p[1]
    with pytest.raises(DDCCError, match="'total' has changed since its expectation"):
        solve(m)


@pytest.mark.parametrize("transformation", [None, "gdp.bigm", "gdp.hull"])
def test_a_balance_in_a_disjunct(transformation):
    m = two_units()
    m.d = Disjunct(range(2))
    for i in range(2):
        m.d[i].rests = pyo.Constraint(expr=m.p[i] == m.p[i].constant + 0.1 * m.a["south"])
    m.either = Disjunction(expr=[m.d[0], m.d[1]])
    costs = []
    for i in range(2):
        alone = two_units()
        alone.p[i].gain["north"].fix(0), alone.p[i].gain["south"].fix(0.1)
        costs.append(solve(alone))
    if transformation:
        pyo.TransformationFactory(transformation).apply_to(reformulate(m))
    assert solve(m) == pytest.approx(min(costs), rel=2e-4) != pytest.approx(max(costs), rel=2e-4)


@pytest.mark.parametrize(
    "name",
    [
        "core.scale_model",
        "contrib.remove_zero_terms",
        "contrib.aggregate_vars",
        "contrib.deactivate_trivial_constraints",
        "contrib.constraints_to_var_bounds",
    ],
)
def test_other_transformations_lose_no_equation(name):
    m = tied()
    m.twin = pyo.Var(bounds=(-500, 500))
    m.same = pyo.Constraint(expr=m.twin == m.q.constant)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.p[0].gain["north"]] = 10
    expected = solve(m.clone())
    pyo.TransformationFactory(name).apply_to(reformulate(m))
    assert solve(m) == pytest.approx(expected, rel=1e-5)


@pytest.mark.filterwarnings("ignore:The model is infeasible")
def test_an_equality_that_cannot_hold_names_the_entry():
    m = two_units()
    m.x = pyo.Var()
    m.rigid = pyo.Constraint(expr=m.x == 3 + m.a["south"])
    for step in (solve, reformulate, lambda m: pyo.SolverFactory("ddcc", solver="ipopt").solve(m)):
        with pytest.raises(
            DDCCError, match=r"'rigid' cannot hold for every value of a\[south\].*Rec"
        ):
            step(m)
    assert m.component("ddcc_balances") is None
    m.rigid.set_value(m.x + 0.1 * m.a["south"] + 0.2 * m.a["south"] == 0.3 * m.a["south"])
    solve(m)
    m.p.gain[:, "south"].fix(0)
    for model in (m, reformulate(m.clone())):
        message = pyo.SolverFactory("ddcc").solve(model).solver.message
        assert "'balance in a[south]'" in message and "Recourse" in message
        model.p.gain.unfix()
        assert solve(model) == pytest.approx(two_units_by_cvxpy(errors()), rel=1e-5)


@pytest.mark.parametrize("solver, form", [("ddcc", None), ("appsi_highs", "linear")])
def test_shares_beside_a_parameter_may_add_up_to_one_but_for_round_off(solver, form):
    m = pyo.ConcreteModel()
    m.a, m.one = RandomVector([1.0, 2.0, 4.0]), pyo.Param(initialize=1, mutable=True)
    m.x = pyo.Var(range(3), bounds=(0, 4))
    y = [m.x[i] + share * m.a[0] for i, share in enumerate([0.1, 0.2, 0.7])]
    m.balance = pyo.Constraint(expr=(m.one * y[0] + y[1] + y[2] - 10 - m.a[0]) * 7.3 == 0)
    m.cost = pyo.Objective(expr=m.x[0])
    assert solve(m, solver, form) == pytest.approx(2)
