"""Another solver's claim is checked, on models where its own word is wrong."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.opt import TerminationCondition as Condition

from pyomo_ddcc import DataDrivenChanceConstraint, DDCCError, RandomVector
from tests.helpers import interface, solve
from tests.models.disc import GAUSSIAN, WHITE, Z, disc_model


@pytest.mark.parametrize(
    "named", [None, "highs", "scip", "gurobi", "cplex", "ipopt", "cbc", "glpk"]
)
def test_a_row_that_a_solver_drops_is_noticed(named):
    if not pyo.SolverFactory("ddcc", solver=named).available(exception_flag=False):
        pytest.skip(f"{named} is not installed")
    m = pyo.ConcreteModel()
    m.a, m.x = RandomVector(WHITE), pyo.Var(bounds=(0, None))
    m.safe = DataDrivenChanceConstraint(expr=m.x + m.a[0] <= 1e10, **GAUSSIAN)
    m.tiny = pyo.Constraint(expr=5e-10 * m.x <= 1)
    m.gain = pyo.Objective(expr=m.x, sense=pyo.maximize)
    results = pyo.SolverFactory("ddcc").solve(m, solver=named)
    if pyo.check_optimal_termination(results) or named is None:
        assert m.x.value == pytest.approx(2e9)
    else:
        assert m.x.value is None
    assert named != "highs" or "violates 'tiny'" in results.solver.message


@pytest.mark.parametrize("relaxed, condition", [(1e-5, "optimal"), (1e-2, "error")])
def test_a_named_solvers_round_off_is_removed_but_not_its_errors(relaxed, condition):
    m = disc_model()
    m.most = pyo.Constraint(expr=m.x[0] <= 0.4)
    options = {"bound_relax_factor": relaxed, "constr_viol_tol": 1}
    results = pyo.SolverFactory("ddcc").solve(m, solver="ipopt", options=options)
    assert results.solver.termination_condition == condition
    assert m.x[0].value == (pytest.approx(0.4, abs=2e-7) if condition == "optimal" else None)


def test_a_local_optimum_is_marked_and_has_no_bound():
    m = disc_model()
    m.y = pyo.Var(bounds=(-1, 7), initialize=-0.5)
    m.cost.expr = -(m.y**2)
    results = pyo.SolverFactory("ddcc").solve(m)
    assert results.solver.termination_condition == Condition.locallyOptimal
    assert (results.problem.lower_bound, m.cost()) == (-np.inf, pytest.approx(-1, abs=1e-6))
    m.cost.expr = pyo.exp(m.y)
    assert pyo.SolverFactory("ddcc").solve(m).solver.termination_condition == Condition.optimal


@pytest.mark.parametrize("named", [None, "highs"])
def test_values_left_from_before_do_not_make_a_model_infeasible(named):
    m = disc_model()
    m.held, m.y = pyo.Var(initialize=1), pyo.Var(bounds=(1, 3), initialize=2)
    m.held.fix()
    m.settled = pyo.Constraint(expr=m.held <= 2)
    m.cost.expr += m.y if named else pyo.exp(m.y - 1)
    m.y.set_value(50, skip_validation=True)
    assert solve(m, solver=pyo.SolverFactory("ddcc", solver=named)) == pytest.approx(
        1 - np.sqrt(2) / Z, abs=1e-3
    )


@pytest.mark.parametrize("big", [1e9, 1e13, 1e15, 1e17])
def test_a_big_m_is_solved_or_refused(big):
    m = disc_model()
    m.y, m.on = pyo.Var(bounds=(0, None)), pyo.Var(domain=pyo.Binary)
    m.low = pyo.Constraint(expr=m.y <= 3 + big * m.on)
    m.high = pyo.Constraint(expr=m.y <= 5 + big * (1 - m.on))
    m.cost.expr = -m.y
    if big > 1e16:
        with pytest.raises(DDCCError, match="'high'.*big-M of 1e"):
            solve(m)
        m.on.fix(1)
    assert solve(m) == pytest.approx(-5)


@pytest.mark.slow
@pytest.mark.parametrize("named", [None, "scip"])
@pytest.mark.parametrize("cost, unit", [(1e-9, 1), (1e-3, 1e6), (1e6, 1e-6)])
def test_a_curve_that_is_flat_in_its_units(cost, unit, named):
    if named:
        interface("scip_direct")
    m = disc_model()
    m.y = pyo.Var(bounds=(unit, 100 * unit), initialize=unit)
    m.cost.expr = cost * (m.y / unit + 2500 * unit / m.y)
    results = pyo.SolverFactory("ddcc").solve(m, solver=named, timelimit=20)
    if named is None or pyo.check_optimal_termination(results):
        assert m.cost() / cost == pytest.approx(100, rel=1e-4)


def test_what_a_local_solver_cannot_know_is_not_claimed():
    m = disc_model()
    m.y = pyo.Var(bounds=(0, None), initialize=1)
    m.cost.expr = -pyo.log(1 + m.y)
    assert not pyo.check_optimal_termination(pyo.SolverFactory("ddcc").solve(m))
    m.z = pyo.Var(initialize=1.5)
    m.cost.expr, m.cubic = m.z**2, pyo.Constraint(expr=m.z**3 - 3 * m.z <= -2.5)
    assert pyo.SolverFactory("ddcc").solve(m).solver.termination_condition != Condition.infeasible


@pytest.mark.parametrize("named", ["scip", "cplex"])
@pytest.mark.parametrize("sense, high, optimum", [(1, 1e20, -4), (1, 10, -4), (-1, 10, 5)])
def test_a_range_with_a_constant_on_a_named_solver(sense, high, optimum, named):
    interface(f"{named}_direct")
    m = disc_model()
    m.y = pyo.Var()
    m.range = pyo.Constraint(expr=(1, m.y + 5, high))
    m.cost.expr = sense * m.y
    assert sense * solve(m, pyo.SolverFactory("ddcc", solver=named)) == pytest.approx(optimum)
