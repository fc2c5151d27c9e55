"""``python -m benchmarks.weeks``: how a reservoir with recourse grows with its horizon.

Each week's release reacts to the four weeks before. The level reacts to four weeks too, or to all
so far, which makes its cones dense. One joint constraint holds every limit. Each size runs in a
process of its own, for its peak memory.
"""

import multiprocessing
import resource
import time
import warnings

import numpy as np
import pyomo.environ as pyo

from pyomo_ddcc import (
    DataDrivenChanceConstraint,
    DDCCWarning,
    RandomVector,
    Recourse,
    calibrate,
    evaluate,
    expectation,
)

LAGS = 4


def inflows(weeks: int, count: int, seed: int) -> np.ndarray:
    z = np.random.default_rng(seed).normal(size=(count, weeks))
    for t in range(1, weeks):
        z[:, t] = 0.6 * z[:, t - 1] + 0.8 * z[:, t]
    return (100 + 60 * np.sin(2 * np.pi * np.arange(weeks) / 52)) * np.exp(0.25 * z - 0.03)


def reservoir(weeks: int, memory: int) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.weeks, m.inflow = pyo.RangeSet(0, weeks - 1), RandomVector(inflows(weeks, 4000, 0))
    m.release = Recourse(m.weeks, on=lambda m, t: [m.inflow[u] for u in range(t)[-LAGS:]])
    m.level = Recourse(m.weeks, on=lambda m, t: [m.inflow[u] for u in range(t + 1)[-memory:]])

    @m.Constraint(m.weeks)
    def balance(m: pyo.ConcreteModel, t: int) -> object:
        return m.level[t] == (m.level[t - 1] if t else 800) + m.inflow[t] - m.release[t]

    limits = [(100, m.level[t], 1500) for t in m.weeks] + [(0, m.release[t], 400) for t in m.weeks]
    m.limits = DataDrivenChanceConstraint(expr=limits, alpha=0.1, method="gaussian")
    m.refilled = pyo.Constraint(expr=expectation(m.level[weeks - 1]) >= 800)
    income = sum((50 + 20 * np.cos(2 * np.pi * t / 52)) * m.release[t] for t in m.weeks)
    m.income = pyo.Objective(expr=expectation(income), sense=pyo.maximize)
    return m


def _row(weeks: int, memory: int, way: str) -> str:
    warnings.simplefilter("ignore", DDCCWarning)
    start = time.perf_counter()
    m = reservoir(weeks, memory)
    built = time.perf_counter()
    solver = pyo.SolverFactory("ddcc")
    if way == "calibrate":
        calibrate(m, progress=False)
    else:
        m.limits.method = way
        pyo.assert_optimal_termination(solver.solve(m))
    done, peak = time.perf_counter(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    violation = evaluate(m, inflows(weeks, 20_000, 1))["violation"].item()
    income = pyo.value(m.income)
    if way == "calibrate":
        solver.solve(m, load_solutions=False, options={"max_iter": 1})
    nonzeros = len(solver._router._builtin._layout.pattern.rows)
    costs = f"{nonzeros:,} | {built - start:.2f} s | {done - built:.1f} s | {peak:,.0f} MB"
    return f"| {weeks}, {memory} | `{way}` | {costs} | {income:,.0f} | {violation:.1%} |"


if __name__ == "__main__":
    print("| Weeks, and those that the level recalls | Way | Nonzeros | Declaring ", end="")
    print("| Solving | Peak memory | Income | Violated, of 10% |")
    print("|---|---|---|---|---|---|---|---|")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for size in [(52, LAGS), (520, LAGS), (52, 52)]:
            for way in ("tuned", "calibrate"):
                print(pool.apply(_row, (*size, way)), flush=True)
