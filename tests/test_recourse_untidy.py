"""Recourse and simulate in the hands of someone who treats a decision as a variable."""

import logging

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import solve
from pyomo.dae import ContinuousSet
from test_recourse import errors, two_units, two_units_by_cvxpy

from pyomo_ddcc import DDCCError, RandomVector, Recourse, simulate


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


def test_simulate_takes_a_slice():
    m = two_units()
    m.q = Recourse(["x", "y"], range(2), on=m.a)
    m.same = pyo.Constraint(m.q.index_set(), rule=lambda m, z, i: m.q[z, i] == m.p[i])
    solve(m)
    found, expected = simulate(m.q["y", :], errors()), simulate(m.p, errors())
    assert list(found) == [0, 1] and found.to_numpy() == pytest.approx(expected.to_numpy())


def test_simulate_does_not_call_an_undefined_condition_false():
    m = two_units()
    is_large = pyo.sqrt(m.a["north"]) >= 1
    found = simulate([is_large, pyo.Expr_if(is_large, 5, 7)], [[-1, 0], [0, 0], [4, 0]])
    np.testing.assert_array_equal(found, [[np.nan, np.nan], [0, 7], [1, 5]])
