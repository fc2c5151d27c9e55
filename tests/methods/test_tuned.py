"""`tuned` holds on the set that it says, aims at alpha, and takes awkward data."""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure
from scipy.stats import binom

from benchmarks.coverage import Cell, run
from pyomo_ddcc import (
    Box,
    DataDrivenChanceConstraint,
    DDCCError,
    backtest,
    compare,
    methods,
    min_samples,
    plots,
    report,
)
from pyomo_ddcc._components.block import pilot_of
from pyomo_ddcc._components.requests import rows_of
from pyomo_ddcc._stats.masks import held_out_mask
from pyomo_ddcc.methods._bound import Cut, RowBound
from tests.helpers import ROUTES, draw, reformulate, small_model, solve
from tests.models.suppliers import ALPHA, NEED, PRICES, bought, shortfalls, suppliers, yields

FRESH = yields(50_000, 99)


def scored(m, samples):
    return np.delete(samples, pilot_of(m.enough).aside.numbers, axis=0)


def test_the_margin_is_the_worst_case_on_the_cut_ball(rng):
    for _ in range(12):
        factor, normal = np.triu(rng.normal(size=(3, 3))), rng.normal(size=3)
        cut = Cut(normal / np.linalg.norm(normal), rng.uniform(0, 2))
        g = np.linalg.solve(factor, cut.normal + rng.choice([0.1, 2]) * rng.normal(size=3))
        z = cp.Variable(3)
        inside = [cp.norm(z) <= 2, cut.normal @ z <= cut.limit]
        worst = cp.Problem(cp.Maximize(z @ factor @ g), inside).solve(cp.CLARABEL)
        margin = RowBound(np.zeros(3), factor, 2.0, cut=cut).margin(g[None])
        assert margin == pytest.approx([worst], abs=1e-6)


@pytest.mark.parametrize("confidence", [None, 0.9])
def test_the_set_leaves_out_just_as_many_samples_as_the_rank_allows(confidence):
    samples = yields(800)
    solve(m := suppliers(samples, methods.Tuned(confidence)))
    bound, others = rows_of([m.enough])[0].request.fit().bound, scored(m, samples)
    z = np.linalg.solve(bound.factor.T, (others - bound.center).T).T
    beyond = np.maximum(z @ bound.cut.normal - bound.cut.limit, np.linalg.norm(z, axis=1) - bound.k)
    allowed = 59 if confidence is None else binom.ppf(0.1, 600, ALPHA) - 1
    assert len(others) == 600 and (beyond > 1e-9).sum() == allowed
    assert allowed - 8 <= shortfalls(m, others).sum() <= allowed
    assert ("confidence 0.9" in report(m).guarantee.item()) == bool(confidence)


@pytest.mark.parametrize("solver, form", [("ddcc", "quadratic"), *ROUTES])
def test_every_route_reaches_the_same_optimum(solver, form):
    best = solve(suppliers(yields(400)))
    assert solve(m := suppliers(yields(400)), solver, form) == pytest.approx(best, rel=1e-4)
    assert report(m).slack.item() == pytest.approx(0, abs=1e-2)


def test_it_aims_at_alpha_and_costs_less_than_the_default():
    runs = []
    for seed in range(25):
        m = suppliers(yields(400, seed))
        runs.append((solve(m), shortfalls(m, FRESH).mean(), compare(m, "auto").objective.item()))
    cost, violation, default = np.mean(runs, axis=0)
    assert 0.08 < violation < ALPHA + 0.01 and cost < 0.93 * default


def test_a_joint_constraint_spends_one_alpha_on_the_side_that_binds():
    violations = []
    for seed in range(15):
        m = suppliers(yields(600, seed))
        m.enough.deactivate()
        m.both = DataDrivenChanceConstraint(expr=(NEED, m.a @ m.x, 160), alpha=0.1, method="tuned")
        solve(m)
        violations.append(shortfalls(m, FRESH).mean() + (FRESH @ bought(m) > 160).mean())
    assert 0.07 < np.mean(violations) < 0.11


@pytest.mark.parametrize(
    "spoil",
    [
        lambda a: np.column_stack([a[:, :3], np.full(len(a), 0.7)]),
        lambda a: np.column_stack([a[:, :3], a[:, :3].mean(axis=1)]),
        lambda a: np.column_stack([a[:, :3], 0.7 + 1e-16 * a[:, 3]]),
    ],
    ids=["constant", "collinear", "round-off"],
)
def test_flat_columns_cost_nothing_extra(spoil):
    m = suppliers(spoil(yields(1000)))
    assert solve(m) < 1.03 * compare(m, "gaussian").objective.item()
    assert 0.07 < shortfalls(m, spoil(FRESH)).mean() < 0.13


