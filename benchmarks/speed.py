"""``python -m benchmarks.speed [name ...]``: our time as a ratio to a peer's in the same run.

Each row checks that both gave the same answer. Sizes run in a process of their own, so that
their peak memory is their own.
"""

import gc
import multiprocessing
import resource
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from statistics import median
from typing import Any
from unittest import mock

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo

from pyomo_ddcc import Box, DataDrivenChanceConstraint, DDCCWarning, RandomVector, report
from pyomo_ddcc._conic.clarabel_backend import Clarabel
from pyomo_ddcc.examples import betting, dispatch

from . import peers

REPEATS = 3


def timed(work: Callable[..., Any], *args: Any) -> tuple[float, Any]:
    gc.collect()
    start = time.perf_counter()
    result = work(*args)
    return time.perf_counter() - start, result


def show(work: str, ours: float, peer: str, theirs: float, unit: str = "s") -> None:
    print(
        f"| {work} | {ours:.3g} {unit} | {peer}: {theirs:.3g} {unit} | {ours / theirs:.2f} |",
        flush=True,
    )


def solved(m: pyo.ConcreteModel, solver: Any = "ddcc") -> float:
    solver = pyo.SolverFactory(solver) if isinstance(solver, str) else solver
    pyo.assert_optimal_termination(solver.solve(m))
    return pyo.value(next(m.component_data_objects(pyo.Objective)))


def streaming() -> None:
    batches = betting.draw(100_100, np.random.default_rng(0)).reshape(-1, 100, 4)
    times = np.zeros((REPEATS, 2, 1000))
    for ours, theirs in times:
        m, solver, peer = betting.build(batches[0]), pyo.SolverFactory("ddcc"), peers.CvxpyBetting()
        solver.solve(m)
        peer.step(batches[0])
        # In turns of 50 steps, so that both meet the same noise and neither a cold cache.
        for turn in np.arange(1000).reshape(-1, 50):
            rewards = []
            for step in turn:
                start = time.perf_counter()
                m.a.update(batches[step + 1])
                solver.solve(m)
                ours[step] = time.perf_counter() - start
                rewards.append(pyo.value(m.reward))
            for step, reward in zip(turn, rewards):
                start = time.perf_counter()
                theirs_reward = peer.step(batches[step + 1])
                theirs[step] = time.perf_counter() - start
                np.testing.assert_allclose(reward, theirs_reward, rtol=1e-5)
    for name, steps in (
        ("all 1,000", slice(None)),
        ("the first 100", slice(100)),
        ("the last 100", slice(900, None)),
    ):
        ours, theirs = 1e3 * np.median(times[:, :, steps].mean(axis=2), axis=0)
        show(f"Betting, a step of {name}", ours, "parametrised CVXPY", theirs, "ms")


def solving(hours: int) -> None:
    network, ours, theirs, inside, rsome = peers.Network(hours), [], [], [], []
    threaded, reports = [], []
    for _ in range(REPEATS):
        seconds, cost = timed(solved, m := dispatch.build(hours=hours))
        ours.append(seconds)
        if hours > 1:
            reports.append(timed(report, m)[0])
            solver = pyo.SolverFactory("ddcc", options={"threads": 2})
            seconds, same = timed(solved, m := dispatch.build(hours=hours), solver)
            threaded.append(seconds)
            np.testing.assert_allclose(cost, same, rtol=1e-6)
        del m  # or the collector would walk it in the peer's time
        problem = peers.cvxpy_dispatch(network)
        seconds, peer_cost = timed(problem.solve, cp.CLARABEL)
        theirs.append(seconds)
        inside.append(problem.solver_stats.solve_time)
        np.testing.assert_allclose(cost, peer_cost, rtol=1e-5)
        if hours == 1:
            seconds, peer_cost = timed(peers.rsome_dispatch, network)
            rsome.append(seconds)
            np.testing.assert_allclose(cost, peer_cost, rtol=1e-5)
    peer = f"vectorised CVXPY ({median(inside):.2g} s in Clarabel)"
    show(f"{hours}-hour dispatch, declared to loaded", median(ours), peer, median(theirs))
    if threaded:
        show("The same on two threads", median(threaded), "the same", median(theirs))
        show("`report` on that day", median(reports), "the same", median(theirs))
    if rsome:
        seconds = median(timed(lambda: solved(dispatch.build()))[0] for _ in range(REPEATS))
        show("1-hour dispatch, declaring included", seconds, "RSOME with ECOS", median(rsome))


def recourse() -> None:
    runs = [
        [timed(solved, build()) for build in (dispatch.build_with_recourse, dispatch.build)]
        for _ in range(3 * REPEATS)
    ]
    np.testing.assert_allclose(runs[0][0][1], runs[0][1][1], rtol=1e-6)
    ours, theirs = (median(run[i][0] for run in runs) for i in (0, 1))
    show("1-hour dispatch with `Recourse`", ours, "our model split by hand", theirs)


