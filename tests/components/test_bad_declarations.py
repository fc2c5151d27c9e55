"""A bad declaration is refused with its cause and remedy, and leaves the model as it was."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import Box, DataDrivenChanceConstraint, DDCCError, RandomVector
from tests.bad_input import FRAME, SAMPLES, refused
from tests.helpers import reformulate, small_model, solve, support


@pytest.mark.parametrize(
    "options, pattern",
    [
        *(
            (lambda m, a=a: {"alpha": a}, "between 0 and 1")
            for a in (0, 1, -0.1, 5, np.nan, "5%", True)
        ),
        (lambda m: {"alpha": None}, "alpha is missing"),
        (lambda m: {"alpha": m.x[0]}, "depends on a variable"),
        (lambda m: {"method": "best"}, "unknown.*'covariance'"),
        (lambda m: {"expr": m.a[0] * m.a[1] <= m.x[0]}, "not affine.*column"),
        (lambda m: {"expr": m.a[0] ** 2 <= m.x[0]}, "not affine"),
        (lambda m: {"expr": m.x[1] / m.a[0] <= m.x[0]}, "not affine"),
        (lambda m: {"expr": pyo.exp(m.a[0] * m.x[1]) <= 1}, "not affine"),
        (lambda m: {"expr": m.a[0] + m.b[0] <= m.x[0]}, "mixes two.*'a' and 'b'"),
        (lambda m: {"expr": [m.a[0] <= m.x[0], m.b[0] <= m.x[0]]}, "mixes two"),
        (lambda m: {"expr": m.a[0] == m.x[0]}, "equality.*range"),
        (lambda m: {"expr": (m.a[0] * m.x[0], 1)}, "equality"),
        (lambda m: {"expr": (1, m.a[0] * m.x[0], 1)}, "equality"),
        (lambda m: {"expr": m.a[0] < m.x[0]}, "strict"),
        (lambda m: {"expr": m.a[0] * m.x[0]}, "where an inequality belongs"),
        (lambda m: {"expr": False}, "where an inequality belongs"),
        (lambda m: {"expr": None}, "exactly one"),
        (lambda m: {"support": Box(0, 1)}, "Only the short form"),
        (lambda m: {"expr": None, "x": m.x, "samples": SAMPLES.T}, "transposed"),
        (lambda m: {"expr": None, "x": m.x, "samples": FRAME}, "labels of x do not match"),
    ],
)
def test_bad_declarations(options, pattern):
    m = small_model(SAMPLES)
    m.b = RandomVector(SAMPLES)
    given = {"expr": m.a[0] <= m.x[0], "alpha": 0.1, **options(m)}
    refused(
        m,
        lambda: m.add_component("cover", DataDrivenChanceConstraint(**given)),
        f"'cover'.*{pattern}",
    )


def test_an_index_without_an_alpha():
    m = small_model(SAMPLES)
    cover = DataDrivenChanceConstraint(range(2), rule=lambda m, k: m.a[k] <= m.x[k], alpha={0: 0.1})
    refused(m, lambda: m.add_component("cover", cover), r"'cover\[1\]'.*alpha has no value")


@pytest.mark.parametrize("action", [reformulate, solve])
@pytest.mark.parametrize("place", ["constraint", "objective", "nonlinear"])
def test_a_random_entry_out_of_place(place, action):
    m = small_model(SAMPLES, support("box"))
    if place == "objective":
        m.gain.expr += m.a[1] * m.x[0]
    else:
        m.plain = pyo.Constraint(expr=(m.x[0] ** 3 if place == "nonlinear" else m.x[0]) >= m.a[1])
    refused(m, lambda: action(m), r"'(gain|plain)'.*a\.mean\[1\]")


@pytest.mark.parametrize("solver", ["ipopt", "appsi_highs", "gurobi_direct", "scip_direct"])
def test_other_solvers_refuse_a_random_entry_too(solver):
    m = reformulate(small_model(SAMPLES, support("box")), form="linear")
    m.plain = pyo.Constraint(expr=m.x[0] * m.a[1] >= -1)
    with pytest.raises(DDCCError, match=r"a\.mean\[1\]"):
        solve(m, solver)


@pytest.mark.parametrize("number", [np.nan, np.inf, None])
def test_a_coefficient_without_a_number(number):
    m = small_model(SAMPLES, support("box"))
    m.p = pyo.Param(initialize=1.0, mutable=True, domain=pyo.Any)
    m.more = DataDrivenChanceConstraint(expr=m.p * m.a[0] * m.x[0] <= 9, alpha=0.1)
    solver = pyo.SolverFactory("ddcc")
    optimum = solve(m, solver)
    m.p = number
    with pytest.raises(DDCCError, match="'p'|'more'"):
        solve(m, solver)
    with pytest.raises(DDCCError, match="'more'"):
        reformulate(m)
    m.p = 1
    assert solve(m, solver) == pytest.approx(optimum)
