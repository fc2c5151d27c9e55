"""Models on which a solver's own word is wrong, each with a value known by hand."""

import gc
import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import interface, solve, values
from pyomo.gdp import Disjunction
from pyomo.opt import TerminationCondition as Condition
from scipy.stats import norm

from pyomo_ddcc import (
    Box,
    DataDrivenChanceConstraint,
    DDCCError,
    RandomVector,
    calibrate,
    compare,
    evaluate,
    report,
)
from pyomo_ddcc._compile.verify import Verifier
from pyomo_ddcc._conic import clarabel_backend

Z = norm.isf(0.05)
GAUSSIAN = {"alpha": 0.05, "method": "gaussian"}
# Mean 0 and covariance I exactly, so that the margin is Z times the norm.
WHITE = np.array(list(itertools.product([-1.0, 1.0], repeat=2)) * 10)


def disc_model(upper=None):
    """Z ||x|| <= 1, on which x[0] + x[1] is at most sqrt(2) / Z."""
    m = pyo.ConcreteModel()
    m.a, m.x = RandomVector(WHITE), pyo.Var([0, 1], bounds=(0, upper))
    m.safe = DataDrivenChanceConstraint(expr=m.a[0] * m.x[0] + m.a[1] * m.x[1] <= 1, **GAUSSIAN)
    m.cost = pyo.Objective(expr=-m.x[0] - m.x[1])
    return m


@pytest.mark.parametrize("solver", ["ddcc", "clarabel"])
@pytest.mark.parametrize("tiny", [1e-17, 1e-13, -1e-30])
def test_round_off_entries(tiny, solver):
    m = pyo.ConcreteModel()
    m.a, m.p = RandomVector(WHITE), pyo.Var(range(3), bounds=(0, 60))
    flows = np.array([[tiny, tiny, 0.5], [tiny, 0.4, tiny], [tiny, tiny, 0.1]])
    m.line = DataDrivenChanceConstraint(
        range(3), rule=lambda m, k: flows[k] @ m.p + m.a[0] <= 10 + Z, **GAUSSIAN
    )
    m.demand = pyo.Constraint(expr=sum(m.p.values()) == 100)
    m.cost = pyo.Objective(expr=m.p[0] + 2 * m.p[1] + 3 * m.p[2])
    assert solve(m, pyo.SolverFactory("ddcc", solver=solver)) == pytest.approx(60 + 50 + 45)


def test_round_off_that_is_all_a_fixed_variable_leaves_of_a_row():
    m = disc_model(9)
    m.held = pyo.Var(initialize=0.1)
    m.held.fix()
    m.row = pyo.Constraint(expr=3 * m.held + 1e-17 * m.x[0] == 0.3)
    assert solve(m) == pytest.approx(-np.sqrt(2) / Z)


@pytest.mark.parametrize("as_row", [False, True])
@pytest.mark.parametrize("big", [1e7, 1e9, 1e15, 1e20, 1e30])
def test_idle_limits(big, as_row):
    m = disc_model(None if as_row else big)
    m.y = pyo.Var(bounds=(None, None) if as_row else (-big, big))
    m.idle = pyo.Constraint(expr=(-big, m.y + m.x[0], big) if as_row else m.y <= 50)
    m.cost.expr += (m.y - 3) ** 2
    assert solve(m) == pytest.approx(-np.sqrt(2) / Z)


@pytest.mark.parametrize("big, condition", [(1e19, "optimal"), (1e20, "unbounded")])
@pytest.mark.parametrize("where", ["bound", "row", "parameter", "chance"])
def test_limits_from_1e20_on_are_infinite(where, big, condition):
    m = disc_model()
    m.y, m.big = pyo.Var(), pyo.Param(initialize=1.0, mutable=True)
    m.cost.expr = -m.y
    if where == "bound":
        m.y.setub(m.big)
    elif where == "chance":
        m.cap = DataDrivenChanceConstraint(expr=m.y + m.a[0] <= m.big, **GAUSSIAN)
    else:
        m.cap = pyo.Constraint(expr=m.y <= (big if where == "row" else m.big))
    solver = pyo.SolverFactory("ddcc")
    solver.solve(m)
    m.big = big
    assert solver.solve(m).solver.termination_condition == condition


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("penalty", [1e3, 1e9, 1e12])
def test_penalty_costs(penalty, integer):
    m = disc_model()
    m.slack = pyo.Var(bounds=(0, None))
    m.n = pyo.Var(bounds=(0, 9), domain=pyo.Integers if integer else pyo.Reals)
    m.need = pyo.Constraint(expr=m.n + m.slack >= 2.5)
    m.cost.expr += m.n + penalty * m.slack
    assert solve(m) == pytest.approx((3 if integer else 2.5) - np.sqrt(2) / Z, rel=1e-6)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
