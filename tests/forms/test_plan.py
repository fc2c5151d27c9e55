"""A model that cannot be reformulated is refused before any of it is changed."""

import pyomo.environ as pyo
import pytest

from pyomo_ddcc import DataDrivenChanceConstraint, DDCCError, RandomVector, report
from tests.bad_input import SAMPLES, refused
from tests.helpers import reformulate, small_model, solve, support


def test_a_late_error_leaves_earlier_constraints_untransformed():
    m = small_model(SAMPLES, support("box"))
    m.strict = DataDrivenChanceConstraint(expr=m.a[0] <= m.x[0], alpha=1e-4, method="support_free")
    refused(m, lambda: reformulate(m, epsilon=0.1), "'strict'.*at least 10001")
    m.strict.deactivate()
    assert report(m)["effective_alpha"].item() == 0.2


@pytest.mark.parametrize("action", [reformulate, solve])
def test_a_model_too_large_is_refused_with_its_size(action, rng):
    m = pyo.ConcreteModel()
    m.a, m.x = RandomVector(rng.normal(size=(1_000_000, 3))), pyo.Var(range(1000), range(3))
    m.safe = DataDrivenChanceConstraint(
        range(1000),
        rule=lambda m, t: sum(m.a[k] * m.x[t, k] for k in m.a) <= 1,
        alpha=0.1,
        method="cvar",
    )
    m.gain = pyo.Objective(expr=sum(m.x.values()), sense=pyo.maximize)
    with pytest.raises(DDCCError, match=r"about 5e\+09 nonzeros.*GB.*fewer samples"):
        action(m)
