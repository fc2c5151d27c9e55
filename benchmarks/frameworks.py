"""``python -m benchmarks.frameworks``: chance constraints on models that other packages build."""

import argparse
import logging
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from pyomo_ddcc import DataDrivenChanceConstraint, DDCCWarning, RandomVector, calibrate, evaluate
from pyomo_ddcc.examples import dispatch

ALPHA, GAP = 0.05, 0.01


def unit_commitment() -> pyo.ConcreteModel:
    """Egret's model of RTS-GMLC on 6 July 2020, with spinning reserve but no requirement."""
    from dispatches_data.packages import rts_gmlc
    from egret.models.unit_commitment import create_tight_unit_commitment_model
    from egret.parsers.rts_gmlc.parser import create_ModelData

    logging.getLogger("egret").setLevel(logging.ERROR)
    source = Path(rts_gmlc.__path__[0]) / "SourceData"
    data = create_ModelData(str(source), "2020-07-06", "2020-07-07")
    for place in (data.data["system"], *(area for _, area in data.elements("area"))):
        for key in [key for key in place if key.endswith("_requirement")]:
            del place[key]
    data.data["system"]["spinning_reserve_requirement"] = 0.0  # so that Egret makes the variables
    for _, unit in data.elements("generator", generator_type="thermal"):
        # The data have no initial state: each unit has run at its least output for long enough.
        unit.update(initial_status=unit["min_up_time"] + 1, initial_p_output=unit["p_min"])
    return create_tight_unit_commitment_model(data, network_constraints="copperplate_power_flow")


def egret_day() -> pd.DataFrame:
    """Each time includes adding the rows, and not Egret's building of the model."""
    shortfall = -dispatch.load_system().errors
    shortfall = shortfall[shortfall.index.day_of_year % 4 != 0]
    margin = np.sort(shortfall.sum(axis=1))[int(np.ceil((1 - ALPHA) * (len(shortfall) + 1))) - 1]

    def reserve(m: pyo.ConcreteModel, hour: int) -> pyo.NumericValue:
        megawatts = m.model_data.data["system"]["baseMVA"]  # Egret's variables are per unit
        return megawatts * sum(m.SpinningReserveDispatched[:, hour])

    def by_hand(m: pyo.ConcreteModel) -> None:
        m.cover = pyo.Constraint(m.TimePeriods, rule=lambda m, t: reserve(m, t) >= margin)
        results = pyo.SolverFactory("appsi_highs").solve(m, options={"mip_rel_gap": GAP})
        pyo.assert_optimal_termination(results)

    def by_default(m: pyo.ConcreteModel) -> None:
        m.short = RandomVector(shortfall)
        m.cover = DataDrivenChanceConstraint(
            m.TimePeriods, rule=lambda m, t: sum(m.short.values()) <= reserve(m, t), alpha=ALPHA
        )
        results = pyo.SolverFactory("ddcc").solve(m, options={"mip_rel_gap": GAP})
        pyo.assert_optimal_termination(results)

    rows = {}
    for name, solve in {"by hand, on HiGHS": by_hand, "the default method": by_default}.items():
        m, start = unit_commitment(), time.perf_counter()
        solve(m)
        seconds = time.perf_counter() - start
        least = min(pyo.value(reserve(m, hour)) for hour in m.TimePeriods)
        rows[name] = pyo.value(m.TotalCostObjective), seconds, least
    table = pd.DataFrame(rows, ["cost", "seconds", "least reserve"]).T
    table.loc["ratio"] = table.iloc[1] / table.iloc[0]
    return table


def investment(errors: pd.Series) -> pyo.ConcreteModel:
    """A year of wind, gas and a battery, whose spare gas capacity covers the wind's shortfall."""
    from oemof import solph

    hours = np.arange(8760)
    load = 100 + 25 * np.sin(2 * np.pi * hours / 24) + 15 * np.cos(2 * np.pi * hours / 8760)
    gusts = np.convolve(np.random.default_rng(0).normal(size=8783), np.ones(24) / 24**0.5, "valid")
    times = pd.date_range("2021", periods=len(hours) + 1, freq="h")
    system, bus = solph.EnergySystem(timeindex=times, infer_last_interval=False), solph.Bus("grid")
    wind_flow = solph.Flow(solph.Investment(ep_costs=110e3), fix=1 / (1 + np.exp(0.7 - gusts)))
    gas_flow = solph.Flow(solph.Investment(ep_costs=60e3), variable_costs=80)
    wind = solph.components.Source("wind", outputs={bus: wind_flow})
    gas = solph.components.Source("gas", outputs={bus: gas_flow})
    battery = solph.components.GenericStorage(
        "battery",
        inputs={bus: solph.Flow()},
        outputs={bus: solph.Flow()},
        nominal_capacity=solph.Investment(ep_costs=15e3),
        inflow_conversion_factor=0.9,
    )
    demand = solph.components.Sink("load", inputs={bus: solph.Flow(1, fix=load)})
    spill = solph.components.Sink("spill", inputs={bus: solph.Flow()})
    system.add(bus, wind, gas, battery, demand, spill)
    m = solph.Model(system)
    built = m.InvestmentFlowBlock.total
    m.short = RandomVector(errors.to_numpy())
    m.cover = DataDrivenChanceConstraint(
        m.TIMESTEPS,
        rule=lambda m, t: (
            m.short[0] * built[wind, bus, 0] <= built[gas, bus, 0] - m.flow[gas, bus, t]
        ),
        alpha=ALPHA,
    )
    return m


def oemof_year() -> pd.DataFrame:
    system = dispatch.load_system()
    errors = -system.errors.sum(axis=1) / system.farms["capacity"].sum()
    m = investment(errors.sample(2000, replace=True, random_state=0))
    start = time.perf_counter()
    result = calibrate(m, confidence="mean", progress=False)
    seconds = time.perf_counter() - start
    violation = evaluate(m, errors.to_numpy())["violation"].max()
    facts = [result.objective, len(result.path), seconds, violation]
    return pd.DataFrame([facts], ["calibrate"], ["cost", "solves", "seconds", "worst violation"])


STUDIES = {"egret": egret_day, "oemof": oemof_year}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
    warnings.simplefilter("ignore", DDCCWarning)
    for name in parser.parse_args().studies:
        print(name, STUDIES[name]().round(4).to_string(), sep="\n", end="\n\n")


if __name__ == "__main__":
    main()
