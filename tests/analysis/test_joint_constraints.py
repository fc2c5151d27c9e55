"""What is reported of a joint constraint names each of its inequalities."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import DataDrivenChanceConstraint, evaluate, report
from tests.helpers import solve
from tests.models.two_reserves import TIMES, S, reserve, words


@pytest.fixture
def joint():
    m = reserve()
    m.c.deactivate()
    m.both = DataDrivenChanceConstraint(expr=[m.a[k] <= m.r[k] for k in m.r], alpha=0.1)
    m.r["n"].setlb(6)
    solve(m)
    return m


def test_report_has_a_row_for_each_inequality(joint):
    table, limits = report(joint, detail=True), np.sort(S, axis=0)[379]
    assert table["margin"].tolist() == pytest.approx(limits - S.mean())
    assert table["slack"].tolist() == pytest.approx([6 - limits[0], 0], abs=1e-6)
    assert table["dual"].tolist() == pytest.approx([0, 2], abs=1e-6)
    assert "a[s]" in table["expression"].iloc[1]


def test_a_report_prints_in_full_within_80_columns(joint):
    text = str(report(joint))
    assert max(map(len, text.splitlines())) <= 80
    assert words(joint) in " ".join(text.split()) and "forecast" in text
    assert f"{np.sort(S.s)[379] - S.s.mean():.5g}" in text


def test_evaluate_by_inequality_and_by_label(joint):
    test = 1.2 * S[::-1]
    fails = test > pd.Series(joint.r.extract_values())
    assert evaluate(joint, test, detail=True).violation.tolist() == pytest.approx(fails.mean())
    expected = fails.any(axis=1).groupby(test.index.month).mean().to_dict()
    for by in (test.index.month, pd.Series(TIMES.month, TIMES)):
        assert evaluate(joint, test, by=by).violation["both"].to_dict() == pytest.approx(expected)


def test_an_infeasible_joint_constraint_names_its_inequality(joint):
    joint.r["s"].setub(9)
    results = pyo.SolverFactory("ddcc").solve(joint, load_solutions=False)
    assert "a[s]" in results.solver.message and "a[n]" not in results.solver.message
