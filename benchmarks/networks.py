"""``python -m benchmarks.networks [name ...]``: time and memory on real power networks.

Each row's peer runs in the same process, and the answers are checked against each other or by a
power flow. Each part has a process of its own, so that its peak memory is its own.
"""

import gc
import multiprocessing
import resource
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import TypeVar

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from pyomo_ddcc import DDCCWarning, RandomVector, Uncertainty, calibrate

from . import egret_cases
from .wind_network import (
    ALPHA,
    WindNetwork,
    add_uncertainty,
    deterministic,
    in_cvxpy,
    with_recourse,
)

POLISH, REPEATS = "case2746wp_k", 3
_Result = TypeVar("_Result")


def timed(work: Callable[[], _Result]) -> tuple[float, _Result]:
    gc.collect()
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def solve(m: pyo.ConcreteModel, solver: str = "ddcc") -> None:
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(m))


def peak() -> str:
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:,.0f} MB"


def show(work: str, declaring: float, ours: float, peer: str, theirs: float, check: str) -> None:
    times = f"{declaring:.1f} s | {ours:.2f} s | {peer}: {theirs:.2f} s | {ours / theirs:.1f}"
    print(f"| {work} | {times} | {check} |", flush=True)


def violation(net: WindNetwork, m: pyo.ConcreteModel) -> str:
    """Count the worst limit's violations on the samples, by a power flow."""
    if hasattr(m, "share"):
        output = np.array([own.value for own in m.output.values()])
        gains = -np.outer([own.value for own in m.share.values()], np.ones(len(net.farm_bus)))
    else:
        output = np.array([own.constant.value for own in m.output.values()])
        gains = np.array([[g.value for g in own.gain.values()] for own in m.output.values()])
    return f"{net.worst_violation(output, gains, net.errors):.1%}"


def unchanged(net: WindNetwork, method: str = "gaussian") -> tuple[float, pyo.ConcreteModel]:
    """Return the model with its `Uncertainty`, and the seconds that declaring that took."""
    m = deterministic(net)
    return timed(partial(add_uncertainty, m, net, method))[0], m


def recourse(by_shares: bool) -> None:
    net, rows = WindNetwork.of(POLISH), []
    for _ in range(REPEATS):
        theirs, peer_cost = timed(partial(in_cvxpy, net))
        declaring, m = timed(partial(with_recourse, net, by_shares))
        rows.append((declaring, timed(partial(solve, m))[0], theirs))
        cost, check = m.cost(), violation(net, m)
        assert abs(cost / peer_cost - 1) < 1e-6 if by_shares else cost < peer_cost
        del m  # or the collector would walk it in the peer's time
    declaring, ours, theirs = np.median(rows, axis=0)
    work = "Angles as `Recourse`, shares chosen" if by_shares else "Every output as `Recourse` too"
    show(work, declaring, ours, "CVXPY by hand", theirs, f"{cost:,.0f} | {check}")


def uncertainty(case: str = POLISH, farms: int = 10) -> None:
    net, rows = WindNetwork.of(case, farms), []
    for _ in range(REPEATS):
        declaring, m = unchanged(net)
        ours, cost, memory = timed(partial(solve, m))[0], m.risk.expected(), peak()
        check = violation(net, m)
        del m
        theirs, peer_cost = timed(partial(in_cvxpy, net))
        np.testing.assert_allclose(cost, peer_cost, rtol=1e-6)
        rows.append((declaring, ours, theirs))
    declaring, ours, theirs = np.median(rows, axis=0)
    work = f"`Uncertainty`, shares chosen: {len(net.load):,} buses, {farms} farms, {memory}"
    show(work, declaring, ours, "CVXPY by hand", theirs, f"{cost:,.0f} | {check}")


def guaranteed() -> None:
    net = WindNetwork.of(POLISH)
    ways = {"gaussian": solve, "tuned": solve, "calibrate": partial(calibrate, progress=False)}
    seconds: dict[str, list[float]] = {name: [] for name in ways}
    checks = {}
    for _ in range(REPEATS):
        for name, work in ways.items():
            declaring, m = unchanged(net, "gaussian" if name == "calibrate" else name)
            seconds[name].append(timed(partial(work, m))[0])
            checks[name] = f"{m.risk.expected():,.0f} | {violation(net, m)}"
            del m
    for name in ("tuned", "calibrate"):
        times = (median(seconds[name]), "our `gaussian`", median(seconds["gaussian"]))
        show(f"`{name}`", declaring, *times, checks[name])


def loads() -> None:
    m, grid = egret_cases.dc_model(POLISH)
    theirs = median(timed(partial(solve, m, "highs"))[0] for _ in range(REPEATS))
    errors, shares = egret_cases.load_errors(m, 0.02, 4000), egret_cases.range_shares(m)

    def declare() -> None:
        m.error = RandomVector(errors)
        total = sum(m.error.values())
        m.risk = Uncertainty([(m.pl, m.error), (m.pg, lambda m, g: shares[g] * total)], alpha=ALPHA)

    declaring, ours = timed(declare)[0], timed(partial(solve, m))[0]
    work = f"Egret unchanged, {errors.shape[1]:,} uncertain loads, fixed shares, {peak()}"
    changes = pd.DataFrame(np.outer(errors.sum(axis=1), shares), columns=shares.index)
    check = f"{m.obj():,.2f} | {grid.worst_violation(m, errors, changes):.1%}"
    show(work, declaring, ours, "its deterministic solve", theirs, check)


PARTS: dict[str, Callable[[], None]] = {
    "shares": partial(recourse, True),
    "rules": partial(recourse, False),
    "unchanged": uncertainty,
    "guaranteed": guaranteed,
    "loads": loads,
    "small": partial(uncertainty, "case300_ieee"),
    "large": partial(uncertainty, "case10000_goc"),
    "farms": partial(uncertainty, POLISH, 100),
}


def run(name: str) -> None:
    warnings.simplefilter("ignore", DDCCWarning)
    PARTS[name]()


if __name__ == "__main__":
    print("| Work | Declaring | Solving | Peer | Ratio | Cost | Worst violation |")
    print("|---|---|---|---|---|---|---|", flush=True)
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for part in sys.argv[1:] or PARTS:
            pool.apply(run, (part,))
