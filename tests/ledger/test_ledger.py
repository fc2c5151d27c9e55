"""The ledger keeps its bound on any data, counts as an outsider would, and survives a restart."""

import copy
import gc
import json
import pickle
import warnings
import weakref
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from dateutil import tz
from pyomo.gdp import Disjunct, Disjunction

from pyomo_ddcc import (
    Box,
    DDCCError,
    DDCCWarning,
    Ellipsoid,
    Ledger,
    Polytope,
    RandomVector,
    report,
)
from pyomo_ddcc import DataDrivenChanceConstraint as Chance
from tests.helpers import (
    LOWER,
    UPPER,
    draw,
    interface,
    reformulate,
    small_model,
    solve,
    support,
    values,
)
from tests.models.series import PAST, counts, play, reserve, through_json, with_prices

STORED = Path(__file__).parent / "data" / "ledger_v1.json"


def row_at(rows, m, i):
    return rows[i]


def plant(kind):
    """A model on two entries, and a function that reads each constraint's rows (g, h) from it."""
    m = pyo.ConcreteModel()
    past = np.random.default_rng(1).normal(0, 0.3, (60, 2))
    m.a = RandomVector(past, window=50, groups=[0, 1] * 30)
    m.x = pyo.Var([0, 1], bounds=(0.5, 4))
    m.r = pyo.Var([0, 1], bounds=(-50, 50), domain=pyo.Integers if kind == "integer" else pyo.Reals)
    m.cost = pyo.Objective(expr=m.r[0] + m.r[1] + (m.x[0] - 2) ** 2 + (m.x[1] - 3) ** 2)
    if kind == "integer":
        m.cost.expr = m.r[0] + m.r[1] - 0.3 * m.x[0] - 0.4 * m.x[1]
    slopes = [[1, 2], [-1, 0.5]] if kind == "constant" else [[m.x[0], m.x[1]], [-m.x[0], 1]]
    rows = [g[0] * m.a[0] + g[1] * m.a[1] <= m.r[i] for i, g in enumerate(slopes)]
    if kind == "joint":
        m.c = Chance(expr=rows, alpha=0.2)
    else:
        m.c = Chance([0, 1], rule=partial(row_at, rows), alpha=0.2)

    def read():
        both = [(np.array([*map(pyo.value, g)]), -m.r[i].value) for i, g in enumerate(slopes)]
        return [both] if kind == "joint" else [[row] for row in both]

    return m, read


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["constant", "decided", "joint", "integer", "pooled"])
def test_hostile_data_cannot_break_the_bound(kind, seed):
    rng, steps, burst = np.random.default_rng([seed, len(kind)]), 50, 3 + seed
    m, read = plant(kind)
    ledger = Ledger(m, burst, steps if seed else None, pooled=kind == "pooled")
    waiting, history = [], []
    for step in range(steps):
        size = 1 + step / 10 + rng.random(2)
        m.a.expect(Box(-size, size), int(rng.integers(3)))
        pyo.assert_optimal_termination(ledger.solve())
        decision = read()
        aims = [row for rows in decision for row in rows]
        g, h = aims[rng.integers(len(aims))]
        hostile = size * np.sign(g)
        if g @ hostile + h > 1e-2 and rng.random() < 0.5:  # only just over, to teach it little
            hostile = hostile * (1e-3 - h) / (g @ hostile)
        hostile = hostile.clip(-size, size) * (not 15 < step < 25)
        broken = [any(g @ hostile + h > 1e-6 for g, h in rows) for rows in decision]
        waiting.append((hostile, broken))
        if rng.random() < 0.15:
            data, (m, read) = through_json(ledger), plant(kind)
            ledger = Ledger.from_dict(m, data)
        if count := len(waiting) if step == steps - 1 else rng.integers(len(waiting) + 1):
            ledger.observe(np.array([row for row, _ in waiting[:count]]))
            history += [broken for _, broken in waiting[:count]]
            del waiting[:count]
    members = 2 if kind == "pooled" else 1
    history = np.array(history).reshape(steps, -1, members).sum(axis=2)
    assert counts(ledger) == [[steps * members, total, 0] for total in history.sum(axis=0)]
    rate = 0.2 * members - (burst / steps if seed else 0)
    ahead = np.vstack([0 * history[0], np.cumsum(history - rate, axis=0)])
    assert ahead.max() <= burst + 1e-9
    assert (ahead - np.minimum.accumulate(ahead)).max() <= 1.5 * burst + 1e-9
    assert ahead.max() > burst / 3  # the attack did bite
    assert ledger.status()["allowed"].to_numpy() == pytest.approx(rate * steps + burst)


