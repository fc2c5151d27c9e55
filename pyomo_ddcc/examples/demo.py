"""``python -m pyomo_ddcc.examples.demo``: the price of safety in one hour of dispatch."""

import warnings

import pandas as pd
import pyomo.environ as pyo

from pyomo_ddcc import DDCCWarning, compare, evaluate, report
from pyomo_ddcc.examples import dispatch

__all__: list[str] = []

_METHODS = [
    "gaussian",
    "tuned",
    "calibrate",
    "auto",
    "plug_in",
    "robust",
    "support_free",
    "covariance",
]
_PERCENT = "{:.1%}".format
_MONEY = "{:,.2f}".format
_MOST_ROWS = 8


def _prices(m: pyo.ConcreteModel) -> pd.DataFrame:
    table = compare(m, _METHODS)
    verdicts = table["guaranteed"].map({True: "yes", False: "no"})
    table["guaranteed"] = verdicts.mask(table["guarantee"].str.startswith("in doubt"), "in doubt")
    table = table.rename(columns={"objective": "cost", "time": "seconds"})
    return table[["guaranteed", "cost", "worst_violation", "seconds"]]


def _dearest(table: pd.DataFrame) -> pd.DataFrame:
    """Return the constraints with the greatest duals, keeping one of any that are alike."""
    table = table[(table["margin"] > 0.1) & (table["dual"].abs() > 0.005)]
    table = table.sort_values("dual", key=abs, ascending=False, kind="stable")
    # Units of one design differ only in their bus and number, as in 315_CT_6.
    table = table[~table.index.str.replace(r"\d+_([A-Z]+)_\d+", r"\1", regex=True).duplicated()]
    return table.head(_MOST_ROWS)[["margin", "dual", "violation"]]


def _main() -> None:
    # Advice would break up the tables, and the first of them gives its gist.
    warnings.simplefilter("ignore", DDCCWarning)
    errors = dispatch.load_system().errors
    m = dispatch.build(errors, method="tuned")
    pyo.assert_optimal_termination(pyo.SolverFactory("ddcc").solve(m))
    table = report(m).join(evaluate(m, errors)["violation"])
    print(f"One hour of RTS-GMLC: {len(table)} chance constraints at 5%, {len(errors):,} samples")
    print("\nThe price of safety (violations are on those samples):")
    print(_prices(m).to_string(float_format=_MONEY, formatters={"worst_violation": _PERCENT}))
    print(
        "\n'tuned' is the one to try first, 'auto' the default, and 'covariance' the paper's.\n"
        "In doubt: these guarantees assume independent samples, and consecutive hours are not.\n"
        "'tuned' aims at 5% on average, so it lands on either side, with no room for drift.\n"
        "For a bound on the violations that holds on any time series, see pyomo_ddcc.Ledger."
    )
    print("\nThe dearest limits under 'tuned' (margin in MW; dual is the cost of one MW more):")
    print(_dearest(table).to_string(float_format=_MONEY, formatters={"violation": _PERCENT}))


if __name__ == "__main__":
    _main()
