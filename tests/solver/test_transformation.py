"""`ddcc.reformulate` may be applied to part of a model, or more than once."""

import pyomo.environ as pyo
import pytest

from pyomo_ddcc import DataDrivenChanceConstraint, report
from tests.helpers import PLUG_IN, reformulate, small_model, solve, support
from tests.models.cover import COVER, OPTIMUM, SAMPLES, TWO_ROUTES, cover_model, rows


def test_targets_leave_the_rest_guarded():
    m = cover_model()
    m.cover = DataDrivenChanceConstraint(range(3), rule=lambda m, k: m.a[k] <= m.x[k], **PLUG_IN)
    reformulate(m, targets=[m.cover[0], m.cover[2]])
    with pytest.raises(ValueError, match=r"cover\[1\].*reformulate"):
        solve(m, "appsi_highs")
    copy = pyo.TransformationFactory("ddcc.reformulate").create_using(m, targets=m.cover)
    assert solve(copy, "appsi_highs") == pytest.approx(COVER.sum())
    assert m.cover[1].component("limit") is None


@pytest.mark.parametrize("solver, form", TWO_ROUTES)
def test_deactivating_applying_twice_and_adding_later(solver, form):
    m = small_model(SAMPLES, support("box"))
    m.safe.deactivate()
    assert solve(m, solver, form) == pytest.approx(15)
    m.safe.activate()
    assert solve(m, solver, form) == pytest.approx(OPTIMUM, rel=1e-5)
    once = len(rows(reformulate(m)))
    assert len(rows(reformulate(m))) == once
    m.safe.deactivate()
    assert solve(m, solver) == pytest.approx(15)
    m.safe.activate()
    assert solve(m, solver) == pytest.approx(OPTIMUM, rel=1e-5)
    m.later = DataDrivenChanceConstraint(expr=m.a[0] * m.x[1] >= -0.1, **PLUG_IN)
    assert solve(m, solver, form) < 0.9 * OPTIMUM
    assert report(m)["slack"]["later"] == pytest.approx(0, abs=1e-6)