def test_a_risky_margin_is_the_quantile_at_the_level_that_the_debt_leaves():
    m = reserve()
    ledger, seen, debt = Ledger(m, burst=4), list(PAST), 0
    for each in [9, 8, 0, 0, 7, 0]:
        (held,) = play(m, ledger, [each])
        beyond = max(int(0.1 * (1 - debt / 4) * (len(seen) + 1) + 1e-9), 1)
        assert held == pytest.approx(np.sort(seen)[-beyond])
        seen.append(each)
        debt += (each > held) - 0.1


def test_calm_times_earn_only_half_a_burst():
    m = reserve()
    m.a.expect(Box(-99, 99))
    ledger = Ledger(m, burst=2)
    play(m, ledger, [-5] * 40 + [10, 20, 30, 40, 50])
    assert counts(ledger) == [[45, 3, 0]]


@pytest.mark.parametrize(
    ("options", "within", "safe", "words"),
    [
        ({}, None, [6, 7], "widest margin seen"),
        ({"most": 4}, Box(-9, 9), [4, 4], "safest that was feasible"),
        ({"support": Box(-4, 4)}, None, [4, 4], "whatever the data"),
        ({}, Box(-4, 4.5), [4.5, 4.5], "whatever the data"),
    ],
)
def test_a_safe_decision_that_fails_is_a_breach(options, within, safe, words):
    m = reserve(**options)
    m.a.expect(within)
    ledger = Ledger(m, burst=2)
    assert play(m, ledger, [5, 6, 7, 8])[2:] == pytest.approx(safe)
    assert counts(ledger) == [[4, 4, 2]] and ledger.status()["allowed"].item() >= 4
    ledger.solve()
    assert words in report(m)["guarantee"].item()


@pytest.mark.parametrize("kind", ["box", "ellipsoid", "polytope"])
def test_a_safe_decision_is_the_robust_one(kind, rng):
    m = small_model(draw(rng), support(kind), "robust")
    robust, ledger = solve(m), Ledger(m, burst=1)
    ledger.solve()
    assert pyo.value(m.gain) > robust + 1
    ledger.solve()
    assert pyo.value(m.gain) == pytest.approx(robust)


@pytest.mark.parametrize("route", ["ipopt", "gurobi_direct", "appsi_highs", "reformulated"])
def test_every_route_makes_the_same_decisions(route):
    def gains(solver, rewrite):
        m = small_model(draw(np.random.default_rng(1)), support("box"))
        m.a.expect(Box(LOWER, 0.9 * UPPER))
        ledger, found = Ledger(reformulate(m) if rewrite else m, 2, solver=solver), []
        for _ in range(3):
            ledger.solve()
            found.append(pyo.value(m.gain))
            ledger.observe([[1.8, -2, 1.35]])
        return [*found, *counts(ledger)[0]]

    solver = "ddcc" if route == "reformulated" else interface(route) and route
    assert gains(solver, route == "reformulated") == pytest.approx(gains("ddcc", False), rel=1e-3)


def test_a_disjunct_that_was_not_chosen_cannot_be_violated():
    m = reserve()
    m.cover.deactivate()
    m.r.bounds = (0, 20)
    m.way = Disjunct([0, 1])
    m.way[0].cover = Chance(expr=m.a[0] <= m.r, alpha=0.1)
    m.way[1].insure = pyo.Constraint(expr=m.r >= 5)
    m.choice = Disjunction(expr=list(m.way.values()))
    m.a.expect(Box(-9, 9))
    ledger = Ledger(m, burst=2)
    assert play(m, ledger, [4, 4, 7, np.nan])[2:] == pytest.approx([5, 5])
    assert counts(ledger) == [[4, 2, 0]]


def test_several_vectors_with_a_gap_and_refused_batches():
    m = reserve()
    m.b, m.s = RandomVector(10 * PAST), pyo.Var()
    m.other = Chance(expr=m.b[0] <= m.s, alpha=0.1)
    m.cost.expr += m.s
    ledger = Ledger(m)
    ledger.solve(), ledger.solve()
    before = ledger.to_dict()
    for second, words in (([0], "differ in length"), ([0, np.inf], "infinite"), (None, "no draws")):
        with pytest.raises(DDCCError, match=words):
            ledger.observe({"a": [0, 0], "b": second})
    with pytest.raises(DDCCError, match="2 decisions wait"):
        ledger.observe({"a": [0] * 3, "b": [0] * 3})
    assert ledger.to_dict() == before
    ledger.observe({"a": [5, np.nan], "b": [5, 5]})
    assert counts(ledger) == [[2, 2, 0], [2, 0, 0]]
    assert (m.a.moments.count, m.b.moments.count) == (100, 101)


