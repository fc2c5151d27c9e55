"""Large models take no Pyomo object for each coefficient, and too large ones are refused."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import DDCCError, RandomVector, Uncertainty, evaluate, report
from pyomo_ddcc._components.block import inequalities_of
from pyomo_ddcc._components.inventory import chance_constraints
from pyomo_ddcc._conic.basis import Basis
from pyomo_ddcc._uncertainty import contents, response
from tests.helpers import printed, solve, values
from tests.models.unchanged import network


def chain(hours=260, is_linked=True):
    """A store that takes each hour's error, or else as many separate hours."""
    m = pyo.ConcreteModel()
    m.inflow = pyo.Param(range(hours), initialize=5.0, mutable=True)
    m.release, m.level = pyo.Var(range(hours)), pyo.Var(range(hours), bounds=(0, 500))

    @m.Constraint(range(hours))
    def balance(m, t):
        return (
            m.level[t]
            == (0.99 * m.level[t - 1] if t and is_linked else 0) + m.inflow[t] - m.release[t]
        )

    m.twice = pyo.Constraint(range(hours), rule=lambda m, t: -3 * m.level[t] <= -6)
    m.cost = pyo.Objective(expr=sum(m.level.values()))
    m.error = RandomVector(samples := np.random.default_rng(0).exponential(1, (399, hours)) - 1)
    return m, samples


def test_a_known_response_is_never_written_out():
    m, samples = chain()
    m.risk = Uncertainty([(m.inflow, m.error)], planned=m.release, alpha=0.05)
    solve(m)
    hours = np.arange(260)
    moved = samples @ np.triu(0.99 ** (hours - hours[:, None]))
    assert values(m.level) == pytest.approx(2 - np.sort(moved, axis=0)[19])
    assert evaluate(m, samples)["violation"].max() == pytest.approx(19 / 399)
    assert not report(m)["violated"].any()
    rows = [row for block in chance_constraints(m) for row in inequalities_of(block)]
    assert len(rows) == 3 * 260 and not any("g" in vars(row) for row in rows)


def test_separate_hours_take_one_solve(monkeypatch):
    widths, own = [], Basis.solve
    monkeypatch.setattr(
        Basis, "solve", lambda b, right: widths.append(right.shape[1]) or own(b, right)
    )
    m, samples = chain(is_linked=False)
    m.risk = Uncertainty([(m.inflow, m.error)], planned=m.release, alpha=0.05)
    solve(m)
    assert values(m.level) == pytest.approx(2 - np.sort(samples, axis=0)[19]) and max(widths) == 1


@pytest.mark.parametrize(
    "module, limit, message",
    [
        (response, "MOST_NUMBERS", "the response of the 8 states would have about 24 parts"),
        (response, "MOST_COPIES", "the response of the 8 states"),
        (contents, "PYOMO_TERMS", "its limits would have 48 coefficients"),
    ],
)
def test_past_a_limit_nothing_is_built(module, limit, message, monkeypatch):
    monkeypatch.setattr(module, limit, 20)
    monkeypatch.setattr(response, "_FEW_DECISIONS", 0)
    m = network()
    m.share = pyo.Var([0, 2, 3])
    total, before = sum(m.error.values()), printed(m)
    given = {"errors": [(m.demand, m.error), (m.output, lambda m, g: m.share[g] * total)]}
    if limit == "MOST_COPIES":
        given = {"errors": [(m.demand, m.error)], "react": m.output}
    with pytest.raises(DDCCError, match=message):
        m.risk = Uncertainty(**given, alpha=0.05)
    assert printed(m) == before