@pytest.mark.parametrize("target", [0, 1e3, 1e6])
def test_tracking(target, domain):
    m = disc_model()
    m.y = pyo.Var([0, 1], domain=domain)
    m.cost.expr = (m.y[0] - target - 0.3) ** 2 + (m.y[0] - m.y[1] - 2) ** 2
    results = pyo.SolverFactory("ddcc").solve(m)
    optimum = 0.09 if domain is pyo.Integers else 0
    assert pyo.check_optimal_termination(results)
    assert [m.cost(), results.problem.upper_bound] == pytest.approx([optimum] * 2, abs=1e-8)
    assert optimum - 1e-4 <= results.problem.lower_bound <= optimum + 1e-9


def test_a_disc_far_from_the_origin():
    m = disc_model()
    m.y = pyo.Var([0, 1])
    m.disc = pyo.Constraint(expr=(m.y[0] - 1e7) ** 2 + (m.y[0] + m.y[1]) ** 2 / 4 <= 1)
    m.cost.expr = 1e7 - m.y[0]
    assert solve(m) == pytest.approx(-1, abs=1e-5)


def test_a_kept_solver_follows_costs_that_shrink():
    m, solver = disc_model(), pyo.SolverFactory("ddcc")
    m.weight = pyo.Param(initialize=1.0, mutable=True)
    m.cost.expr *= m.weight
    for weight in (1, 1e-9, 1e9):
        m.weight = weight
        assert solve(m, solver) / weight == pytest.approx(-np.sqrt(2) / Z)


def test_a_linear_program_gets_a_vertex_unless_clarabel_is_asked_for():
    m = pyo.ConcreteModel()
    m.a, m.x = RandomVector(WHITE), pyo.Var([0, 1], bounds=(0, 9))
    m.safe = DataDrivenChanceConstraint(expr=m.x[0] + m.x[1] >= 1 + m.a[0], **GAUSSIAN)
    m.cost = pyo.Objective(expr=m.x[0] + m.x[1])
    for keywords, least in [
        ({}, 0),
        ({"solver": "clarabel"}, 1),
        ({"options": {"max_iter": 99}}, 1),
    ]:
        assert solve(m, **keywords) == pytest.approx(1 + Z)
        assert values(m.x).min() == pytest.approx(least * (1 + Z) / 2, abs=1e-4)


@pytest.mark.parametrize("size", [1e-9, 1, 1e7])
@pytest.mark.parametrize("cover_size", [1e-8, 1])
def test_evaluate_agrees_with_counting_in_any_units(size, cover_size, rng):
    loss = size * rng.normal(size=4000)
    m = pyo.ConcreteModel()
    m.a, m.x, m.cover = RandomVector(loss), pyo.Var(), pyo.Var(bounds=(0, cover_size))
    m.safe = DataDrivenChanceConstraint(expr=m.a[0] * m.x <= m.cover, **GAUSSIAN)
    m.gain = pyo.Objective(expr=size / cover_size * m.x, sense=pyo.maximize)
    calibrate(m, progress=False)
    for stretch, least, most in [(1, 0.02, 0.05), (3, 0.2, 0.4)]:
        m.x.value *= stretch
        counted = (loss * m.x.value > m.cover.value).mean()
        assert least < evaluate(m, loss)["violation"].item() == counted < most


@pytest.mark.parametrize("fixed", [False, True])
def test_a_big_m_that_is_off_hides_no_violation(fixed, rng):
    loss = rng.normal(size=1000)
    m = pyo.ConcreteModel()
    m.a, m.x, m.on = RandomVector(loss), pyo.Var(initialize=1), pyo.Var(domain=pyo.Binary)
    m.safe = DataDrivenChanceConstraint(expr=m.a[0] * m.x <= 1 + 1e9 * (1 - m.on), **GAUSSIAN)
    m.on.fix(1) if fixed else m.on.set_value(1)
    assert evaluate(m, loss)["violation"].item() == (loss > 1).mean()
    assert report(m)["violated"].item()


