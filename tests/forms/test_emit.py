"""Reformulating writes the rows that a bound needs, and no more."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import DataDrivenChanceConstraint, DDCCError, report
from tests.helpers import LOWER, UPPER, reformulate, small_model, solve, support, values
from tests.models.cover import OPTIMUM, SAMPLES, cover_model, rows


def test_constant_coefficients_make_one_linear_row():
    m = cover_model()
    m.p = pyo.Param(initialize=2, mutable=True)
    m.safe = DataDrivenChanceConstraint(expr=m.p * m.a[0] - m.a[1] <= m.x[0], alpha=0.1)
    (row,) = rows(reformulate(m).safe)
    assert row.body.polynomial_degree() == 1 and not list(m.safe.component_objects(pyo.Var))


def test_a_known_sign_needs_no_absolute_value():
    free, signed = (small_model(SAMPLES, support("box"), "independent_mean") for _ in range(2))
    signed.x[0].setlb(0), signed.x[1].setub(-0.3), signed.x[2].setlb(0)
    assert (len(rows(reformulate(free).safe)), len(rows(reformulate(signed).safe))) == (7, 1)
    assert solve(signed, "appsi_highs") == pytest.approx(solve(signed))
    signed.x[0].setlb(-5)
    with pytest.raises(DDCCError, match="change its sign.*reformulate"):
        solve(signed, "appsi_highs")
    assert solve(signed, "appsi_highs", "linear") == pytest.approx(solve(signed))


@pytest.mark.parametrize("solver", ["ddcc", "ipopt"])
def test_the_papers_y(solver):
    m = small_model(SAMPLES, support("box"))
    solve(m, solver, "quadratic")
    g, phi = values(m.x) + [0, 0.3, 0], (2 + np.sqrt(2 * np.log(400))) / 20
    expected = [(SAMPLES @ g).std(), np.sqrt(2 * phi) * np.abs(g) @ (UPPER - LOWER) / 2]
    assert [m.safe.y[1].value, m.safe.y[2].value] == pytest.approx(expected, rel=1e-5)
    m.calm = pyo.Constraint(expr=m.safe.y[1] <= 0.1)
    solve(m)
    assert (SAMPLES @ (values(m.x) + [0, 0.3, 0])).std() <= 0.1 + 1e-6


def test_the_linear_form_is_safe_and_logarithmic():
    sizes = []
    for tolerance in (1e-1, 1e-2, 1e-4, 1e-8):
        m = reformulate(small_model(SAMPLES, support("box")), form="linear", tolerance=tolerance)
        assert OPTIMUM * (1 - 2 * tolerance - 1e-7) <= solve(m, "appsi_highs") <= OPTIMUM + 1e-7
        assert report(m)["slack"].item() >= -1e-9
        sizes.append(len(rows(m.safe)))
    assert sizes[0] < sizes[1] < sizes[2] < sizes[3] < 2 * sizes[2]
