"""``python -m benchmarks.unchanged``: `Uncertainty` on models that were written without it.

Violations are counted on fresh samples, with NumPy alone.
"""

import time
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from pyomo_ddcc import (
    DataDrivenChanceConstraint,
    DDCCWarning,
    RandomVector,
    Recourse,
    Uncertainty,
    expectation,
)
from pyomo_ddcc.examples import dispatch

from .egret_cases import Grid, dc_model, load_errors, range_shares

ALPHA, CASE = 0.05, "case118_ieee"
#: A model's name, the cost of its plan, its expected cost, its worst violation, and its seconds.
Result = tuple[str, float, float, float, float]


def solved(m: pyo.ConcreteModel, start: float) -> float:
    """Solve, and return the seconds since `start`."""
    pyo.assert_optimal_termination(pyo.SolverFactory("ddcc").solve(m))
    return time.perf_counter() - start


def egret() -> Iterator[Result]:
    m, grid = dc_model(CASE)
    errors, fresh = load_errors(m, 0.05, 4000), load_errors(m, 0.05, 40_000, seed=1)
    shares, units = range_shares(m), pd.Index(list(m.pg))
    m.error = RandomVector(errors)
    total, loads = sum(m.error.values()), (m.pl, m.error)
    by_share = pd.DataFrame(np.outer(fresh.sum(axis=1), shares), columns=shares.index)
    seconds = solved(m, time.perf_counter())
    yield "Errors ignored", m.obj(), np.nan, grid.worst_violation(m, fresh, by_share), seconds
    ways = {
        "Fixed shares": {"errors": [loads, (m.pg, lambda m, g: shares[g] * total)]},
        "`react` to the total": {"errors": [loads], "react": [(m.pg, [total])]},
        "The same, `gaussian`": {
            "errors": [loads],
            "react": [(m.pg, [total])],
            "method": "gaussian",
        },
        "`react` to every load, `gaussian`": {
            "errors": [loads],
            "react": m.pg,
            "method": "gaussian",
        },
    }
    for name, arguments in ways.items():
        start = time.perf_counter()
        m.risk = Uncertainty(**arguments, alpha=ALPHA)
        seconds, changes = solved(m, start), by_share
        if "react" in arguments:
            gains = m.risk.rules().reindex([m.pg[g].name for g in units], fill_value=0.0)
            seen = fresh[gains.columns] if gains.shape[1] > 1 else fresh.sum(axis=1).to_frame()
            changes = pd.DataFrame(seen.to_numpy() @ gains.to_numpy().T, columns=units)
        yield name, m.obj(), m.risk.expected(), grid.worst_violation(m, fresh, changes), seconds
        del m.risk
    for name, by_total in (("the total", True), ("every load", False)):
        start = time.perf_counter()
        twin = with_recourse(m, grid, errors, by_total)
        seconds = solved(twin, start)
        yield (
            f"Rewritten with `Recourse` on {name}, `gaussian`",
            np.nan,
            twin.cost(),
            np.nan,
            seconds,
        )


def with_recourse(
    egrets: pyo.ConcreteModel, grid: Grid, errors: pd.DataFrame, by_total: bool
) -> pyo.ConcreteModel:
    """Write Egret's model again by hand. Its limits on angles do not bind, and are left out."""
    m, units = pyo.ConcreteModel(), [g for g, own in egrets.pg.items() if own.lb < own.ub]
    m.error = RandomVector(errors)
    m.output = Recourse(units, on=[sum(m.error.values())] if by_total else m.error)
    m.angle, m.flow = Recourse(grid.buses[1:], on=m.error), Recourse(grid.lines.index, on=m.error)
    angle = {grid.buses[0]: 0, **dict(m.angle.items())}
    inflows = {bus: [-egrets.pl[bus].value] for bus in grid.buses}
    for bus, error in m.error.items():
        inflows[bus].append(-error)
    m.physics, limits = pyo.ConstraintList(), []
    for g in units:
        inflows[grid.units[g]].append(m.output[g])
        m.output[g].constant.bounds = low, high = egrets.pg[g].bounds
        limits += [m.output[g] >= low, m.output[g] <= high]
    for name, start, end, susceptance, rating in grid.lines.itertuples():
        m.physics.add(m.flow[name] == susceptance * (angle[start] - angle[end]))
        inflows[start].append(-m.flow[name])
        inflows[end].append(m.flow[name])
        limits += [m.flow[name] >= -rating, m.flow[name] <= rating]
    for terms in inflows.values():
        m.physics.add(sum(terms) == 0)
    m.limit = DataDrivenChanceConstraint(
        range(len(limits)), expr=dict(enumerate(limits)), alpha=ALPHA, method="gaussian"
    )
    costs = generate_standard_repn(egrets.obj.expr)
    prices = {own.index(): c for own, c in zip(costs.linear_vars, costs.linear_coefs)}
    m.cost = pyo.Objective(expr=expectation(sum(prices[g] * m.output[g] for g in units)))
    return m


def commitment() -> Iterator[Result]:
    """An hour of RTS-GMLC without its network, on independent draws from a year of wind errors."""
    system = dispatch.load_system()
    units, farms, year = system.units, system.farms, system.errors
    m = pyo.ConcreteModel()
    m.wind = pyo.Param(farms.index, initialize=(0.4 * farms["capacity"]).to_dict(), mutable=True)
    m.on, m.p = pyo.Var(units.index, domain=pyo.Binary), pyo.Var(units.index)
    m.least = pyo.Constraint(units.index, rule=lambda m, g: m.p[g] >= units.p_min[g] * m.on[g])
    m.most = pyo.Constraint(units.index, rule=lambda m, g: m.p[g] <= units.p_max[g] * m.on[g])
    supply = sum(m.p.values()) + sum(m.wind.values())
    m.balance = pyo.Constraint(expr=supply == system.load_at(0).sum())
    m.cost = pyo.Objective(expr=sum(units.cost[g] * m.p[g] for g in units.index))

    start = time.perf_counter()
    m.error = RandomVector(year.sample(4000, replace=True, random_state=0).reset_index(drop=True))
    total = sum(m.error.values())
    m.risk = Uncertainty([(m.wind, m.error)], react=[(m.p, [total])], alpha=ALPHA)
    seconds = solved(m, start)

    on, planned = (np.array([v[g].value for g in units.index]) for v in (m.on, m.p))
    gains = m.risk.rules().loc[[m.p[g].name for g in units.index]]
    outputs = planned + np.outer(year.sum(axis=1), gains)
    excess = np.hstack(
        [on * units.p_min.to_numpy() - outputs, outputs - on * units.p_max.to_numpy()]
    )
    worst = (excess > 1e-4).mean(axis=0).max()
    yield "An hour of unit commitment", m.cost(), m.risk.expected(), worst, seconds


if __name__ == "__main__":
    warnings.simplefilter("ignore", DDCCWarning)
    print(
        "| Model | Plan's cost | Expected cost | Worst violation | Seconds |\n|---|---|---|---|---|"
    )
    for study in (commitment, egret):
        for name, plan, expected, worst, seconds in study():
            row = f"| {name} | {plan:,.2f} | {expected:,.2f} | {worst:.1%} | {seconds:.1f} |"
            print(row.replace("nan%", "").replace("nan", ""), flush=True)