@pytest.mark.parametrize(
    "named", [None, "highs", "scip", "gurobi", "cplex", "ipopt", "cbc", "glpk"]
)
def test_a_row_that_a_solver_drops_is_noticed(named):
    if not pyo.SolverFactory("ddcc", solver=named).available(exception_flag=False):
        pytest.skip(f"{named} is not installed")
    m = pyo.ConcreteModel()
    m.a, m.x = RandomVector(WHITE), pyo.Var(bounds=(0, None))
    m.safe = DataDrivenChanceConstraint(expr=m.x + m.a[0] <= 1e10, **GAUSSIAN)
    m.tiny = pyo.Constraint(expr=5e-10 * m.x <= 1)
    m.gain = pyo.Objective(expr=m.x, sense=pyo.maximize)
    results = pyo.SolverFactory("ddcc").solve(m, solver=named)
    if pyo.check_optimal_termination(results) or named is None:
        assert m.x.value == pytest.approx(2e9)
    else:
        assert m.x.value is None
    assert named != "highs" or "violates 'tiny'" in results.solver.message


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


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.limit.set_value(0.5),
        lambda m: m.extra.fix(0.5),
        lambda m: m.more.set_value(0.5),
        lambda m: m.x[0].set_value(m.x[0].value + 0.5),
    ],
)
def test_report_reads_the_model_as_it_is_after_the_solve(change):
    m = pyo.ConcreteModel()
    m.a, m.x = RandomVector([-1.0, 1.0]), pyo.Var([0], bounds=(0, 9))
    m.limit, m.extra = pyo.Param(initialize=1, mutable=True), pyo.Var()
    m.more = pyo.Expression(expr=0 * m.x[0])
    m.extra.fix(0)
    body = m.a[0] + m.x[0] + m.extra + m.more
    m.safe = DataDrivenChanceConstraint(expr=body <= m.limit + 5, **GAUSSIAN)
    m.cost = pyo.Objective(expr=-m.x[0])
    solve(m)
    assert report(m)["slack"].item() == pytest.approx(0, abs=1e-7)
    change(m)
    assert report(m)["slack"].item() == pytest.approx(-0.5)


def test_when_every_try_fails_the_status_says_so(monkeypatch):
    honest = clarabel_backend.Clarabel.run

    def timid(self):
        claim = honest(self)
        return claim if claim.x is None else claim._replace(duals=0 * claim.duals)

    monkeypatch.setattr(clarabel_backend.Clarabel, "run", timid)
    results = pyo.SolverFactory("ddcc").solve(disc_model())
    assert results.solver.termination_condition == Condition.feasible
    assert results.problem.lower_bound == -np.inf


def test_a_false_claim_of_infeasibility_is_caught():
    interface("gurobi_direct")
    m = disc_model()
    m.n = pyo.Var(domain=pyo.Binary)
    m.row = pyo.Constraint(expr=1e-14 * m.n + 1e-14 * m.x[0] >= 1e-14)
    m.y = pyo.Var(bounds=(0, None))
    m.lost = pyo.Constraint(expr=1e-14 * m.y >= 1)
    results = pyo.SolverFactory("ddcc").solve(m, solver="gurobi")
    assert results.solver.termination_condition == Condition.error
    assert "built-in solver finds a point" in results.solver.message


@pytest.mark.parametrize("relaxed, condition", [(1e-5, "optimal"), (1e-2, "error")])
def test_a_named_solvers_round_off_is_removed_but_not_its_errors(relaxed, condition):
    m = disc_model()
    m.most = pyo.Constraint(expr=m.x[0] <= 0.4)
    options = {"bound_relax_factor": relaxed, "constr_viol_tol": 1}
    results = pyo.SolverFactory("ddcc").solve(m, solver="ipopt", options=options)
    assert results.solver.termination_condition == condition
    assert m.x[0].value == (pytest.approx(0.4, abs=2e-7) if condition == "optimal" else None)


def test_a_local_optimum_is_marked_and_has_no_bound():
    m = disc_model()
    m.y = pyo.Var(bounds=(-1, 7), initialize=-0.5)
    m.cost.expr = -(m.y**2)
    results = pyo.SolverFactory("ddcc").solve(m)
    assert results.solver.termination_condition == Condition.locallyOptimal
    assert (results.problem.lower_bound, m.cost()) == (-np.inf, pytest.approx(-1, abs=1e-6))
    m.cost.expr = pyo.exp(m.y)
    assert pyo.SolverFactory("ddcc").solve(m).solver.termination_condition == Condition.optimal


