"""``python -m benchmarks.series``: a year of reserve and of dispatch, decided hour by hour."""

import argparse
import warnings

import pandas as pd
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from pyomo_ddcc import Box, DDCCWarning, backtest
from pyomo_ddcc.examples import dispatch, reserve

START, WINDOW = 60 * 24, 180 * 24
EVERY = 4  # hours from one dispatch to the next
COLUMNS = ["violation", "worst_stretch", "mean_excess", "largest_excess", "unsolved", "breaches"]


def year_of_reserve(days: int) -> pd.DataFrame:
    forecast, actual = (table.sum(axis=1) for table in reserve.load_wind())
    short, deciles = (forecast - actual).rename("wind"), pd.qcut(forecast, 10, labels=False)
    past, later = short[:START], short[START : START + 24 * days]
    windiest = forecast[later.index] >= forecast[later.index].quantile(0.8)
    known = dict(zip(short.index, zip(forecast, deciles)))

    def capped(m: pyo.ConcreteModel, hour: pd.Timestamp, grouped: bool = False) -> None:
        most, decile = known[hour]
        m.short.expect(Box(most - reserve.CAPACITY, most), decile if grouped else None)

    rules = {
        "rolling quantile": ("quantile", None, None),
        "the same, capped": ("quantile", capped, None),
        "ledger": ("ledger", capped, None),
        "ledger, groups": ("ledger", lambda m, hour: capped(m, hour, True), deciles[:START]),
    }
    rows = {}
    for name, (method, prepare, groups) in rules.items():
        m = reserve.build(past, window=WINDOW, groups=groups)
        result = backtest(m, later, [method], prepare, batch=24)
        violated = result.steps["violated"].droplevel("method")
        rows[name] = result.summary.assign(windiest_fifth=violated[windiest].mean()).iloc[0]
    return pd.DataFrame(rows).T[["objective", "windiest_fifth", *COLUMNS, "time"]].astype(float)


def dispatch_model(errors: pd.DataFrame, window: int | None = None) -> pyo.ConcreteModel:
    """The example's model, with a parameter in place of its fixed forecast."""
    farms = dispatch.load_system().farms
    m = dispatch.build(errors, method="gaussian", window=window)
    m.wind_forecast = pyo.Param(m.farms, initialize=0, mutable=True)
    for farm, bus in farms["bus"].items():
        row, taken = m.balance[0, "forecast", bus], m.taken[0, farm]
        terms = generate_standard_repn(row.body)
        fixed = next(c for c, v in zip(terms.linear_coefs, terms.linear_vars) if v is taken)
        row.set_value(row.body + (m.wind_forecast[farm] - fixed) * taken == row.upper)
    return m


def year_of_dispatch(days: int) -> pd.DataFrame:
    system, forecast = dispatch.load_system(), reserve.load_wind().forecast
    errors, capacity = system.errors, system.farms["capacity"]
    past, later = errors[:START:EVERY], errors[START : START + 24 * days : EVERY]

    def forecast_only(m: pyo.ConcreteModel, hour: pd.Timestamp) -> None:
        m.wind_forecast.store_values(forecast.loc[hour].to_dict())

    def capped(m: pyo.ConcreteModel, hour: pd.Timestamp) -> None:
        forecast_only(m, hour)
        m.error.expect(Box(-forecast.loc[hour], capacity - forecast.loc[hour]))

    ignoring, solver, costs = dispatch_model(0 * past), pyo.SolverFactory("ddcc"), []
    for hour in later.index:
        forecast_only(ignoring, hour)
        pyo.assert_optimal_termination(solver.solve(ignoring))
        costs.append(pyo.value(ignoring.cost))
    m, tables = dispatch_model(past, WINDOW // EVERY), []
    for method, prepare in (("gaussian", forecast_only), ("ledger", capped)):
        result = backtest(m, later, [method], prepare, batch=24 // EVERY)
        added = (result.steps["objective"] - costs).mean()
        tables.append(result.summary.assign(added=added, any=(result.steps["violated"] > 0).mean()))
    return pd.concat(tables)[["added", "constraint", *COLUMNS, "any", "time"]]


if __name__ == "__main__":
    studies = {"reserve": year_of_reserve, "dispatch": year_of_dispatch}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=studies)
    parser.add_argument("--days", type=int, default=306)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", DDCCWarning)
    for name in [arguments.only] if arguments.only else studies:
        print(studies[name](arguments.days).round(4).to_string(), end="\n\n", flush=True)
