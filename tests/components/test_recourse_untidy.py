"""A `Recourse` in the hands of someone who treats a decision as a variable."""

import logging

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet

from pyomo_ddcc import DDCCError, RandomVector, Recourse
from tests.helpers import reformulate, solve
from tests.models.two_units import errors, two_units, two_units_by_cvxpy


def test_a_scalar_is_declared_without_a_logged_warning(caplog):
    m = two_units()
    with caplog.at_level(logging.WARNING):
        m.q = Recourse(on=m.a)
    assert not caplog.records


@pytest.mark.parametrize(
    "edit",
    [
        lambda m: m.p.__setitem__(0, m.a["north"] + 50),
        lambda m: setattr(m.p[0], "expr", m.p[0].expr + 50),
        lambda m: setattr(m, "q", m.p[1]),
    ],
)
def test_a_decision_cannot_be_redefined_behind_its_expectation(edit):
    m = two_units()
    m.q = Recourse(on=m.a)
    with pytest.raises(DDCCError, match="cannot be given another expression"):
        edit(m)
    assert solve(m) == pytest.approx(two_units_by_cvxpy(errors()))


@pytest.mark.parametrize("name", ["bounds", "lb", "ub", "domain", "value", "fixed"])
def test_a_variables_attributes_are_never_taken_in_silence(name):
    m = two_units()
    m.q = Recourse(on=m.a)
    for decision in (m.p, m.p[0], m.q):
        with pytest.raises(DDCCError, match="Recourse"):
            setattr(decision, name, 1)


def test_gains_can_be_fixed_where_nothing_reacts_yet():
    m = pyo.ConcreteModel()
    m.t, m.a = ContinuousSet(bounds=(0, 1)), RandomVector(errors(), units=pyo.units.kW)
    m.p = Recourse(m.t, on=lambda m, t: m.a if 0 < t < 1 else [], units=pyo.units.MW)
    m.p.gain.fix(0)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=2)
    assert len(m.p.gain) == 2 and str(m.p.gain.get_units()) == "MW/kW"


def test_one_decisions_gains_are_fixed_and_bounded_together():
    m = two_units()
    m.q = Recourse(on=m.a)
    for gains in (m.q.gain, m.p[0].gain):
        gains.fix(0.5), gains.setlb(0), gains.setub(1)
        assert [(v.fixed, v.value, v.bounds) for v in gains.values()] == [(True, 0.5, (0, 1))] * 2
        gains.unfix()
        assert not any(v.fixed for v in gains.values())


@pytest.mark.parametrize("solver", ["ddcc", "named", "ipopt"])
@pytest.mark.parametrize("swept", ["constraints", "block"])
def test_a_sweep_of_deactivation_loses_no_equation(swept, solver):
    m, kept = reformulate(two_units()), pyo.SolverFactory("ddcc")
    expected = solve(m, kept)
    if swept == "block":
        m.ddcc_balances.deactivate()
    else:
        for constraint in m.ddcc_balances.component_objects(pyo.Constraint):
            constraint.deactivate()
    if solver == "ipopt":
        with pytest.raises(Exception, match="has changed since it was reformulated"):
            solve(m, "ipopt")
        solve(reformulate(m), "ipopt")
    else:
        kept.solve(m, solver="ipopt" if solver == "named" else None)
    assert pyo.value(m.cost) == pytest.approx(expected, rel=1e-5)


def test_a_dropped_balances_body_cannot_stand_for_it():
    m = reformulate(two_units())
    m.shed = pyo.Var(bounds=(0, 1))
    m.balance.deactivate()
    m.softer = pyo.Constraint(expr=m.balance.body + m.shed == 0)
    for step in (solve, reformulate):
        with pytest.raises(DDCCError, match="only its constant part is in 'softer'"):
            step(m)