@pytest.mark.parametrize("named", [None, "highs"])
def test_what_pyomo_takes_for_linear_is_linear(named):
    m = pyo.ConcreteModel()
    m.a, m.x, m.p = RandomVector(WHITE), pyo.Var(bounds=(1, 9)), pyo.Param(mutable=True, default=0)
    choice = pyo.Expr_if(m.p >= 1, 2 * m.x + m.a[0], m.x + 2 * m.a[1])
    m.safe = DataDrivenChanceConstraint(expr=choice <= 8, **GAUSSIAN)
    m.row = pyo.Constraint(expr=m.x + m.p * pyo.log(m.x) - m.x**2 * m.p <= 7)
    m.gain = pyo.Objective(expr=pyo.Expr_if(m.p >= 1, 3, 1) * m.x, sense=pyo.maximize)
    solver = pyo.SolverFactory("ddcc", solver=named)
    assert "highs" in solver.solve(m).solver.message.lower()
    assert m.gain() == pytest.approx(8 - 2 * Z)
    if named is None:
        m.p = 1
        assert "ipopt" in solver.solve(m).solver.message
        assert m.gain() == pytest.approx(1.5 * (8 - Z))


@pytest.mark.parametrize("named", [None, "highs"])
def test_values_left_from_before_do_not_make_a_model_infeasible(named):
    m = disc_model()
    m.held, m.y = pyo.Var(initialize=1), pyo.Var(bounds=(1, 3), initialize=2)
    m.held.fix()
    m.settled = pyo.Constraint(expr=m.held <= 2)
    m.cost.expr += m.y if named else pyo.exp(m.y - 1)
    m.y.set_value(50, skip_validation=True)
    assert solve(m, solver=pyo.SolverFactory("ddcc", solver=named)) == pytest.approx(
        1 - np.sqrt(2) / Z, abs=1e-3
    )


@pytest.mark.parametrize("big", [1e9, 1e13, 1e15, 1e17])
def test_a_big_m_is_solved_or_refused(big):
    m = disc_model()
    m.y, m.on = pyo.Var(bounds=(0, None)), pyo.Var(domain=pyo.Binary)
    m.low = pyo.Constraint(expr=m.y <= 3 + big * m.on)
    m.high = pyo.Constraint(expr=m.y <= 5 + big * (1 - m.on))
    m.cost.expr = -m.y
    if big > 1e16:
        with pytest.raises(DDCCError, match="'high'.*big-M of 1e"):
            solve(m)
        m.on.fix(1)
    assert solve(m) == pytest.approx(-5)


@pytest.mark.parametrize("named", [None, "scip"])
@pytest.mark.parametrize("cost, unit", [(1e-9, 1), (1e-3, 1e6), (1e6, 1e-6)])
def test_a_curve_that_is_flat_in_its_units(cost, unit, named):
    if named:
        interface("scip_direct")
    m = disc_model()
    m.y = pyo.Var(bounds=(unit, 100 * unit), initialize=unit)
    m.cost.expr = cost * (m.y / unit + 2500 * unit / m.y)
    results = pyo.SolverFactory("ddcc").solve(m, solver=named, timelimit=20)
    if named is None or pyo.check_optimal_termination(results):
        assert m.cost() / cost == pytest.approx(100, rel=1e-4)


def test_what_a_local_solver_cannot_know_is_not_claimed():
    m = disc_model()
    m.y = pyo.Var(bounds=(0, None), initialize=1)
    m.cost.expr = -pyo.log(1 + m.y)
    assert not pyo.check_optimal_termination(pyo.SolverFactory("ddcc").solve(m))
    m.z = pyo.Var(initialize=1.5)
    m.cost.expr, m.cubic = m.z**2, pyo.Constraint(expr=m.z**3 - 3 * m.z <= -2.5)
    assert pyo.SolverFactory("ddcc").solve(m).solver.termination_condition != Condition.infeasible


@pytest.mark.parametrize("named", ["scip", "cplex"])
@pytest.mark.parametrize("sense, high, optimum", [(1, 1e20, -4), (1, 10, -4), (-1, 10, 5)])
def test_a_range_with_a_constant_on_a_named_solver(sense, high, optimum, named):
    interface(f"{named}_direct")
    m = disc_model()
    m.y = pyo.Var()
    m.range = pyo.Constraint(expr=(1, m.y + 5, high))
    m.cost.expr = sense * m.y
    assert sense * solve(m, pyo.SolverFactory("ddcc", solver=named)) == pytest.approx(optimum)