def test_a_solve_without_a_solution_is_no_decision():
    m = reserve(most=4)
    m.never = pyo.Constraint(expr=m.r >= 5)
    ledger = Ledger(m)
    assert not pyo.check_optimal_termination(ledger.solve())
    assert ledger.status()["outstanding"].item() == 0


def test_a_thin_group_uses_all_samples_and_a_late_draw_joins_its_own_group():
    m = reserve(groups=["calm"] * 99)
    ledger = Ledger(m)
    m.a.expect(group="storm")
    with pytest.warns(DDCCWarning, match="uses all samples"):
        for _ in range(9):
            ledger.solve()
    assert m.r.value == pytest.approx(np.sort(PAST)[-10])
    m.a.expect(group="calm")
    ledger.observe(np.arange(9.0))
    m.a.expect(group="storm")
    assert play(m, ledger, [0]) == pytest.approx([8])


def test_waiting_decisions_that_use_up_the_burst_get_advice():
    ledger = Ledger(reserve(), burst=2)
    with warnings.catch_warnings(action="error", category=DDCCWarning):
        ledger.solve(), ledger.solve()
    with pytest.warns(DDCCWarning, match="use up the burst"):
        ledger.solve()


@pytest.mark.parametrize(
    "terms", [{"burst": 0}, {"burst": np.nan}, {"horizon": 2.5}, {"burst": 10, "horizon": 100}]
)
def test_bad_terms_are_refused(terms):
    with pytest.raises(DDCCError, match="burst|horizon"):
        Ledger(reserve(), **terms)


def test_memory_is_constant_with_a_window(rng):
    m = reserve(window=50, groups=[0] * 99)
    ledger, sizes = Ledger(m), []
    for _ in range(3):
        for each in rng.normal(size=70):
            m.a.expect(Box(-9, 9), 0)
            play(m, ledger, [each])
        sizes.append(len(pickle.dumps((m, ledger))))
    assert max(sizes) - min(sizes) < 100


@pytest.mark.parametrize("way", ["same", "rebuilt", "pickled", "cloned", "whole", "deepcopy"])
def test_a_restart_changes_no_later_decision(way):
    def decisions(restarts):
        rng, m, found = np.random.default_rng(3), plant("decided")[0], []
        ledger = Ledger(m, burst=5)
        for step in range(15):
            m.a.expect(Box(-2, 2), step % 2)
            if restarts and step % 4 == 1:
                m, ledger = restarted(m, ledger)
            ledger.solve()
            found.append(values(m.r))
            if step % 3 == 2:
                ledger.observe(rng.normal(0, 0.6, (3, 2)))
        return np.array(found), counts(ledger)

    def restarted(m, ledger):
        if way in ("whole", "deepcopy"):
            both = m, ledger
            return pickle.loads(pickle.dumps(both)) if way == "whole" else copy.deepcopy(both)
        new = {
            "same": lambda: m,
            "rebuilt": lambda: plant("decided")[0],
            "pickled": lambda: pickle.loads(pickle.dumps(m)),
            "cloned": m.clone,
        }[way]()
        return new, Ledger.from_dict(new, through_json(ledger))

    (straight, first), (broken, second) = decisions(False), decisions(True)
    assert broken == pytest.approx(straight, abs=1e-5) and first == second


@pytest.mark.parametrize("zone", [None, "Europe/Berlin", "+01:00", tz.gettz("Europe/Berlin")])
def test_times_are_stored(zone):
    series = pd.Series(PAST, pd.date_range("2020-10-23", periods=99, freq="h", tz="UTC"))
    series = series.tz_convert(zone)
    try:
        series.tz_localize(None)
    except AttributeError:
        pytest.skip("this pandas cannot read this dateutil's zones")
    data = through_json(Ledger(reserve(series[1:], window=98)))
    m = reserve(series[:5], window=98)
    Ledger.from_dict(m, data)
    m.a.update(series[:1])  # too old for the window
    assert m.a.mean[0].value == pytest.approx(PAST[1:].mean())


