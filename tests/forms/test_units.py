"""A model with units stays consistent when it is reformulated."""

import pyomo.environ as pyo
import pytest
from pyomo.util.check_units import assert_units_consistent

from pyomo_ddcc import DataDrivenChanceConstraint, DDCCError, RandomVector
from tests.helpers import GAIN, PLUG_IN, reformulate, solve, support
from tests.models.cover import OPTIMUM, SAMPLES


@pytest.mark.parametrize(
    "solver, form", [("ddcc", "quadratic"), ("ipopt", "conic"), ("appsi_highs", "linear")]
)
def test_units(solver, form):
    u = pyo.units
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(-5, 5), units=u.hour)
    m.spare = pyo.Var(bounds=(0, 9), units=u.MW)
    m.a = RandomVector(SAMPLES, support("box"), units=u.MW)
    energy = sum(m.a[k] * m.x[k] for k in m.x) + 0.3 * u.hour * m.a[1]
    m.safe = DataDrivenChanceConstraint(expr=energy <= 2 * u.MW * u.hour, alpha=0.2)
    m.cover = DataDrivenChanceConstraint(expr=m.a[0] - m.a.mean[0] <= m.spare, **PLUG_IN)
    m.gain = pyo.Objective(expr=sum(GAIN[k] * m.x[k] for k in m.x), sense=pyo.maximize)
    assert_units_consistent(m)
    assert solve(m, solver, form) == pytest.approx(OPTIMUM, rel=1e-5)
    assert_units_consistent(m)
    m.wrong = DataDrivenChanceConstraint(expr=m.a[0] <= m.x[0], alpha=0.2)
    with pytest.raises(DDCCError, match="'wrong'.*units are inconsistent"):
        reformulate(m)
