"""The check of a point sees each kind of row."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import DataDrivenChanceConstraint
from pyomo_ddcc._compile.verify import Verifier
from tests.helpers import solve
from tests.models.disc import GAUSSIAN, Z, disc_model


@pytest.mark.parametrize("row", ["linear", "equality", "quadratic", "cone", "chance"])
def test_the_built_in_check_sees_each_kind_of_row(row, monkeypatch):
    """The rows alone hold y to 1, and the solver's points are pushed to 1.01."""
    m = disc_model()
    m.y, m.t = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 1))
    relations = {"linear": m.y <= 1, "equality": 1 == m.y, "quadratic": m.y**2 <= 1}  # noqa: SIM300
    if row == "chance":
        m.row = DataDrivenChanceConstraint(expr=m.y + m.a[0] <= 1 + Z, **GAUSSIAN)
    else:
        m.row = pyo.Constraint(expr=relations.get(row, m.y**2 <= m.t**2))
    m.cost.expr = -m.y + m.cost.expr
    assert solve(m) == pytest.approx(-1 - np.sqrt(2) / Z)
    seen, honest = [], Verifier.__call__
    monkeypatch.setattr(Verifier, "__call__", lambda *a: seen.append(a) or honest(*a))
    solve(m)
    verifier, x = seen[-1]
    column = [variable is m.y for variable in verifier._compiled.table.variables].index(True)
    pushed = x + 0.01 * (np.arange(len(x)) == column)
    assert honest(verifier, x) is None and column in honest(verifier, pushed)
