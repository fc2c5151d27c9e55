"""The pilot of `tuned` sees its own samples alone, and leaves the model as it was."""

import pickle
import warnings
from unittest import mock

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import (
    Box,
    DataDrivenChanceConstraint,
    DDCCError,
    DDCCWarning,
    RandomVector,
    calibrate,
    compare,
    report,
)
from pyomo_ddcc._components.block import generated_of, pilot_of
from pyomo_ddcc._solver.builtin_route import BuiltinRoute
from pyomo_ddcc._stats.masks import held_out_mask
from tests.helpers import reformulate, solve
from tests.models.suppliers import suppliers, yields

SEEN = held_out_mask(400, 400, 4)


def counted_solves():
    return mock.patch.object(BuiltinRoute, "solve", autospec=True, side_effect=BuiltinRoute.solve)


def shape_of(pilot):
    (ball,), (plane,) = pilot.balls, pilot.planes
    return [*ball.center, *ball.factor(0).ravel(), pilot.radii[ball], *plane.g, *plane[1:]]


def with_a_mean(m, others):
    m.cost.expr -= 0.5 * m.a.mean[1] * m.x[1]


def with_another_method(m, others):
    m.spread = DataDrivenChanceConstraint(expr=m.a[3] * m.x[3] <= 30, alpha=0.1, method="scenario")


def with_a_second_vector(m, others):
    m.b = RandomVector(others)
    m.cost.expr += m.b.mean[2] * 0.1 * m.x[2]


def with_an_expected_box(m, others):
    m.a.expect(Box(others.mean(axis=0) - 0.1, 3))


def after_an_earlier_solve(m, others):
    solve(m)


@pytest.mark.parametrize("route", [solve, reformulate])
@pytest.mark.parametrize(
    "extend",
    [
        with_a_mean,
        with_another_method,
        with_a_second_vector,
        with_an_expected_box,
        after_an_earlier_solve,
    ],
)
def test_no_scored_sample_reaches_the_pilot(extend, route):
    def shape(changed):
        samples = yields(400)
        samples[changed] += [0.05, -0.05, 0.1, 0.08]
        extend(m := suppliers(samples), samples)
        route(m)
        pilot = pilot_of(m.enough) if route is solve else generated_of(m.enough).pilot
        assert np.array_equal(pilot.aside.numbers, np.flatnonzero(SEEN))
        return shape_of(pilot)

    assert shape(~SEEN) == shape([])
    assert shape(np.flatnonzero(SEEN)[:9]) != pytest.approx(shape([]))


def test_the_pilots_share_takes_no_fixed_part_of_a_cycle():
    for count in (48, 288, 1152):
        quarters = np.flatnonzero(held_out_mask(count, count, 4)) // (count // 48) % 4
        assert len(quarters) == count / 4 and set(quarters) == {0, 1, 2, 3}


def test_vectors_that_share_times_are_split_alike():
    times = pd.date_range("2026", periods=400, freq="h")
    m = suppliers(pd.DataFrame(yields(400), times))
    m.b = RandomVector(pd.DataFrame(yields(300, 1), times[100:]))
    m.also = DataDrivenChanceConstraint(expr=m.b @ m.x >= 90, alpha=0.1, method="tuned")
    solve(m)
    first, second = (pilot_of(block).aside.numbers for block in (m.enough, m.also))
    assert np.array_equal(first[first >= 100], second + 100)


def test_a_vector_that_cannot_be_split_is_named():
    m = suppliers(yields(400))
    m.b = RandomVector(yields(50), keep_samples=False)
    m.cost.expr += m.b.mean[0] * m.x[0]
    solve(m)
    assert "'b', which could not be split" in report(m).guarantee.item()


def test_it_takes_three_solves_and_one_where_the_direction_is_known():
    m = suppliers(yields(400))
    with counted_solves() as spy:
        solve(m)
    assert spy.call_count == 3 and report(m).method.item() == "tuned"
    m.enough.deactivate()
    m.known = DataDrivenChanceConstraint(expr=m.a[0] * m.x[0] >= 100, alpha=0.1, method="tuned")
    with counted_solves() as spy:
        assert solve(m) == pytest.approx(100 / np.sort(yields(400)[:, 0])[39])
    assert spy.call_count == 1 and report(m).method.item() == "quantile"


