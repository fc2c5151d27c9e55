"""The message on an infeasible model names each cause once, and a remedy that helps."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import Box, DataDrivenChanceConstraint, RandomVector
from tests.helpers import draw, small_model

SAMPLES = draw(np.random.default_rng(19))


def test_an_infeasible_joint_constraint_is_named_once():
    m = small_model(SAMPLES, method="plug_in")
    m.band = DataDrivenChanceConstraint(expr=(0, m.a[0] + m.x[0], 0.1), alpha=0.2, method="plug_in")
    message = pyo.SolverFactory("ddcc").solve(m).solver.message
    assert message.count("band by") == 1
    assert f"band by {6 * SAMPLES[:, 0].std() - 0.1:.4g}" in message


@pytest.mark.parametrize(("method", "words"), [("robust", "does not change"), ("cvar", "Raise")])
def test_raising_alpha_is_advised_only_where_it_would_help(method, words):
    m = pyo.ConcreteModel()
    m.a = RandomVector(np.random.default_rng(0).random(200), Box(0, 1))
    m.x = pyo.Var(bounds=(0, 0.6))
    m.c = DataDrivenChanceConstraint(expr=m.a[0] <= m.x, alpha=0.1, method=method)
    assert words in pyo.SolverFactory("ddcc").solve(m).solver.message
