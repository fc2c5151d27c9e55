"""A chance constraint in a disjunct holds only if that disjunct is chosen."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

from pyomo_ddcc import DataDrivenChanceConstraint, calibrate, report
from tests.helpers import ALL_ROUTES, reformulate, small_model, solve, support
from tests.models.cover import OPTIMUM, SAMPLES
from tests.reference import small_optimum


def disjunctive_model():
    m = small_model(SAMPLES, support("box"))
    m.del_component(m.safe)
    body = sum(m.a[k] * m.x[k] for k in m.x) + 0.3 * m.a[1]
    m.small, m.large = Disjunct(), Disjunct()
    m.small.safe = DataDrivenChanceConstraint(expr=body <= 2, alpha=0.2)
    m.large.safe = DataDrivenChanceConstraint(expr=body <= 6, alpha=0.2)
    m.size = Disjunction(expr=[m.small, m.large])
    m.price = pyo.Param(initialize=0.1, mutable=True)
    m.gain.expr -= m.price * m.large.binary_indicator_var
    return m


@pytest.mark.parametrize(
    "relaxation, solver, form",
    [
        (None, "ddcc", None),
        (None, "ddcc", "quadratic"),
        *(
            (r, *route)
            for r in ("bigm", "hull")
            for route in ALL_ROUTES[1:]
            if "ipopt" not in route
        ),
    ],
)
def test_disjuncts(relaxation, solver, form):
    m = disjunctive_model()
    if form:
        reformulate(m, form=form, tolerance=1e-5)
    if relaxation:
        pyo.TransformationFactory(f"gdp.{relaxation}").apply_to(m)
    large = small_optimum("covariance", SAMPLES, rhs=6, kind="box")[0]
    for price, optimum, chosen in [(0.1, large - 0.1, "large.safe"), (9, OPTIMUM, "small.safe")]:
        m.price = price
        assert solve(m, solver) == pytest.approx(optimum, rel=2e-4)
        assert report(m)["violated"].to_dict() == {chosen: False}


def test_calibrate_with_disjuncts():
    m = disjunctive_model()
    assert calibrate(m, progress=False).objective > 1.5 * solve(disjunctive_model())
    assert report(m)["method"].to_dict() == {"large.safe": "calibrate"}