def stored_model(alpha=0.2, window=12):
    past = pd.Series(np.arange(12.0), pd.date_range("2020-01-01", periods=12), name="wind")
    return reserve(past, alpha=alpha, window=window, groups=["low", "high"] * 6)


def test_version_1_always_loads():
    m = stored_model()
    ledger = Ledger.from_dict(m, json.loads(STORED.read_text()))
    assert counts(ledger) == [[1, 1, 0]] and ledger.status()["outstanding"].item() == 2
    ledger.solve()
    assert m.r.value == pytest.approx(30)
    ledger.observe([19, 21, 30])
    assert counts(ledger) == [[4, 2, 0]]


def test_damaged_and_foreign_data_are_refused_and_change_nothing():
    data, m = json.loads(STORED.read_text()), stored_model()
    for key in data:
        with pytest.raises(DDCCError, match="damaged|not the output|version"):
            Ledger.from_dict(m, {name: part for name, part in data.items() if name != key})
    edited = copy.deepcopy(data)
    edited["accounts"][0][1]["debt"] = 0
    with pytest.raises(DDCCError, match="damaged"):
        Ledger.from_dict(m, edited)
    assert m.a.mean["wind"].value == 5.5
    for other in (stored_model(alpha=0.3), stored_model(window=11), reserve()):
        with pytest.raises(DDCCError, match="another model"):
            Ledger.from_dict(other, data)


def test_a_pooled_account_stops_within_one_solve():
    m = pyo.ConcreteModel()
    m.a, m.r = RandomVector(PAST), pyo.Var(range(12))
    m.cover = Chance(range(12), rule=lambda m, i: m.a[0] <= m.r[i], alpha=0.1)
    m.cost = pyo.Objective(expr=sum(m.r.values()))
    m.a.expect(Box(-9, 9))
    ledger = Ledger(m, burst=4, pooled=True)
    ledger.solve()
    assert (values(m.r) < 8).sum() == 4
    ledger.observe([8])
    assert counts(ledger) == [[12, 4, 0]]


def test_a_draw_after_a_gap_joins_its_own_group():
    m = reserve(groups=["past"] * 99)
    ledger = Ledger(m)
    for group in "xyz":
        m.a.expect(group=group)
        ledger.solve()
    ledger.observe([np.nan, 2, 3])
    assert through_json(ledger)["vectors"]["a"]["groups"][99:] == ["y", "z"]
    assert m.a.mean[0].value == 3


@pytest.mark.parametrize(
    ("times", "is_advised"),
    [
        (["2023-11-05 01:30", "2023-11-05 01:00", "2023-11-05 01:30"], False),
        (["2023-11-05 12:30", "2023-11-05 12:00", "2023-11-05 12:45"], True),
        (["2023-03-02", "2023-03-01", "2023-02-28"], True),
    ],
)
def test_rows_are_matched_by_their_order(times, is_advised):
    m = reserve()
    ledger = Ledger(m)
    for floor in (7, 4, 4):
        m.r.setlb(floor)
        ledger.solve()
    with warnings.catch_warnings(record=True, action="always") as caught:
        ledger.observe(pd.Series([6.0, 0.0, 1.0], pd.to_datetime(times)))
    assert counts(ledger) == [[3, 0, 0]]
    assert any("not in time order" in str(w.message) for w in caught) == is_advised


@pytest.mark.parametrize("solver", ["ddcc", "clarabel", "ipopt"])
def test_a_gap_counts_against_the_constraints_that_read_it(solver, rng):
    m = pyo.ConcreteModel()
    m.a, m.r = RandomVector(rng.normal(size=(99, 2))), pyo.Var(range(5))
    m.off, m.x = pyo.Param(initialize=0, mutable=True), pyo.Var(bounds=(0, 1))
    m.y = pyo.Var(initialize=0)
    m.y.fix()
    terms = [0, m.a[1], m.off * m.a[1], m.y * m.a[1], m.x * m.a[1]]
    m.c = Chance(range(5), rule=lambda m, i: m.a[0] + terms[i] <= m.r[i], alpha=0.1)
    m.cost = pyo.Objective(expr=sum(m.r.values()) + 9 * m.x)
    ledger = Ledger(m, solver=solver)
    ledger.solve(), ledger.solve()
    with pytest.warns(DDCCWarning, match="has a gap, in 1.*adds no sample"):
        ledger.observe([[0, np.nan], [50, np.nan]])
    assert ledger.status()["violations"].tolist() == [1, 2, 1, 1, 1]
    assert m.a.moments.count == 99


