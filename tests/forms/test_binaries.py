"""The sample approximation, against every set of samples that may fail."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

from pyomo_ddcc import DataDrivenChanceConstraint, DDCCError, RandomVector, calibrate, report
from pyomo_ddcc.examples import betting
from tests.helpers import GAIN, draw, reformulate, small_model, solve

# Two of the samples come twice, and so count twice.
SAMPLES = draw(np.random.default_rng(3), 9)[[*range(9), 0, 4]]


def enumerated(samples, failing=2, bound=5):
    kept = (np.array(rest) for rest in itertools.combinations(samples, len(samples) - failing))
    return max(-linprog(-GAIN, a, 2 - 0.3 * a[:, 1], bounds=(-bound, bound)).fun for a in kept)


@pytest.mark.parametrize("solver, form", [("ddcc", None), ("appsi_highs", "linear")])
def test_it_finds_the_best_samples_to_leave_out(solver, form):
    m = small_model(SAMPLES, method="saa", window=len(SAMPLES))
    assert solve(m, solver, form) == pytest.approx(enumerated(SAMPLES), rel=1e-4)
    assert report(m).guarantee["safe"] == "none"
    m.a.update(0.8 * SAMPLES)
    assert solve(m, solver) == pytest.approx(enumerated(0.8 * SAMPLES), rel=1e-4)


def test_a_joint_constraint_shares_its_binaries():
    m = pyo.ConcreteModel()
    m.a, m.x = RandomVector(SAMPLES), pyo.Var(range(3))
    m.c = DataDrivenChanceConstraint(expr=[m.a[k] <= m.x[k] for k in m.x], alpha=0.3, method="saa")
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    best = min(np.max(rest, axis=0).sum() for rest in itertools.combinations(SAMPLES, 8))
    assert solve(m) == pytest.approx(best, rel=1e-4)


def test_big_ms_follow_the_bounds():
    m = reformulate(small_model(SAMPLES, method="saa"))
    for x in m.x.values():
        x.bounds = -20, 20
    with pytest.raises(DDCCError, match="reformulate"):
        solve(m, "appsi_highs")
    assert solve(m) == pytest.approx(enumerated(SAMPLES, bound=20), rel=1e-4)
    m.x[1].setlb(None)
    with pytest.raises(DDCCError, match=r"'x\[1\]' can break"):
        solve(m)


def test_rows_outside_its_block_set_no_big_m():
    m = pyo.ConcreteModel()
    m.part = small_model(SAMPLES, method="saa")
    for x in m.part.x.values():
        x.bounds = None, None
    m.part.box = pyo.Constraint(range(3), rule=lambda part, k: (-5, part.x[k], 5))
    m.tighter = pyo.Constraint(range(3), rule=lambda m, k: (-0.1, m.part.x[k], 0.1))
    assert solve(m.part, "appsi_highs", "linear") == pytest.approx(enumerated(SAMPLES), rel=1e-4)


def test_its_candidates_earn_nearly_the_most_from_betting(rng):
    m = betting.build(betting.draw(10_000, rng))
    calibrate(m, candidates="saa", progress=False)
    reward, violation = betting.score(betting.stakes(m))
    assert reward >= 0.16 and violation <= betting.ALPHA
    assert report(m).guarantee["safe"].startswith("violation at most alpha")
