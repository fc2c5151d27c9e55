"""The comparators of the paper's study, each against its definition."""

import itertools
import os
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.stats import binom

from benchmarks.paper import bettors
from pyomo_ddcc import Moments
from pyomo_ddcc.examples import betting
from tests.helpers import solve

SAMPLES = betting.draw(2000, np.random.default_rng(23))
MEAN = SAMPLES.mean(axis=0)


def best_reward(margin):
    x = cp.Variable(4, nonneg=True)
    return cp.Problem(cp.Maximize(MEAN @ x), [margin(x) <= betting.LOSS, cp.sum(x) <= 1]).solve()


def test_the_exact_optimum():
    assert betting.exact_optimum() == pytest.approx(0.171, abs=5e-4)


def test_calafiore_and_el_ghaoui():
    radius = np.linalg.norm(betting.ODDS + 1) / 2
    r1 = radius / 2000**0.5 * (2 + np.sqrt(2 * np.log(20)))
    r2 = 2 * radius**2 / 2000**0.5 * (2 + np.sqrt(2 * np.log(40)))
    root = np.linalg.cholesky(np.cov(SAMPLES.T, bias=True) + r2 * np.eye(4)).T
    x = bettors.BETTORS["Calafiore and El Ghaoui"]().step(SAMPLES)
    expected = best_reward(lambda x: r1 * cp.norm2(x) + 2 * cp.norm2(root @ x) - MEAN @ x)
    assert pytest.approx(expected, rel=1e-5) == MEAN @ x


def test_hong_sizes_the_ball_by_the_least_rank_that_will_do(rng):
    samples = rng.normal(0.3, 1, (400, 4))
    m = betting.build(samples, bettors.Hong(), support=None)
    solve(m)
    x, center = betting.stakes(m), samples[::2].mean(axis=0)
    rank = next(r for r in range(1, 201) if binom.pmf(range(r), 200, 0.8).sum() >= 0.9)
    radius = np.sort(np.linalg.norm(samples[1::2] - center, axis=1))[rank - 1]
    assert radius * np.linalg.norm(x) - center @ x == pytest.approx(betting.LOSS)
    assert bettors.BETTORS["Hong et al."]().step(SAMPLES[:21]) is None


def test_delage_and_ye_at_both_extremes():
    """Known moments and a loose box give Cantelli's bound; no knowledge gives the worst case."""
    moments = Moments.from_samples(SAMPLES)
    known = bettors.DelageYe(half=np.full(4, 50.0)).decide(moments, 0, 1)
    assert pytest.approx(solve(betting.build(SAMPLES, "plug_in")), rel=1e-4) == MEAN @ known
    unknown = bettors.DelageYe().decide(moments, 100, 100)
    assert pytest.approx(solve(betting.build(SAMPLES, "robust")), rel=1e-4) == MEAN @ unknown
    assert bettors.DelageYe.gammas(moments) is None


def test_the_least_probability_in_the_chi_squared_set():
    counts, safe = np.arange(5.0, 50, 5), np.arange(9) % 3 > 0
    p, shares = cp.Variable(9), counts / counts.sum()
    within = shares**2 @ cp.inv_pos(p) - 1 <= 13.361566 / counts.sum()
    least = cp.Problem(cp.Minimize(safe @ p), [cp.sum(p) == 1, within]).solve()
    assert bettors.YanikogluDenHertog.least_probability(counts, safe) == pytest.approx(least, 1e-5)


@pytest.mark.parametrize("threshold", [0, 0.01, 0.05])
def test_the_linear_convex_ordering_against_its_uncertainty_set(threshold):
    """By cutting planes on the set: u with mass alpha, and some r with the rest, pass the test."""
    samples = SAMPLES[:60]
    mean, u, r, stakes = samples.mean(axis=0), cp.Variable(4), cp.Variable(4), cp.Parameter(4)
    passes = []
    for mass, moment in ((0.2, 0.2 * u), (0.8, 0.8 * r), (1, 0.2 * u + 0.8 * r)):
        weights = cp.Variable(60, nonneg=True)
        gaps = cp.hstack([moment - weights @ samples, mass - cp.sum(weights)])
        passes += [weights <= 1 / 60, cp.norm_inf(gaps) <= threshold]
    worst, cuts = cp.Problem(cp.Minimize(stakes @ u), passes), [np.zeros(4)]
    for _ in range(50):
        best = linprog(-mean, [np.ones(4), *cuts], [1] + [betting.LOSS] * len(cuts))
        stakes.value = best.x
        if worst.solve(cp.CLARABEL) >= -betting.LOSS - 1e-8:
            break
        cuts.append(-u.value)
    x = bettors.LinearConvexOrdering.decide(samples, threshold)
    assert pytest.approx(-best.fun, rel=1e-5) == mean @ x


def test_the_linear_convex_statistic_is_the_greatest_over_all_directions(rng):
    """Against a linear program for each set of outcomes at which the hinge is positive."""
    shift = np.subtract(*rng.dirichlet(np.ones(9), 2))
    lifted = np.column_stack([betting.outcomes()[0], -np.ones(9)])
    rows, greatest = np.hstack([lifted, -lifted]), 0
    for on in map(np.array, itertools.product([0, 1], repeat=9)):
        limits = np.vstack([(1 - 2 * on)[:, None] * rows, np.ones(10)])
        greatest = max(greatest, -linprog(-(on * shift) @ rows, limits, [0] * 9 + [1]).fun)
    assert bettors.LinearConvexOrdering().statistic(shift[None]) == pytest.approx([greatest])


@pytest.mark.packaging
def test_the_quick_study_draws_every_figure_and_judges_the_claims(tmp_path):
    root = Path(__file__).parents[2]
    command = [sys.executable, "-m", "benchmarks.paper", "--quick", "--sets=2", "--out", tmp_path]
    printed = subprocess.check_output(command, cwd=root, text=True)
    assert sorted(os.listdir(tmp_path)) == sorted(os.listdir(root / "docs" / "figures"))
    assert "| It always satisfies the chance constraint | yes |" in printed
    assert "| Delage and Ye | no bet | no bet |" in printed
    assert all(f"\n| {name} | " in printed for name in bettors.PER_SAMPLE)
