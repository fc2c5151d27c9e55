"""A solve says how it ended, and loads and prints only what it was asked to."""

import pyomo.environ as pyo
import pytest
from pyomo.opt import SolverStatus, TerminationCondition

from pyomo_ddcc import DataDrivenChanceConstraint, DDCCError, DDCCWarning
from tests.helpers import interface, small_model, solve, support
from tests.models.routes import NAMED, SAMPLES, integer_model


@pytest.mark.parametrize("named", [None, "highs"])
def test_load_solutions_false(named):
    m = small_model(SAMPLES, support("box"))
    m.most = pyo.Constraint(expr=m.x[1] >= -0.5)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = pyo.SolverFactory("ddcc").solve(m, solver=named, load_solutions=False)
    assert m.x[0].value is None and not m.dual
    m.solutions.load_from(results)
    assert pyo.value(m.gain) == pytest.approx(results.problem.lower_bound)
    assert m.dual[m.most] < 0


@pytest.mark.parametrize("named", [None, "highs", "ipopt"])
@pytest.mark.parametrize("integer", [False, True])
def test_infeasibility_names_the_chance_constraints(integer, named):
    m = integer_model() if integer and named != "ipopt" else small_model(SAMPLES, support("box"))
    m.tight = DataDrivenChanceConstraint(expr=m.a[0] + m.x[2] <= -20, alpha=0.1)
    with pytest.warns(DDCCWarning, match="tight by") as caught:
        results = pyo.SolverFactory("ddcc").solve(m, solver=named)
    assert results.solver.termination_condition == TerminationCondition.infeasible
    assert "tight by" in results.solver.message and m.x[0].value is None
    assert sum("infeasible" in str(w.message) for w in caught) == 1


def test_infeasibility_without_the_chance_constraints():
    m = small_model(SAMPLES, support("box"))
    m.impossible = pyo.Constraint(expr=m.x[0] >= 6)
    assert "even without" in pyo.SolverFactory("ddcc").solve(m).solver.message


def test_unbounded_and_time_limit():
    m = small_model(SAMPLES, support("box"))
    results = pyo.SolverFactory("ddcc").solve(m, timelimit=0)
    assert results.solver.termination_condition == TerminationCondition.maxTimeLimit
    assert results.solver.status == SolverStatus.aborted and m.x[0].value is None
    results = pyo.SolverFactory("ddcc").solve(integer_model(), timelimit=0)
    assert results.solver.termination_condition == TerminationCondition.maxTimeLimit
    m.free = pyo.Var()
    m.gain.expr += m.free
    assert (
        pyo.SolverFactory("ddcc").solve(m).solver.termination_condition
        == TerminationCondition.unbounded
    )
    m.impossible = pyo.Constraint(expr=m.x[0] >= 6)
    assert (
        pyo.SolverFactory("ddcc").solve(m).solver.termination_condition
        == TerminationCondition.infeasible
    )


@pytest.mark.parametrize("solver, form", NAMED)
def test_named_solvers_take_a_time_limit(solver, form):
    interface("scip_direct" if form == "scip" else "ipopt")
    m = small_model(SAMPLES, support("box"))
    assert solve(m, pyo.SolverFactory("ddcc", solver=form), timelimit=60) == pytest.approx(
        solve(m), rel=1e-3
    )


def test_tee_and_options(capfd):
    m = small_model(SAMPLES, support("box"))
    solve(m)
    assert capfd.readouterr().out == ""
    solve(m, tee=True)
    assert "Clarabel" in capfd.readouterr().out
    results = pyo.SolverFactory("ddcc").solve(m, options={"max_iter": 1})
    assert results.solver.termination_condition == TerminationCondition.maxIterations
    with pytest.raises(DDCCError, match="no_such"):
        solve(m, options={"no_such": 1})
