"""A program that is solved without its states has the answer, duals and messages of the whole."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks import wind_network
from benchmarks.random_models.large import taken_for_large
from pyomo_ddcc import RandomVector, Uncertainty, calibrate, evaluate, report
from pyomo_ddcc._components.inventory import objective_of
from pyomo_ddcc._conic import elimination, rounds
from pyomo_ddcc._conic.program import Program
from tests.helpers import values
from tests.models.grid import mesh

WITHOUT = "without the states"


def unchanged(net, method="gaussian"):
    m = wind_network.deterministic(net)
    wind_network.add_uncertainty(m, net, method)
    return m


BUILDERS = {
    "shares": wind_network.with_recourse,
    "rules": lambda net: wind_network.with_recourse(net, by_shares=False),
    "unchanged": unchanged,
}


@pytest.fixture
def in_rounds(monkeypatch):
    monkeypatch.setattr(rounds, "LARGE", 0)
    monkeypatch.setattr(rounds, "MOST_DENSE", 2)


def priced(m, solver=None, **options):
    """The solver's message, the objective and the nodal prices."""
    if m.component("dual") is None:
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = (solver or pyo.SolverFactory("ddcc")).solve(m, **options)
    return results.solver.message, objective_of(m), [m.dual[row] for row in m.balance.values()]


@pytest.mark.parametrize("way", BUILDERS)
@pytest.mark.parametrize("seed", range(3))
def test_the_cost_and_the_nodal_prices_are_those_of_the_whole(way, seed, request):
    net = mesh(seed)
    message, cost, prices = priced(BUILDERS[way](net))
    assert WITHOUT not in message and np.ptp(prices) > 1  # some line binds
    request.getfixturevalue("in_rounds")
    found = priced(m := BUILDERS[way](net))
    assert found[0] == f"Clarabel, {WITHOUT}: optimal"
    assert found[1] == pytest.approx(cost, rel=1e-6) and found[2] == pytest.approx(prices, abs=0.02)
    assert not report(m)["violated"].any()
    if way != "rules":
        assert cost == pytest.approx(wind_network.in_cvxpy(net), rel=1e-5)


def test_new_samples_coefficients_and_costs_are_followed(in_rounds):
    def edit(m, step):
        if step == 1:
            m.error.update(3 * net.errors[:50])
        m.slope, m.toll = 1 + (step >= 2), 4.0 * (step >= 3)

    def build():
        m = wind_network.deterministic(net)
        m.slope, m.toll = (pyo.Param(initialize=own, mutable=True) for own in (1.0, 0.0))
        m.extra = pyo.Var(bounds=(-1, 1))
        m.tie = pyo.Constraint(expr=m.extra == m.slope * (m.angle[3] - m.angle[20]) / 40)
        m.cost.expr += m.toll * m.angle[5]
        wind_network.add_uncertainty(m, net)
        return m

    net, solver = mesh(), pyo.SolverFactory("ddcc")
    m, fresh = build(), build()
    for step in range(4):
        edit(m, step), edit(fresh, step)
        message, cost, _ = priced(m, solver)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(rounds, "LARGE", np.inf)
            assert cost == pytest.approx(priced(fresh)[1], rel=1e-6)
        assert WITHOUT in message or step == 3


@pytest.mark.parametrize("way", BUILDERS)
def test_an_infeasible_model_gets_the_same_explanation(way, request):
    def message():
        return pyo.SolverFactory("ddcc").solve(BUILDERS[way](mesh(rating=24))).solver.message

    whole = message()
    request.getfixturevalue("in_rounds")
    found = message()
    assert f"{WITHOUT}: infeasible" in found
    assert found.split(": ", 1)[1][:70] == whole.split(": ", 1)[1][:70]


def test_a_false_claim_of_infeasibility_is_not_taken():
    given = Program.of(np.array([[1.0], [-1.0]]), *map(np.array, ([1.0, -2], [0.0], [-9.0], [9.0])))
    assert rounds._proves_infeasible(given, np.ones(2))
    assert not rounds._proves_infeasible(given, np.array([1.0, 0.5]))