@pytest.mark.parametrize("seed", [37, 64, 67, 93, 107, 181, 210])
def test_an_apex_that_fixed_integers_reach_up_to_round_off_is_feasible(seed):
    rng = np.random.default_rng(seed)
    units, slopes = 10 ** rng.uniform(-6, 6, 4), rng.uniform(-2, 2, (4, 2))
    m = pyo.ConcreteModel()
    m.a = RandomVector(rng.normal(size=(200, 4)) / units)
    m.x, m.n = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(1000, 1001), domain=pyo.Integers)
    g = [u * (p * m.x + q * m.n - 1000 * q) for u, (p, q) in zip(units.tolist(), slopes.tolist())]
    body = 3.7e-5 * (sum(m.a[k] * g[k] for k in range(4)) - m.x / 100)
    m.c = DataDrivenChanceConstraint(expr=body <= 0, alpha=0.2, method="learned_ellipsoid")
    m.cost = pyo.Objective(expr=m.x + (m.n - 1003) ** 2)
    assert solve(m) == pytest.approx(9)


@pytest.mark.parametrize("method", ["auto", "support_free", "saa", "calibrate"])
@pytest.mark.parametrize("route", ["declared", "reformulated"])
def test_a_coefficient_may_be_a_long_chain_of_expressions(method, route):
    def build(is_chain):
        m = pyo.ConcreteModel()
        m.a, m.x = RandomVector(np.random.default_rng(0).normal(size=99)), pyo.Var(bounds=(0, 99))
        m.left = pyo.Expression(range(1200), rule=lambda m, t: 0.999 * m.left[t - 1] if t else m.x)
        left = m.left[1199] if is_chain else 0.999**1199 * m.x
        declared = "auto" if method == "calibrate" else method
        m.c = DataDrivenChanceConstraint(expr=m.a[0] * left <= 1, alpha=0.2, method=declared)
        m.cost = pyo.Objective(expr=-m.x)
        return m

    m, solver = build(True), pyo.SolverFactory("ddcc")
    if route == "reformulated":
        pyo.TransformationFactory("ddcc.reformulate").apply_to(m)
    if method == "calibrate":
        found, expected = (
            calibrate(x, solver, progress=False).objective for x in (m, build(False))
        )
    else:
        found, expected = solve(m, solver), solve(build(False))
    assert found == pytest.approx(expected, rel=1e-4)


def test_compare_leaves_boolean_variables_as_they_were():
    m = pyo.ConcreteModel()
    m.a = RandomVector(np.random.default_rng(0).uniform(0, 2, 200), Box(0, 7))
    m.x, m.is_large = pyo.Var(bounds=(0, 20)), pyo.BooleanVar()
    m.size = Disjunction(expr=[[m.x == 2], [m.x == 8]])
    m.link = pyo.LogicalConstraint(expr=m.is_large.equivalent_to(m.size.disjuncts[1].indicator_var))
    m.c = DataDrivenChanceConstraint(expr=m.a[0] <= m.x, alpha=0.1, method="quantile")
    m.cost = pyo.Objective(expr=m.x)
    solve(m)
    assert compare(m, ["robust"])["objective"].item() == pytest.approx(8)
    chosen = [disjunct.indicator_var.value for disjunct in m.size.disjuncts]
    assert (m.x.value, m.is_large.value, chosen) == (2, False, [True, False])


@pytest.mark.parametrize(("method", "words"), [("robust", "does not change"), ("cvar", "Raise")])
def test_raising_alpha_is_advised_only_where_it_would_help(method, words):
    m = pyo.ConcreteModel()
    m.a = RandomVector(np.random.default_rng(0).random(200), Box(0, 1))
    m.x = pyo.Var(bounds=(0, 0.6))
    m.c = DataDrivenChanceConstraint(expr=m.a[0] <= m.x, alpha=0.1, method=method)
    assert words in pyo.SolverFactory("ddcc").solve(m).solver.message


def test_a_model_clones_after_parts_of_its_solution_were_deleted(caplog):
    m = pyo.ConcreteModel()
    m.a, m.x = RandomVector(np.random.default_rng(0).normal(size=200)), pyo.Var()
    m.n = pyo.Var(range(2), domain=pyo.Binary)
    m.c = DataDrivenChanceConstraint([0], expr=m.a[0] <= m.x + m.n[0], alpha=0.1, method="scenario")
    m.cost = pyo.Objective(expr=m.x + m.n[1])
    solve(m)
    m.cost.expr = m.x
    for name in ("c", "n"):
        m.del_component(name)
    gc.collect()
    assert m.clone().x.value == m.x.value and "Unable to clone" not in caplog.text