def with_contracts(samples):
    m = suppliers(samples)
    m.on = pyo.Var(range(4), domain=pyo.Binary)
    m.signed = pyo.Constraint(range(4), rule=lambda m, k: m.x[k] <= 70 * m.on[k])
    m.cost.expr += 3 * sum(m.on.values())
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def test_fixing_the_integers_for_duals_keeps_the_answer_and_the_guarantee():
    best = solve(m := with_contracts(yields(400)))
    m.on.fix()
    for _ in range(2):
        assert solve(m) == pytest.approx(best, rel=1e-5)
        assert report(m).guarantee.item().startswith("violation at most") and m.dual[m.enough] > 0
    assert all(on.fixed for on in m.on.values())


def test_after_another_edit_fixed_variables_stay_fixed_and_put_the_guarantee_in_doubt():
    solve(m := with_contracts(yields(400)))
    m.on.fix()
    for k, on in m.on.items():
        m.price[k] = 1.0 if on.value > 0.5 else 0.3
    with pytest.warns(DDCCWarning, match="fixed as an earlier solve chose"):
        assert solve(m) < 1.05 * compare(m, "gaussian").objective.item()
    assert report(m).guarantee.item().startswith("in doubt: the pilot saw 'on[0]'")


def test_reformulated_rows_take_new_samples_without_a_new_pilot():
    before = solve(m := suppliers(yields(400)), "appsi_highs", "linear")
    m.a.update(yields(400, 1) - 0.1)
    m.a.expect(Box(-1, 2))  # the rows are written anew
    for model in (m, m.clone(), pickle.loads(pickle.dumps(m))):
        with counted_solves() as spy:
            assert solve(model, "appsi_highs") > 1.03 * before
        assert not spy.called and report(model).slack.item() == pytest.approx(0, abs=1e-2)


def test_reformulated_rows_refuse_what_needs_a_new_pilot():
    m = reformulate(suppliers(yields(800), "gaussian", groups=[0, 1] * 400), form="linear")
    for edit in (lambda: setattr(m.enough, "method", "tuned"), lambda: m.a.expect(group=1)):
        edit()
        with pytest.raises(DDCCError, match="'tuned'.* since it was reformulated"):
            solve(m, "appsi_highs")
        assert solve(m, "appsi_highs", "linear") == pytest.approx(solve(m), rel=1e-4)


def test_a_report_is_on_the_pilot_of_the_solution_in_the_model():
    m = suppliers(yields(400))
    m.solutions.load_from(pyo.SolverFactory("ddcc").solve(m, load_solutions=False))
    before = report(m)[["margin", "violated"]]
    m.price[3] = 0.5
    compare(m, ["tuned"])
    m.x.setub(20)
    assert "more samples" in pyo.SolverFactory("ddcc").solve(m).solver.message
    assert report(m)[["margin", "violated"]].equals(before) and not before.violated.item()
    m.x.setub(500)
    reformulate(m, form="linear")
    m.price[3] = 5
    for solver in ("ddcc", "appsi_highs"):
        solve(m, solver)
        assert report(m).slack.item() == pytest.approx(0, abs=1e-2)


def test_a_pilot_without_a_solution_gives_wide_margins_and_says_so():
    m = suppliers(yields(400))
    m.free = pyo.Var()
    m.cost.expr += m.free
    with pytest.warns(DDCCWarning, match="no solution in its pilot.*unbounded"):
        reformulate(m, form="linear")
    m.free.fix(0)
    assert solve(m, "appsi_highs") > 1.1 * solve(suppliers(yields(400)))
    assert "the pilot had no solution" in report(m).guarantee.item()


def test_reformulating_warns_without_an_objective_and_takes_a_solver_for_the_pilot():
    m = suppliers(yields(400))
    with counted_solves() as spy:
        reformulate(m, pilot_solver="highs")
    assert not spy.called and solve(m) == pytest.approx(solve(suppliers(yields(400))))
    m.cost.deactivate()
    with pytest.warns(DDCCWarning, match="has no objective"):
        reformulate(m)


@pytest.mark.parametrize(
    "method, count, action, times",
    [
        ("auto", 400, solve, 1),
        ("tuned", 400, solve, 0),
        ("learned_ellipsoid", 400, solve, 0),
        ("gaussian", 100, lambda m: calibrate(m, progress=False), 1),
    ],
)
def test_advice_names_it_once_where_the_default_is_dear(method, count, action, times):
    m = suppliers(yields(count), method)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action(m)
        action(m)
    assert sum("method='tuned'" in str(each.message) for each in caught) == times
