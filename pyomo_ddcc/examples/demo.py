"""``python -m pyomo_ddcc.examples.demo``: the price of safety in one hour of dispatch."""

import tempfile
import warnings
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo

from pyomo_ddcc import DDCCWarning, RandomVector, Uncertainty, compare, summary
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


def _prices(m: pyo.ConcreteModel) -> pd.DataFrame:
    table = compare(m, _METHODS)
    verdicts = table["guaranteed"].map({True: "yes", False: "no"})
    table["guaranteed"] = verdicts.mask(table["guarantee"].str.startswith("in doubt"), "in doubt")
    table = table.rename(columns={"objective": "cost", "time": "seconds"})
    return table[["guaranteed", "cost", "worst_violation", "seconds"]]


def _show_prices(errors: pd.DataFrame) -> None:
    m = dispatch.build(errors)
    limits = len(m.line_limit) + len(m.unit_limit)
    print(f"One hour of the RTS-GMLC power system, with {len(errors):,} hours of wind errors.")
    print(f"Each of its {limits} limits may fail with probability 5%. This is what that costs:\n")
    print(_prices(m).to_string(float_format=_MONEY, formatters={"worst_violation": _PERCENT}))
    print(
        "\n'tuned' is the one to use, and 'covariance' the paper's. The violations are counted\n"
        "on the same hours. A guarantee is in doubt if it assumes independent samples,\n"
        "since consecutive hours are not. pyomo_ddcc.Ledger bounds violations on any series."
    )


def _show_unchanged(errors: pd.DataFrame) -> None:
    past, later = errors[:"2020-06"], errors["2020-07":]
    m = dispatch.build_deterministic()
    m.error = RandomVector(past)
    m.risk = Uncertainty([(m.wind, m.error)], react=[m.output], planned=[m.spilled], alpha=0.05)
    pyo.assert_optimal_termination(pyo.SolverFactory("ddcc").solve(m))
    page = summary(m, test=later)
    print(
        "\nNow an ordinary model of that hour, unchanged, with these two lines added.\n"
        "It learns from January to June, and is tested on the rest of the year.\n\n"
        "    m.error = RandomVector(past)\n"
        "    m.risk = Uncertainty([(m.wind, m.error)], react=[m.output],\n"
        "                         planned=[m.spilled], alpha=0.05)\n"
    )
    print(page)
    path = page.to_html(Path(tempfile.mkdtemp(prefix="pyomo_ddcc_")) / "summary.html")
    print(f"\nThis summary as a web page: {path}")


def _main() -> None:
    # Advice would break up the tables, and the text gives its gist.
    warnings.simplefilter("ignore", DDCCWarning)
    errors = dispatch.load_system().errors
    _show_prices(errors)
    _show_unchanged(errors)


if __name__ == "__main__":
    _main()
