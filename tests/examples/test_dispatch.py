"""The dispatch example gives its reference costs and violations."""

import pyomo.environ as pyo
import pytest

from pyomo_ddcc import compare, evaluate, report
from pyomo_ddcc.examples import dispatch
from tests.helpers import solve


def test_dispatch_costs_and_violations():
    costs = {
        "gaussian": 121_705.97,
        "plug_in": 131_252.59,
        "robust": 132_879.57,
        "support_free": 136_388.91,
        "covariance": 144_070.57,
    }
    table = compare(dispatch.build(), costs)
    assert table["objective"].tolist() == pytest.approx(list(costs.values()), abs=0.05)
    assert table["worst_violation"].tolist() == pytest.approx([0.057, 0.001, 0, 0, 0], abs=5e-4)
    # The hours follow each other, which only the method that reads no samples can ignore.
    assert table["guaranteed"].tolist() == [False, False, True, False, False]
    assert table["guarantee"].str.startswith("in doubt").tolist() == [False] * 3 + [True] * 2


def test_dispatch_with_errors_ignored():
    errors = dispatch.load_system().errors
    m = dispatch.build(0 * errors[:1], method="plug_in")
    assert solve(m) == pytest.approx(119_815.05, abs=0.05)
    assert len(report(m)) == 386
    assert evaluate(m, errors)["violation"].max() > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["ipopt", "highs"])
def test_dispatch_on_other_solvers(solver):
    m = dispatch.build()
    solve(m)
    if solver == "highs":  # the linear form of all 386 cones would take minutes
        for name, slack in report(m)["slack"].items():
            if slack > 30 and name.startswith("line"):
                m.find_component(name).deactivate()
    found = solve(m, solver=pyo.SolverFactory("ddcc", solver=solver))
    assert found == pytest.approx(144_070.57, rel=2e-5)


@pytest.mark.slow
def test_dispatch_for_a_day():
    assert solve(dispatch.build(hours=24)) == pytest.approx(3_475_815.27, rel=1e-7)


@pytest.mark.slow
def test_unit_commitment_agrees_with_scip():
    m = dispatch.build(commitment=True)
    cost = solve(m)
    assert not report(m)["violated"].any()
    assert all(on.value in (0, 1) for on in m.on.values())
    assert cost == pytest.approx(
        solve(
            dispatch.build(commitment=True),
            "scip_direct",
            "quadratic",
            options={"limits/gap": 1e-4},
        ),
        rel=1e-3,
    )