def test_a_wrong_elimination_is_caught_by_the_proof_on_the_whole(in_rounds, monkeypatch):
    substituted = elimination.Elimination.substituted

    def too_tight(self, rows, limits, b):
        return substituted(self, rows, limits - 1.0 * (limits == 45), b)

    monkeypatch.setattr(elimination.Elimination, "substituted", too_tight)
    message, cost, _ = priced(BUILDERS["rules"](mesh()))
    monkeypatch.undo()
    assert WITHOUT not in message and cost == pytest.approx(priced(BUILDERS["rules"](mesh()))[1])


def test_where_many_limits_bind_the_program_is_solved_whole(in_rounds, monkeypatch, capfd):
    monkeypatch.setattr(rounds, "MOST_DENSE", 0.04)
    message, cost, _ = priced(BUILDERS["shares"](mesh()), tee=True)
    log = capfd.readouterr().out
    assert "ddcc: round 1, without 140 states" in log and "the states stay in" in log
    assert WITHOUT not in message and cost == pytest.approx(wind_network.in_cvxpy(mesh()), rel=1e-5)


def test_units_without_a_cost_are_not_taken_for_states(in_rounds, monkeypatch):
    def build():
        m = wind_network.deterministic(net)
        m.angle.setlb(-1e3), m.angle.setub(1e3)
        m.error = RandomVector(net.errors)
        m.risk = Uncertainty([(m.wind, m.error)], react=[m.output], alpha=0.05, method="gaussian")
        return m

    def recorded(program, *others):
        lower.extend(program.lower[(found := of(program, *others)).states])
        return found

    net = replace(mesh(side=8, rating=90), price=np.array([0, 0, 0, 33, 45.0]))
    of, lower = elimination.Elimination.of, []
    monkeypatch.setattr(elimination.Elimination, "of", recorded)
    monkeypatch.setattr(elimination, "_MANY_SPARE", 0)  # as on a network with many dead ends
    assert WITHOUT in priced(build())[0] and max(lower) < 0


def test_a_round_that_proves_nothing_is_soon_given_up(in_rounds, monkeypatch):
    proofs = []
    monkeypatch.setattr(rounds, "proved", lambda *_: proofs.append(None))
    message, cost, _ = priced(BUILDERS["shares"](mesh()))
    assert WITHOUT not in message and 1 < len(proofs) <= 7
    assert cost == pytest.approx(wind_network.in_cvxpy(mesh()), rel=1e-5)


def test_a_time_limit_loads_no_point_of_a_relaxation():
    m = unchanged(mesh())
    with taken_for_large():
        results = pyo.SolverFactory("ddcc").solve(m, timelimit=1e-9)
    assert results.solver.termination_condition == "maxTimeLimit" and m.output[0].value is None


@pytest.mark.parametrize("method", ["gaussian", "cvar"])
def test_cones_that_are_laid_out_late_still_hold(method, capfd):
    cost = priced(unchanged(mesh(), method))[1]
    with taken_for_large():
        assert priced(m := unchanged(mesh(), method), tee=True)[1] == pytest.approx(cost, rel=1e-6)
    assert "ddcc: laying out" in capfd.readouterr().out and not report(m)["violated"].any()


def test_tuned_and_calibrate_keep_their_promise_on_those_paths():
    net = mesh()
    rng = np.random.default_rng(9)
    fresh = rng.normal(0.2, 2, (20_000, 3)) + rng.normal(0, 1, (20_000, 1))
    alone = priced(unchanged(net, "tuned"))[1]
    with taken_for_large() as results:
        assert priced(m := unchanged(net, "tuned"))[1] == pytest.approx(alone, rel=1e-4)
        for _ in ("tuned", "calibrate"):
            counted = net.worst_violation(
                values(m.output), -np.c_[values(m.share)] * np.ones(3), fresh
            )
            assert evaluate(m, fresh)["violation"].max() == pytest.approx(counted, abs=2e-3)
            assert 0.001 < counted < 0.09
            calibrate(m, progress=False)
    assert any(results)