def test_more_entries_than_the_pilot_has_samples():
    def wide(count, seed):
        return np.random.default_rng(seed).normal(1, 0.3, (count, 30))

    violations = []
    for seed in range(12):
        assert solve(m := suppliers(wide(80, seed))) < 125
        violations.append(shortfalls(m, wide(5000, 99)).mean())
    assert np.mean(violations) < 0.13


def test_rare_outages_that_the_pilot_missed_do_not_widen_the_margin():
    for seed in range(8):
        available = 1.0 * (np.random.default_rng(seed).random((400, 10)) > 0.005)
        assert solve(suppliers(available, alpha=0.05)) < 125


@pytest.mark.parametrize(
    "variant, sets", [("tuned", 40), pytest.param("tuned, in a group", 200, marks=pytest.mark.slow)]
)
def test_rare_events_in_few_samples_solve(variant, sets):
    """Some pilots leave 1e-18 on the one entry that they saw vary, and some optima are zero."""
    assert run(Cell(variant, "rare-event", 5, False, 40, sets))["refused"] == 0


@pytest.mark.parametrize("every, drop", [(3, 0.05), (100, 0)])
def test_an_entry_that_is_constant_for_the_pilot_stays_so_unless_many_others_differ(every, drop):
    samples = yields(400)
    samples[:, 0] = np.where(held_out_mask(400, 400, 4) | (np.arange(400) % every > 0), 0.5, 0.45)
    solve(m := suppliers(samples))
    bound = rows_of([m.enough])[0].request.fit().bound
    margin = bound.margin(-np.eye(4)[:1]).item()
    assert margin >= drop and (margin > 0) == (drop > 0)


def test_rows_stay_safe_for_a_decision_opposite_to_the_pilots():
    m = reformulate(small_model(draw(np.random.default_rng(0)), method="tuned"), form="linear")
    m.gain.sense = pyo.minimize
    solve(m, "appsi_highs")
    assert report(m).slack.item() == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("alpha, confidence", [(0.1, None), (0.05, None), (0.1, 0.9), (0.6, None)])
def test_the_error_says_how_many_samples_would_do(alpha, confidence):
    method = methods.Tuned(confidence)
    needed = min_samples(alpha, method)
    pyo.SolverFactory("ddcc").solve(suppliers(yields(needed), method, alpha))
    with pytest.raises(DDCCError, match=f"'enough'.*'tuned' needs at least {needed} samples"):
        solve(suppliers(yields(needed - 1), method, alpha))


def test_bad_settings_are_refused():
    with pytest.raises(DDCCError, match="Tuned: confidence=95"):
        methods.Tuned(95)
    with pytest.raises(DDCCError, match="needs the samples"):
        solve(suppliers(yields(400), keep_samples=False))


def test_a_group_and_an_expected_box():
    samples, groups = np.vstack([yields(400), 0.5 * yields(400, 1)]), np.repeat(["wet", "dry"], 400)
    m = suppliers(samples, groups=groups)
    m.a.expect(group="wet")
    assert (alone := solve(m)) == pytest.approx(solve(suppliers(yields(400))))
    m.a.expect(Box([0.98, 0, 0, 0], 2), group="wet")
    assert solve(m) == pytest.approx(NEED * PRICES[0] / 0.98) and pyo.value(m.cost) < alone
    assert "within group 'wet'" in (words := report(m).guarantee.item()) and "expected box" in words


def test_a_backtest_decides_as_a_loop_of_solves_would():
    m, later = suppliers(yields(200)), yields(3, 1)
    steps = backtest(m, later, ["tuned"], progress=False).steps
    for objective, row in zip(steps.objective, later):
        assert objective == pytest.approx(solve(m))
        m.a.update(row[None])


def test_the_plotted_margin_ends_at_the_reported_one():
    solve(m := suppliers(yields(400)))
    ax = plots.margin_against_samples(m.enough, ["tuned"], [5, 100, 400], ax=Figure().subplots())
    few, _, margin = ax.lines[0].get_ydata()
    assert np.isnan(few) and margin == pytest.approx(report(m).margin.item(), rel=0.05)
