"""Reformulated rows follow new samples, on direct and persistent interfaces."""

import numpy as np
import pytest

from tests.helpers import draw, interface, reformulate, small_model, solve, support

SAMPLES = draw(np.random.default_rng(17))


@pytest.mark.parametrize(
    "name, form",
    [
        ("ddcc", None),
        ("ipopt", "conic"),
        ("gurobi_direct", "quadratic"),
        ("appsi_gurobi", "quadratic"),
        ("gurobi_persistent_v2", "quadratic"),
        ("cplex_direct", "quadratic"),
        ("scip_direct", "quadratic"),
        ("appsi_highs", "linear"),
        ("highs", "linear"),
    ],
)
@pytest.mark.parametrize(
    "method, epsilon", [("covariance", 0.08), ("plug_in", 0), ("scenario", 0), ("cvar", 0)]
)
def test_a_reformulated_model_follows_updates(method, epsilon, name, form):
    """The covariance starts at rank one."""
    samples = SAMPLES[:150].copy()
    samples[:50] = samples[:50, :1] * [1, -1, 0] + [0, 0, 0.5]

    def model(rows):
        m = small_model(samples[:rows], support("box", epsilon), method)
        m.gain.expr += 0.1 * m.a.mean[2] * m.x[2]
        return m

    m, solver = model(50), interface(name)
    if form:
        reformulate(m, form=form, tolerance=1e-6)
    for rows in (50, 100, 150):
        if rows > 50:
            m.a.update(samples[rows - 50 : rows])
        assert solve(m, solver) == pytest.approx(solve(model(rows)), rel=2e-5)


def test_a_legacy_persistent_interface_follows_after_set_instance():
    m, solver = (
        reformulate(small_model(SAMPLES[:50], support("box"))),
        interface("gurobi_persistent"),
    )
    solver.set_instance(m)
    solve(m, solver)
    m.a.update(SAMPLES[50:])
    solver.set_instance(m)
    assert solve(m, solver) == pytest.approx(solve(small_model(SAMPLES, support("box"))), rel=1e-5)
