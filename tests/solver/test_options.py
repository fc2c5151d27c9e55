"""Keywords and options reach the solver, and keep their meaning on every route."""

import pyomo.environ as pyo
import pytest
from pyomo.contrib.appsi.solvers import Highs
from pyomo.opt import TerminationCondition as Condition

from pyomo_ddcc import DDCCError
from tests.helpers import small_model, solve, support
from tests.models.supply import SAMPLES, covering, covering_optimum, ddcc, supply


@pytest.mark.parametrize("named", [None, "clarabel", "highs", "ipopt", "scip", "cbc"])
def test_logfile_and_report_timing(named, tmp_path, capfd):
    solve(supply(), ddcc(named), logfile=tmp_path / "run.log", report_timing=True)
    name, printed = (named or "highs").lower(), capfd.readouterr().out
    assert name in (tmp_path / "run.log").read_text().lower()
    assert "seconds required for solver" in printed and name not in printed.lower()


@pytest.mark.parametrize("named", [None, "highs", "gurobi", "cbc"])
def test_warmstart(named):
    """Stopped at once, the search has nothing better than its start."""
    stop = {None: "mip_max_nodes=0", "highs": "mip_max_nodes=0", "gurobi": "SolutionLimit=1"}
    if named == "highs" and "warmstart" not in Highs().config:
        pytest.skip("this Pyomo cannot start HiGHS")
    solve(m := covering())
    results = ddcc(named).solve(m, warmstart=True, options_string=stop.get(named))
    assert results.problem.upper_bound == pytest.approx(covering_optimum())


@pytest.mark.parametrize(
    "give",
    [
        lambda s, m: s.solve(m, options={"mip_rel_gap": 0.5}),
        lambda s, m: s.solve(m, solver_options={"mip_rel_gap": 0.5}),
        lambda s, m: s.solve(m, options_string="mip_rel_gap=0.5 presolve=on"),
        lambda s, m: s.set_options({"mip_rel_gap": 0.5}) or s.solve(m),
        lambda s, m: s.set_options("mip_rel_gap=0.5") or s.solve(m),
        lambda s, m: s.solve(m, options={"mip_abs_gap": 200}),
    ],
)
def test_each_way_to_give_options(give):
    results = give(ddcc(), covering())
    assert pyo.check_optimal_termination(results)
    assert results.problem.lower_bound < covering_optimum() - 5


def test_highs_options_keep_their_meaning():
    m = covering()
    results = ddcc().solve(m, options={"time_limit": 0}, timelimit=60)
    assert results.solver.termination_condition == Condition.maxTimeLimit
    results = ddcc().solve(m, options={"mip_max_nodes": 1, "mip_heuristic_effort": 0})
    assert results.solver.termination_condition == Condition.maxIterations
    assert results.problem.lower_bound < covering_optimum() <= m.cost()
    m.x.fix()
    assert solve(m, options={"mip_rel_gap": 0.1}) == results.problem.upper_bound
    assert solve(small_model(SAMPLES, support("box")), options={"mip_rel_gap": 0.1}) > 0
    with pytest.raises(DDCCError, match="HiGHS refuses the option mip_rel_gap"):
        solve(m, options={"mip_rel_gap": "wide"})


@pytest.mark.parametrize("named, option", [("gurobi", "Cutoff"), (None, "objective_bound")])
@pytest.mark.parametrize("unit", [1e-7, 1])
def test_a_cutoff_is_in_the_users_units(unit, named, option):
    best = covering_optimum() * unit
    assert solve(covering(unit=unit), ddcc(named), options={option: 1.01 * best}) == pytest.approx(
        best
    )
    results = ddcc(named).solve(covering(unit=unit), options={option: 0.5 * best})
    assert results.solver.termination_condition not in (Condition.optimal, Condition.infeasible)