def reformulating() -> None:
    reformulate, network = pyo.TransformationFactory("ddcc.reformulate").apply_to, peers.Network(24)
    by_hand = dispatch.build()
    peers.pyomo_cones(by_hand, network)
    np.testing.assert_allclose(solved(by_hand), solved(dispatch.build()), rtol=1e-5)
    ours, theirs = [], []
    for _ in range(REPEATS):
        ours.append(timed(reformulate, dispatch.build(hours=24))[0])
        theirs.append(timed(peers.pyomo_cones, dispatch.build(hours=24), network)[0])
    show("`ddcc.reformulate`, 24 hours", median(ours), "Pyomo rules", median(theirs))


def moments() -> None:
    samples = np.random.default_rng(0).normal(size=(10_000_000, 20))

    def declare() -> Any:
        m = pyo.ConcreteModel()
        m.a = RandomVector(samples, Box(-9, 9), keep_samples=False)
        return m.a.moments.covariance

    runs = [(timed(declare), timed(lambda: np.cov(samples.T, bias=True))) for _ in range(REPEATS)]
    np.testing.assert_allclose(runs[0][0][1], runs[0][1][1], atol=1e-12)
    ours, theirs = (median(run[i][0] for run in runs) for i in (0, 1))
    tracemalloc.start()
    declare()
    extra = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    show(f"Moments of 10 million x 20 ({extra:.0f} MB extra)", ours, "`numpy.cov`", theirs)


def commitment() -> None:
    seconds, cost = timed(solved, dispatch.build(commitment=True))
    scip = pyo.SolverFactory("ddcc", solver="scip", options={"limits/gap": 1e-4})
    peer_seconds, peer_cost = timed(solved, dispatch.build(commitment=True), scip)
    np.testing.assert_allclose(cost, peer_cost, rtol=1e-3)
    show(
        f"Unit commitment, cost {cost:,.2f}", seconds, f"SCIP, cost {peer_cost:,.2f}", peer_seconds
    )


def portfolios(entries: int) -> pyo.ConcreteModel:
    """Ten periods, each with one constraint on all the entries."""
    rng = np.random.default_rng(0)
    m = pyo.ConcreteModel()
    m.a = RandomVector(rng.uniform(-1, 1.2, (5000, entries)), Box(-1, 1.2))
    m.x = pyo.Var(range(10), range(entries), bounds=(0, 1))
    m.safe = DataDrivenChanceConstraint(
        range(10), rule=lambda m, t: sum(m.a[k] * m.x[t, k] for k in m.a) >= -1 - t, alpha=0.1
    )
    m.gain = pyo.Objective(expr=sum(m.a.mean[k] * m.x[t, k] for t, k in m.x), sense=pyo.maximize)
    return m


def _size(kind: str, size: int) -> str:
    warnings.simplefilter("ignore", DDCCWarning)
    m = dispatch.build(hours=size) if kind == "hours" else portfolios(size)
    inside: list[float] = []

    def clocked(step: Callable[..., object]) -> Callable[..., object]:
        def run(*args: object) -> object:
            start = time.perf_counter()
            result = step(*args)
            inside.append(time.perf_counter() - start)
            return result

        return run

    solver = pyo.SolverFactory("ddcc")
    steps = {name: clocked(getattr(Clarabel, name)) for name in ("__init__", "run")}
    with mock.patch.multiple(Clarabel, **steps):
        seconds = timed(solved, m, solver)[0]
    nonzeros, own = len(solver._router._builtin._layout.pattern.rows), seconds - sum(inside)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    ours = f"{own:.2f} s | {1e6 * own / nonzeros:.1f}"
    return f"| {size} {kind} | {nonzeros:,} | {ours} | {sum(inside):.1f} s | {peak:,.0f} MB |"


def sizes() -> None:
    print("| Size | Nonzeros | Our own time | Microseconds a nonzero | Clarabel | Peak memory |")
    print("|---|---|---|---|---|---|")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for case in [("hours", 24), ("hours", 240), ("entries", 50), ("entries", 200)]:
            print(pool.apply(_size, case), flush=True)


# `sizes` is first because a child process starts with its parent's peak memory.
BENCHMARKS: dict[str, Callable[[], None]] = {
    "sizes": sizes,
    "streaming": streaming,
    "hour": lambda: solving(1),
    "day": lambda: solving(24),
    "recourse": recourse,
    "reformulate": reformulating,
    "commitment": commitment,
    "moments": moments,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", DDCCWarning)
    for name in sys.argv[1:] or BENCHMARKS:
        if name == "streaming":
            print("\n| Work | pyomo_ddcc | Peer | Ratio |\n|---|---|---|---|")
        BENCHMARKS[name]()
