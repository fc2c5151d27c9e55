"""``python -m benchmarks.ac_power``: Egret's AC optimal power flow, unchanged, under load errors.

Violations are counted on fresh samples, by `evaluate` and by a power flow that is written here.
"""

import time
import warnings
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from pyomo_ddcc import DDCCWarning, RandomVector, Uncertainty, calibrate, evaluate

from .egret_cases import case_data, load_errors

if TYPE_CHECKING:
    from egret.data.model_data import ModelData

ALPHA, CASE, SPREAD = 0.05, "case118_ieee", 0.02
ROUND_OFF = 2e-8  # some voltages move by only 3e-5


class PowerFlow:
    """Newton's method on the bus admittance matrix, with the voltages held at the units' buses."""

    def __init__(self, data: "ModelData") -> None:
        self.buses = pd.Index([name for name, _ in data.elements("bus")])
        self.units = pd.Series({name: own["bus"] for name, own in data.elements("generator")})
        self.slack = self.buses.get_loc(data.data["system"]["reference_bus"])
        self.lines = lines = pd.DataFrame(dict(data.elements("branch"))).T
        self.start, self.end = (self.buses.get_indexer(lines[k]) for k in ("from_bus", "to_bus"))
        series = 1 / (lines["resistance"] + 1j * lines["reactance"]).to_numpy(complex)
        own = series + 0.5j * lines["charging_susceptance"].to_numpy(float)
        tap = np.nan_to_num(lines["transformer_tap_ratio"].to_numpy(float), nan=1.0)
        at_start, at_end = np.eye(len(self.buses))[self.start], np.eye(len(self.buses))[self.end]
        self.leaving = (own / tap**2)[:, None] * at_start - (series / tap)[:, None] * at_end
        self.arriving = own[:, None] * at_end - (series / tap)[:, None] * at_start
        self.admittance = at_start.T @ self.leaving + at_end.T @ self.arriving
        for _, shunt in data.elements("shunt"):
            bus = self.buses.get_loc(shunt["bus"])
            self.admittance[bus, bus] += shunt["gs"] + 1j * shunt["bs"]

    def voltages(self, start: np.ndarray, injections: np.ndarray) -> np.ndarray:
        angles = np.delete(np.arange(len(start)), self.slack)
        sizes = np.setdiff1d(np.arange(len(start)), self.buses.get_indexer(self.units))
        v, y = start.copy(), self.admittance
        for _ in range(20):
            current = y @ v
            wrong = v * current.conj() - injections
            residual = np.append(wrong.real[angles], wrong.imag[sizes])
            if np.abs(residual).max() < 1e-9:
                return v
            by_angle = 1j * v[:, None] * (np.diag(current) - y * v).conj()
            by_size = v[:, None] * (y * v / abs(v)).conj() + np.diag(current.conj() * v / abs(v))
            both = np.hstack([by_angle[:, angles], by_size[:, sizes]])
            step = np.linalg.solve(np.vstack([both.real[angles], both.imag[sizes]]), residual)
            size, angle = abs(v), np.angle(v)
            angle[angles] -= step[: len(angles)]
            size[sizes] -= step[len(angles) :]
            v = size * np.exp(1j * angle)
        raise RuntimeError("the power flow did not converge")

    def violations(
        self, m: pyo.ConcreteModel, errors: pd.DataFrame, shares: pd.Series
    ) -> pd.Series:
        """Return the share of the samples that pass each limit on voltage, output and line load."""

        def values(variable: pyo.Var, labels: pd.Index) -> np.ndarray:
            return np.array([variable[label].value for label in labels])

        relative = errors.reindex(columns=self.buses, fill_value=0.0).to_numpy()
        loads = values(m.pl, self.buses) + 1j * values(m.ql, self.buses)
        units, at = self.units.index, self.buses.get_indexer(self.units)
        planned = values(m.vm, self.buses) * np.exp(1j * values(m.va, self.buses))
        injections = -loads * (1 + relative)
        changes = np.outer(relative @ loads.real, shares.reindex(units, fill_value=0.0))
        injections[:, at] += values(m.pg, units) + changes
        v = np.array([self.voltages(planned, own) for own in injections])
        made = (v * (v @ self.admittance.T).conj() + loads * (1 + relative))[:, at]
        found = {}
        for variable, labels, outcomes in (
            (m.vm, self.buses, abs(v)),
            (m.pg, units, made.real),
            (m.qg, units, made.imag),
        ):
            for label, own in zip(labels, outcomes.T):
                low, high = variable[label].bounds
                found[f"risk.lower.{variable[label].name}"] = (own < low - ROUND_OFF).mean()
                found[f"risk.upper.{variable[label].name}"] = (own > high + ROUND_OFF).mean()
        for row, ends, currents in (
            (m.ineq_sf_branch_thermal_limit, self.start, self.leaving),
            (m.ineq_st_branch_thermal_limit, self.end, self.arriving),
        ):
            for label, own in zip(self.lines.index, abs(v[:, ends] * (v @ currents.T).conj()).T):
                rating = self.lines["rating_long_term"][label]
                found[f"risk.upper.{row[label].name}"] = (own > rating + ROUND_OFF).mean()
        return pd.Series(found)


def relative_errors(m: pyo.ConcreteModel, count: int, seed: int) -> pd.DataFrame:
    errors = load_errors(m, SPREAD, count, seed)
    return errors / [m.pl[bus].value for bus in errors]


def main() -> None:
    from egret.models.acopf import create_psv_acopf_model

    warnings.simplefilter("ignore", DDCCWarning)
    m, data = create_psv_acopf_model(case_data(CASE))
    flow, fresh = PowerFlow(data), relative_errors(m, 4000, seed=1)
    largest = pd.Series({g: m.pg[g].ub for g in m.pg})
    shares = (largest / largest.sum())[flow.units != flow.buses[flow.slack]]
    pyo.assert_optimal_termination(pyo.SolverFactory("ddcc").solve(m))
    plain = m.obj()

    m.error = RandomVector(relative_errors(m, 4000, seed=0))
    real, reactive = ({b: load[b] * m.error[b] for b in m.error} for load in (m.pl, m.ql))
    total = sum(real.values())
    errors = [(m.pl, real), (m.ql, reactive), *((m.pg[g], shares[g] * total) for g in shares.index)]
    m.risk = Uncertainty(errors, planned=[m.vm[bus] for bus in flow.units], alpha=ALPHA)

    ways = {
        "Errors ignored": lambda: None,
        '`SolverFactory("ddcc")`': lambda: pyo.SolverFactory("ddcc").solve(m),
        '`calibrate(confidence="mean")`': lambda: calibrate(m, confidence="mean", progress=False),
    }
    print("| Plan | Cost | Added | Seconds | Worst violation | By the power flow | Largest gap |")
    for name, solve in ways.items():
        start = time.perf_counter()
        solve()
        seconds = time.perf_counter() - start
        ours = evaluate(m, fresh)["violation"]
        evaluating = time.perf_counter() - start - seconds
        theirs = flow.violations(m, fresh, shares)
        gap = (ours.reindex(theirs.index, fill_value=0.0) - theirs).abs().max()
        print(
            f"| {name} | {m.obj():,.2f} | {m.obj() / plain - 1:.2%} | {seconds:.0f} | "
            f"{ours.max():.2%} | {theirs.max():.2%} | {gap:.2%} | evaluate: {evaluating:.1f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
