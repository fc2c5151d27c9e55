"""Limits, interrupts and failures belong to the solve at hand."""

import os
import signal
import subprocess
import sys
import threading
import time

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.opt import SolverResults

from pyomo_ddcc import DataDrivenChanceConstraint, DDCCError, DDCCWarning, Ledger, RandomVector
from pyomo_ddcc._conic.interrupt import interruptibly
from tests.helpers import draw, small_model, solve


def endless():
    """Splitting a market evenly, which no solver finishes."""
    rng = np.random.default_rng(1)
    m = pyo.ConcreteModel()
    m.x, m.miss = pyo.Var(range(50), domain=pyo.Binary), pyo.Var(range(6), bounds=(0, None))
    m.rows = pyo.ConstraintList()
    for row, miss in zip(rng.integers(100, size=(6, 50)).tolist(), m.miss.values()):
        m.rows.add(sum(c * x for c, x in zip(row, m.x.values())) + miss == sum(row) // 2)
    m.a = RandomVector(rng.normal(size=100))
    m.safe = DataDrivenChanceConstraint(expr=m.a[0] <= sum(m.x.values()), alpha=0.1)
    m.cost = pyo.Objective(expr=sum(m.miss.values()))
    return m


def linear(rng):
    return small_model(draw(rng), method="cvar")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
@pytest.mark.parametrize("named", [None, "highs", "gurobi", "cplex"])
def test_ctrl_c_is_raised_before_the_time_limit_and_the_solver_still_serves(named, rng):
    m, solver = endless(), pyo.SolverFactory("ddcc", solver=named)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    started = time.monotonic()
    try:
        sender = subprocess.Popen(["sh", "-c", f"sleep 1.5; kill -INT {os.getpid()}"])
        with sender, pytest.raises(KeyboardInterrupt):
            solver.solve(m, timelimit=120)
    finally:
        signal.signal(signal.SIGINT, before)
    assert time.monotonic() < started + 120 and m.x[0].value is None
    assert solve(other := linear(rng), solver) == pytest.approx(solve(other))


def test_an_interrupt_does_not_wait_for_a_back_end_that_cannot_stop():
    release, asked = threading.Event(), threading.Event()

    def run():
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        release.wait()

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            interruptibly(run, asked.set)
    finally:
        signal.signal(signal.SIGINT, before)
        release.set()
    assert asked.is_set()


def test_a_time_limit_does_not_count_the_earlier_solves(rng, monkeypatch):
    limits, run = [], highspy.Highs.run

    def noting(highs):
        limits.append((highs.getOptionValue("time_limit")[1], highs.getRunTime()))
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", noting)
    monkeypatch.setattr(time, "perf_counter", lambda: 0.0)
    m, solver = linear(rng), pyo.SolverFactory("ddcc")
    for _ in range(3):
        solve(m, solver, timelimit=50)
    assert limits[-1][1] > 0
    assert [limit - spent for limit, spent in limits] == pytest.approx([50] * 3, abs=1e-9)


def test_any_count_of_threads_may_follow_another(rng):
    m = linear(rng)
    expected = solve(m)
    for named, threads in [("highs", 3), (None, 2), ("highs", 1), (None, 3)]:
        solver = pyo.SolverFactory("ddcc", solver=named, options={"threads": threads})
        assert solve(m, solver) == pytest.approx(expected)
    assert solve(m, "appsi_highs", "linear", options={"threads": 2}) == pytest.approx(expected)


def test_a_time_limit_among_the_options_serves_a_ledger_too(rng):
    results = Ledger(linear(rng)).solve(options={"timelimit": 0})
    assert str(results.solver.termination_condition) == "maxTimeLimit"


def test_a_bad_option_of_clarabels_is_named(rng):
    with pytest.raises(DDCCError, match="Clarabel refuses.*direct_solve_method"):
        solve(linear(rng), options={"direct_solve_method": "guess"})


def test_a_point_without_proof_is_loaded_with_its_bound():
    m = endless()
    with pytest.warns(
        DDCCWarning, match="not proved optimal.*No solution has an objective below 0"
    ):
        pyo.SolverFactory("ddcc").solve(m, options={"mip_max_improving_sols": 1})
    assert m.cost() > 0


class Failing:
    """A solver that finds the optimum, and then reports an error or raises one."""

    name, options = "failing", {}

    def __init__(self, error=None):
        self._error = error

    def solve(self, model, **_):
        if self._error:
            raise self._error
        results = pyo.SolverFactory("appsi_highs").solve(model, load_solutions=False)
        assert isinstance(results, SolverResults) and len(results.solution)
        results.solver.termination_condition = pyo.TerminationCondition.error
        return results


def test_an_error_loads_nothing(rng):
    m = linear(rng)
    results = pyo.SolverFactory("ddcc").solve(m, solver=Failing())
    assert str(results.solver.termination_condition) == "error" and m.x[0].value is None


def test_a_solvers_own_exception_becomes_ours(rng):
    with pytest.raises(DDCCError, match="'failing' failed with OSError: no licence"):
        pyo.SolverFactory("ddcc").solve(linear(rng), solver=Failing(OSError("no licence")))
