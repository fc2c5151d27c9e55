"""The least that mean + k std costs on the dispatch hour, with the whole year known."""

from dataclasses import dataclass

import pandas as pd
import pyomo.environ as pyo

from pyomo_ddcc import evaluate, methods, report
from pyomo_ddcc.examples import dispatch

_ROUNDS = 8
_ROOM = 1.001  # each solve turns the rows a little, so an exact k would just miss
_NO_SPREAD = 1e-3  # MW


@dataclass(frozen=True)
class Deviations(methods.Method):
    k: float

    def bound(self, data: methods.Statistics, alpha: float) -> methods.Bound:
        return methods.Bound(data.mean, data.factor, self.k)


def cost_of_ignoring() -> float:
    m = dispatch.build(0 * dispatch.load_system().errors[:1], method="plug_in")
    pyo.assert_optimal_termination(pyo.SolverFactory("ddcc").solve(m))
    return pyo.value(m.cost)


def yardstick() -> float:
    """Each k is tuned on all samples until no constraint fails on more than alpha. No guarantee."""
    errors = dispatch.load_system().errors
    m, solver, costs = dispatch.build(errors, method="gaussian"), pyo.SolverFactory("ddcc"), []
    blocks = [*m.line_limit.values(), *m.unit_limit.values()]

    def margins(method: str | methods.Method) -> pd.Series:
        m.line_limit.method = m.unit_limit.method = method
        return report(m)["margin"]

    for _ in range(_ROUNDS):
        pyo.assert_optimal_termination(solver.solve(m))
        table = evaluate(m, errors)
        if (table["violation"] <= table["alpha"]).all():
            costs.append(pyo.value(m.cost))
        # At the loaded solution, the margin of saa is the samples' own quantile.
        spread = margins(Deviations(1))
        k = _ROOM * margins("saa") / spread.where(spread > _NO_SPREAD)
        k = k.fillna(k.median()).clip(lower=0)
        for block in blocks:
            block.method = Deviations(k[block.name])
    return min(costs)
