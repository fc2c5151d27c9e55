"""Bad input gets an error that names its cause, and leaves the model as it was."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from pyomo_ddcc import (
    DataDrivenChanceConstraint,
    DDCCError,
    DDCCWarning,
    RandomVector,
    Uncertainty,
    evaluate,
    report,
    simulate,
)
from tests.helpers import printed, solve
from tests.models import unchanged
from tests.models.unchanged import fixed_shares, network


def with_extras():
    m = network()
    m.rigid = pyo.Param([1, 2, 3], initialize=1.0)
    m.words = RandomVector(unchanged.load_errors().rename(columns=str))
    m.on = pyo.Var(domain=pyo.Binary)
    return m


def loads(m):
    return [(m.demand, m.error)]


REFUSED = {
    "'rigid' is immutable": lambda m: {"errors": [(m.rigid, m.error)]},
    "from an immutable parameter": lambda m: {"errors": [(m.rigid[1], m.error[1])]},
    "'1', '2', '3' matches no member of 'demand', whose labels are 1, 2, 3": lambda m: {
        "errors": [(m.demand, m.words)]
    },
    r"which of 'output\[\*\]', .*react=.*planned=": lambda m: {"errors": loads(m)},
    r"nothing can absorb error\[1\].* off by 1 per": lambda m: {
        "errors": loads(m),
        "planned": m.output,
    },
    r"nothing can absorb error\[2\]": lambda m: {
        "errors": loads(m),
        "react": [(m.output, [m.error[1], m.error[3]])],
    },
    "off by 1e-05 per": lambda m: {"errors": fixed_shares(m, dict.fromkeys([0, 2, 3], 0.33333))},
    r"'output\[2\]' is named in both react= and planned=": lambda m: {
        "errors": loads(m),
        "react": m.output,
        "planned": m.output[2],
    },
    "in both errors= and react=": lambda m: {"errors": fixed_shares(m), "react": m.output[0]},
    "twice in errors=": lambda m: {"errors": [*loads(m), (m.demand[1], m.error[2])]},
    "'on' is an integer variable": lambda m: {"errors": loads(m), "react": [m.output, m.on]},
    "mixes two random vectors": lambda m: {
        "errors": [(m.demand[1], m.error[1]), (m.demand[2], m.words["2"])]
    },
    "is not affine": lambda m: {"errors": [(m.demand[1], m.error[1] * m.error[2])]},
    "not affine in the random": lambda m: {"errors": [(m.demand[1], pyo.exp(m.error[1]))]},
    "the target comes first": lambda m: {"errors": [(m.error, m.demand)]},
    "a list of pairs": lambda m: {"errors": [m.demand]},
    "was given one error": lambda m: {"errors": [(m.demand, m.error[1])]},
    "has 3 columns": lambda m: {"errors": [(m.demand[1], m.error)]},
    "is a DataFrame": lambda m: {"errors": [(m.demand, unchanged.load_errors())]},
    "nothing is uncertain": lambda m: {"errors": [(m.demand[1], 3)]},
    "'line' is not a variable": lambda m: {"errors": loads(m), "planned": m.line},
    "'line' is not a component": lambda m: {"errors": loads(m), "exempt": ["line"]},
    "not on this model": lambda m: {"errors": loads(m), "react": m.clone().output},
    "not strictly between": lambda m: {"errors": fixed_shares(m), "alpha": 5},
    "alpha has no value": lambda m: {"errors": fixed_shares(m), "alpha": {"line": 0.1}},
    "'lines', which names nothing": lambda m: {
        "errors": fixed_shares(m),
        "alpha": {"line": 0.1, "output": 0.1, "lines": 0.01},
    },
    "not a random entry": lambda m: {"errors": loads(m), "react": [(m.output, [m.flow[0]])]},
    "has one alpha": lambda m: {"errors": fixed_shares(m), "alpha": {}, "joint": True},
    "cannot all be zero at once": lambda m: {
        "errors": [(m.demand[1], m.error[1] + 1), (m.demand[2], m.error[1])],
        "react": m.output,
    },
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_arguments(message):
    m = with_extras()
    before, arguments = printed(m), REFUSED[message](m)
    with pytest.raises(DDCCError, match=f"Uncertainty 'risk': .*{message}"):
        m.risk = Uncertainty(**{"alpha": 0.05, **arguments})
    assert printed(m) == before


ADDED = {
    "is in a disjunct": lambda m: Disjunction(expr=[[m.flow[0] <= 0], [m.flow[1] <= 0]]),
    "has random terms of its own": lambda m: DataDrivenChanceConstraint(
        expr=m.flow[0] + m.error[1] <= 50, alpha=0.1
    ),
    "is no inequality": lambda m: pyo.SOSConstraint(var=m.output, sos=1),
    "several active objectives": lambda m: pyo.Objective(expr=m.on),
    "holds a sample mean": lambda m: pyo.Constraint(expr=m.error.mean[1] * m.flow[0] == m.on),
}


@pytest.mark.parametrize("message", ADDED)
def test_what_is_added_later_is_refused_by_the_solve(message):
    m = with_extras()
    m.risk = Uncertainty(fixed_shares(m), alpha=0.05)
    wanted = solve(m)
    m.added = ADDED[message](m)
    before = printed(m)
    with pytest.raises(DDCCError, match=message):
        solve(m)
    assert printed(m) == before
    del m.added
    m.del_component("added_disjuncts")
    assert solve(m.clone()) == pytest.approx(wanted)


def test_angles_without_a_reference_are_named():
    m = network()
    m.angle[0].unfix()
    with pytest.raises(DDCCError, match=r"which of 'angle\[\*\]' takes up an error: 1 more"):
        m.risk = Uncertainty(fixed_shares(m), alpha=0.05)


def test_a_cyclic_store_needs_its_first_level_planned():
    m = unchanged.reservoir()
    given = {"errors": [(m.inflow, m.error)], "react": [(m.release, unchanged.past)], "alpha": 0.1}
    with pytest.raises(DDCCError, match=r"which of 'level\[\*\]'"):
        m.risk = Uncertainty(**given)
    with pytest.raises(DDCCError, match=r"nothing can absorb error\[4\].*exempt="):
        m.risk = Uncertainty(**given, planned=m.level[0])


def test_a_cost_without_a_known_mean():
    m = network()
    m.cost.expr = pyo.exp(m.output[0] / 100)
    with pytest.raises(DDCCError, match="the objective 'cost': .* neither linear nor quadratic"):
        m.risk = Uncertainty(fixed_shares(m), alpha=0.05)


def test_rules_that_cannot_balance_are_named_by_the_solve():
    m = network()
    react = [(m.output, [m.error[1] + 2 * m.error[2], m.error[3]])]
    m.risk = Uncertainty(loads(m), react=react, alpha=0.05)
    results = pyo.SolverFactory("ddcc").solve(m)
    assert "risk.always.balance" in results.solver.message and "react=" in results.solver.message


def test_only_one_can_be_active():
    m = network()
    m.risk = Uncertainty(fixed_shares(m), alpha=0.05)
    with pytest.raises(DDCCError, match="already has the active Uncertainty 'risk'"):
        m.other = Uncertainty(fixed_shares(m), alpha=0.1)
    m.risk.deactivate()
    m.other = Uncertainty(fixed_shares(m), alpha=0.1)
    solve(m)
    m.risk.activate()
    with pytest.raises(DDCCError, match="already has the active"):
        solve(m)


def test_scaling_afterwards_is_refused():
    m = network()
    m.risk = Uncertainty(fixed_shares(m), alpha=0.05)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.output] = 0.1
    with pytest.raises(DDCCError, match="has been scaled since"):
        solve(pyo.TransformationFactory("core.scale_model").create_using(m, rename=False))


@pytest.mark.parametrize("place", ["fix", "parameter", "bound"])
def test_an_entry_in_place_of_data_points_to_uncertainty(place):
    m = network(place == "fix", samples=np.zeros((30, 1)) + np.arange(30)[:, None])
    with pytest.raises(DDCCError, match="name it in an Uncertainty"):
        if place == "fix":
            m.demand[1].fix(m.error[0])
        elif place == "parameter":
            m.demand[1].set_value(60 + m.error[0])
        else:
            m.output[0].setub(m.error[0])
        solve(m)


def test_a_share_for_a_unit_that_cannot_move():
    m = network()
    m.line.deactivate()
    m.risk = Uncertainty(fixed_shares(m), alpha=0.05)
    m.output[3].setub(0)
    with pytest.raises(DDCCError, match=r"'output\[3\]' has equal bounds"):
        solve(m)
    m.output[3].setub(80)
    m.output[3].fix(0)
    with pytest.warns(DDCCWarning, match=r"often take 'output\[3\]' past its bounds"):
        solve(m)


@pytest.mark.parametrize("way", ["fix", "setub"])
def test_the_solver_gives_no_share_to_a_unit_that_cannot_move(way):
    m = network()
    m.line.deactivate()
    m.share = pyo.Var([0, 2, 3], bounds=(0, 1))
    m.risk = Uncertainty(fixed_shares(m, m.share), alpha=0.05, method="gaussian")
    getattr(m.output[3], way)(0)
    solve(m)
    assert m.share[3].value == pytest.approx(0, abs=1e-6)


def test_a_plan_for_another_forecast_is_not_judged():
    m = network()
    m.risk = Uncertainty(fixed_shares(m), alpha=0.05)
    solve(m)
    m.demand[1] = 50
    for judge in (evaluate, lambda m, samples: simulate([m.flow, m.output], samples)):
        with pytest.raises(DDCCError, match=r"do not meet 'balance\[1\]'"):
            judge(m, unchanged.load_errors())
    assert report(m)["slack"].isna().all()
    solve(m)
    assert simulate([m.flow, m.output], unchanged.load_errors()).shape == (1000, 8)


@pytest.mark.parametrize("name", ["error", "demand"])
def test_data_that_were_replaced(name):
    m = network()
    m.risk = Uncertainty(fixed_shares(m), alpha=0.05)
    m.del_component(name)
    with pytest.raises(DDCCError, match=f"'{name}' is not on this model"):
        solve(m)


def test_a_target_that_has_grown():
    m = network()
    m.extra = pyo.Param(pyo.Any, initialize={0: 1.0}, mutable=True)
    m.cap = pyo.Constraint(expr=m.output[0] + m.extra[0] <= 100)
    m.risk = Uncertainty([(m.extra, lambda m, i: m.error[1])], alpha=0.05)
    m.extra[1] = 2.0
    with pytest.raises(DDCCError, match="'extra' has gained members"):
        solve(m)


def test_errors_that_are_never_near_zero_draw_a_warning():
    m = network(samples=unchanged.load_errors() + 60)
    with pytest.warns(DDCCWarning, match="far from zero in nearly all samples"):
        m.risk = Uncertainty(loads(m), react=m.output, alpha=0.05)