def test_a_vector_outside_the_chance_constraints_is_observed_and_stored():
    def build():
        return with_prices(reserve(), [1.0, 3.0], window=3, groups=["day", "night"])

    m = build()
    ledger = Ledger(m)
    for group in ("night", "day"):
        m.price.expect(group=group)
        ledger.solve()
    ledger.observe({"a": [0], m.price: [7]})
    ledger = Ledger.from_dict(m := build(), through_json(ledger))
    ledger.observe({"a": [0], "price": [20]})
    assert m.price.mean[0].value == 20
    m.price.expect(group="night")
    assert m.price.mean[0].value == 5


def test_draws_that_are_lacking_unknown_or_not_stored_get_advice():
    m = with_prices(reserve(), [1.0, 3.0], forgetting=0.9)
    ledger = Ledger(m)
    with pytest.warns(DDCCWarning, match="uses RandomVector 'price', but no draws") as caught:
        play(m, ledger, [0, 0])
    assert len(caught) == 1 and counts(ledger) == [[2, 0, 0]]
    ledger.solve()
    with pytest.warns(DDCCWarning, match="no random vector 'prices'"):
        ledger.observe({"a": [0], "price": [2], "prices": [2]})
    with pytest.warns(DDCCWarning, match="draws of 'price' are not stored"):
        ledger.to_dict()


def test_a_draw_is_held_against_the_box_of_its_own_decision():
    m = reserve()
    ledger = Ledger(m)
    for low in (-1, -2, -2, -2):
        m.a.expect(Box(low, 9))
        ledger.solve()
    ledger = Ledger.from_dict(m := reserve(), through_json(ledger))
    m.a.expect(Box(-99, 99))
    with pytest.warns(DDCCWarning, match=r"outside `within`, 1 so far, by up to 0.5 \(below"):
        ledger.observe([-1.5])
    with warnings.catch_warnings(action="error", category=DDCCWarning):
        ledger.observe([-2, -2.1])
    with pytest.warns(DDCCWarning, match=r"3 so far, by up to 3 \(above the upper limit of 0"):
        ledger.observe([12])


@pytest.mark.parametrize(
    ("region", "distance"),
    [
        (Box(-3, 3), 1),
        (Ellipsoid([0, 0], np.eye(2) / 25), 32**0.5 - 5),
        (Polytope([[6, 0], [0, 6], [-6, 0], [0, -6]]), 2**0.5),
    ],
)
def test_a_draw_outside_the_support_gets_advice(region, distance, rng):
    ledger = Ledger(reserve(rng.uniform(-2, 2, (99, 2)), region))
    ledger.solve()
    with pytest.warns(
        DDCCWarning, match=f"outside the support, 1 so far, by up to {distance:.4g} "
    ):
        ledger.observe([[4, 4]])


def test_constraints_that_were_replaced_are_let_go():
    m = reserve(window=50)
    ledger, replaced = Ledger(m), []
    for _ in range(60):
        replaced.append(weakref.ref(m.cover))
        m.del_component("cover")
        m.cover = Chance(expr=m.a[0] <= m.r, alpha=0.1)
        play(m, ledger, [0])
    gc.collect()
    assert sum(each() is not None for each in replaced) < 8
    assert counts(ledger) == [[60, 0, 0]]


@pytest.mark.parametrize(
    "index",
    [
        pd.DatetimeIndex(np.arange("2250", "2349", dtype="M8[Y]").astype("M8[s]")),
        pd.period_range("2500-01", periods=99, freq="M"),
        pd.period_range("2020-01-01", periods=99, freq="W"),
        pd.period_range("2020-01-01", periods=99, freq="Q-MAR"),
        pd.timedelta_range(0, periods=99, freq="h"),
        pd.date_range("2020-10-23", periods=99, freq="h", tz="Europe/Berlin").astype(str),
    ],
)
def test_any_calendar_survives_a_restart(index):
    series = pd.Series(PAST, index)
    ledger = Ledger(reserve(series[1:98], window=97))
    ledger.solve(), ledger.solve()
    ledger = Ledger.from_dict(m := reserve(series[:5], window=97), through_json(ledger))
    ledger.observe(series[98:]), ledger.observe(series[:1])  # the second is too old for the window
    assert m.a.mean[0].value == pytest.approx(PAST[2:].mean())
