"""Every solver and form, and the embedded solver's statuses, duals and back ends."""

import itertools
import os
import shutil
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import (
    ALL_ROUTES,
    GAIN,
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
from pyomo.common.errors import ApplicationError
from pyomo.opt import SolverStatus, TerminationCondition
from reference import small_optimum

from pyomo_ddcc import (
    Box,
    DataDrivenChanceConstraint,
    DDCCError,
    DDCCWarning,
    RandomVector,
    evaluate,
    report,
)
from pyomo_ddcc._conic import pieces
from pyomo_ddcc._conic.screen import Screen

SAMPLES = draw(np.random.default_rng(3))
NAMED = [("ddcc", name) for name in ("ipopt", "highs", "gurobi", "cplex", "scip")]


def solve_by(m, solver, form):
    if (solver, form) in NAMED:
        if form == "scip":
            interface("scip_direct")
        return solve(m, pyo.SolverFactory("ddcc", solver=form))
    return solve(reformulate(m, form=form) if form else m, solver)


@pytest.mark.parametrize("solver, form", ALL_ROUTES + NAMED)
@pytest.mark.parametrize("scale", [1e-6, 1, 1e3])
def test_scaled_data_give_the_same_decision(scale, solver, form):
    optimum, x = small_optimum("covariance", SAMPLES, kind="box")
    m = small_model(SAMPLES * scale, Box(LOWER * scale, UPPER * scale), rhs=2 * scale)
    linear = form in ("linear", "highs")
    assert solve_by(m, solver, form) == pytest.approx(optimum, rel=1e-3 if linear else 1e-4)
    assert values(m.x) == pytest.approx(x, abs=2e-2 if linear else 2e-3)
    assert not report(m)["violated"].any()


@pytest.mark.parametrize("solver, form", ALL_ROUTES + NAMED)
@pytest.mark.parametrize("scale", [1e-6, 1, 1e3])
@pytest.mark.parametrize("only_point", [True, False])
def test_optimum_at_the_apex(only_point, scale, solver, form):
    """Either x = 0 alone is feasible, or cover costs more than any exposure earns."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(-5, 5))
    m.cover = pyo.Var(bounds=(0, 0 if only_point else None))
    m.a = RandomVector(SAMPLES * scale, Box(LOWER * scale, UPPER * scale))
    m.safe = DataDrivenChanceConstraint(
        expr=sum(m.a[k] * m.x[k] for k in m.x) <= scale * m.cover, alpha=0.2
    )
    m.gain = pyo.Objective(
        expr=1 + sum(GAIN[k] * m.x[k] for k in m.x) - 5 * m.cover, sense=pyo.maximize
    )
    assert solve_by(m, solver, form) == pytest.approx(1, rel=1e-4)
    assert values(m.x) == pytest.approx(0, abs=1e-4)
    assert not report(m)["violated"].any()
    assert evaluate(m, SAMPLES * scale)["violation"].item() == 0


@pytest.mark.parametrize("solver, form", [("ddcc", None), *NAMED])
def test_tiny_objectives_are_scaled(solver, form):
    m = small_model(SAMPLES, support("box"))
    m.gain.expr = 1e-9 * m.gain.expr
    assert solve_by(m, solver, form) == pytest.approx(
        1e-9 * small_optimum("covariance", SAMPLES, kind="box")[0], rel=1e-3, abs=0
    )


def integer_model():
    m = small_model(SAMPLES, support("box"), rhs=14)
    for x in m.x.values():
        x.domain = pyo.Integers
    return m


def by_enumeration(objective):
    feasible = []
    for point in sorted(itertools.product(range(-5, 6), repeat=3), key=objective, reverse=True):
        g = np.add(point, [0, 0.3, 0])
        phi = (2 + np.sqrt(2 * np.log(4 * 20 / 0.2))) / 20
        radius = np.abs(g) @ (UPPER - LOWER) / 2
        norm = np.sqrt((SAMPLES @ g).var() + 2 * phi * radius**2)
        if (SAMPLES @ g).mean() + phi * radius + np.sqrt(20 / 19) * 2 * norm <= 14:
            feasible.append(objective(point))
    return max(feasible)


@pytest.mark.parametrize("solver, form", [r for r in ALL_ROUTES + NAMED if "ipopt" not in r])
def test_integer_models(solver, form):
    m = integer_model()
    assert solve_by(m, solver, form) == pytest.approx(by_enumeration(lambda x: GAIN @ x), rel=1e-6)


@pytest.mark.parametrize("coupling", [0, 1])
def test_integer_model_with_a_quadratic_objective(coupling):
    def gain(x):
        return (
            sum(GAIN[k] * x[k] - 0.2 * x[k] ** 2 for k in range(3)) - coupling * (x[0] - x[2]) ** 2
        )

    m = integer_model()
    m.gain.expr = gain(m.x)
    assert solve(m) == pytest.approx(by_enumeration(gain), rel=1e-6)


def test_integer_infeasibility_that_the_relaxation_hides():
    m = integer_model()
    m.odd = pyo.Constraint(expr=2 * m.x[0] - 2 * m.x[1] == 1)
    assert (
        pyo.SolverFactory("ddcc").solve(m).solver.termination_condition
        == TerminationCondition.infeasible
    )


@pytest.mark.parametrize("name", ["cbc", "glpk"])
@pytest.mark.parametrize("integer", [False, True])
def test_cbc_and_glpk(integer, name):
    if not pyo.SolverFactory(name).available(exception_flag=False):
        pytest.skip(f"{name} is not installed")
    m = integer_model() if integer else small_model(SAMPLES, support("box"))
    optimum = solve(m)
    assert solve(m, pyo.SolverFactory("ddcc", solver=name)) == pytest.approx(optimum, rel=1e-3)
    assert solve(m, name, "linear") == pytest.approx(optimum, rel=1e-3)


def test_ipopt_is_not_given_integers():
    with pytest.raises(DDCCError, match="integers"):
        pyo.SolverFactory("ddcc").solve(integer_model(), solver="ipopt")


@pytest.mark.parametrize(
    "name",
    [
        "ipopt",
        "ipopt_v2",
        "appsi_ipopt",
        "highs",
        "appsi_highs",
        "gurobi",
        "gurobi_direct",
        "gurobi_persistent",
        "gurobi_direct_v2",
        "appsi_gurobi",
        "cplex_direct",
        "cplex_persistent",
        "scip_direct",
    ],
)
def test_an_untransformed_model_is_never_solved(name):
    m, solver = small_model(SAMPLES, support("box")), interface(name)
    with pytest.raises(Exception, match="reformulate"):
        if name.endswith("persistent"):
            solver.set_instance(m)
        solver.solve(m)
    assert m.x[0].value is None


@pytest.mark.parametrize("extension", ["lp", "mps", "nl", "gms", "bar"])
def test_an_untransformed_model_is_never_written(extension, tmp_path):
    with pytest.raises(Exception, match="reformulate"):
        small_model(SAMPLES, support("box")).write(str(tmp_path / f"model.{extension}"))


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("route", ["ddcc", "named", "direct"])
def test_duals_are_the_objectives_slopes(route, sense):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(-5, 5))
    m.limit = pyo.Param(range(4), initialize={0: 2.0, 1: -2.0, 2: 0.1, 3: -0.2}, mutable=True)
    m.a = RandomVector(SAMPLES)
    risk = {"alpha": 0.2, "method": "plug_in"}
    m.y = pyo.Var(range(3))
    m.above = DataDrivenChanceConstraint(
        expr=sum(m.a[k] * m.x[k] for k in m.x) <= m.limit[0], **risk
    )
    m.below = DataDrivenChanceConstraint(
        expr=sum(m.a[k] * m.y[k] for k in m.x) >= m.limit[1], **risk
    )
    m.equal = pyo.Constraint(expr=m.x[2] + m.y[2] == m.limit[2])
    m.least = pyo.Constraint(expr=m.x[1] >= m.limit[3])
    m.gain = pyo.Objective(expr=-sense * sum(GAIN[k] * (m.x[k] + m.y[k]) for k in m.x), sense=sense)
    slopes = []
    for limit in m.limit.values():
        ends = []
        for step in (1e-3, -2e-3):
            limit.value += step
            ends.append(solve(m))
        limit.value += 1e-3
        slopes.append((ends[0] - ends[1]) / 2e-3)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve_by(
        m,
        *{"ddcc": ("ddcc", None), "named": ("ddcc", "ipopt"), "direct": ("ipopt", "conic")}[route],
    )
    assert np.abs(slopes).min() > 0.01
    assert [*report(m)["dual"], m.dual[m.equal], m.dual[m.least]] == pytest.approx(slopes, abs=1e-3)


def test_a_dual_lapses_with_its_solution():
    solve(m := small_model(SAMPLES, support("box")))
    assert report(m)["dual"].item() > 0
    m.x[0].value = 0
    assert np.isnan(report(m)["dual"].item())


@pytest.mark.parametrize("named", [None, "highs"])
def test_load_solutions_false(named):
    m = small_model(SAMPLES, support("box"))
    m.most = pyo.Constraint(expr=m.x[1] >= -0.5)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = pyo.SolverFactory("ddcc").solve(m, solver=named, load_solutions=False)
    assert m.x[0].value is None and not m.dual
    m.solutions.load_from(results)
    assert pyo.value(m.gain) == pytest.approx(results.problem.lower_bound)
    assert m.dual[m.most] < 0


@pytest.mark.parametrize("named", [None, "highs", "ipopt"])
@pytest.mark.parametrize("integer", [False, True])
def test_infeasibility_names_the_chance_constraints(integer, named):
    m = integer_model() if integer and named != "ipopt" else small_model(SAMPLES, support("box"))
    m.tight = DataDrivenChanceConstraint(expr=m.a[0] + m.x[2] <= -20, alpha=0.1)
    with pytest.warns(DDCCWarning, match="tight by") as caught:
        results = pyo.SolverFactory("ddcc").solve(m, solver=named)
    assert results.solver.termination_condition == TerminationCondition.infeasible
    assert "tight by" in results.solver.message and m.x[0].value is None
    assert sum("infeasible" in str(w.message) for w in caught) == 1


def test_infeasibility_without_the_chance_constraints():
    m = small_model(SAMPLES, support("box"))
    m.impossible = pyo.Constraint(expr=m.x[0] >= 6)
    assert "even without" in pyo.SolverFactory("ddcc").solve(m).solver.message


def test_unbounded_and_time_limit():
    m = small_model(SAMPLES, support("box"))
    results = pyo.SolverFactory("ddcc").solve(m, timelimit=0)
    assert results.solver.termination_condition == TerminationCondition.maxTimeLimit
    assert results.solver.status == SolverStatus.aborted and m.x[0].value is None
    results = pyo.SolverFactory("ddcc").solve(integer_model(), timelimit=0)
    assert results.solver.termination_condition == TerminationCondition.maxTimeLimit
    m.free = pyo.Var()
    m.gain.expr += m.free
    assert (
        pyo.SolverFactory("ddcc").solve(m).solver.termination_condition
        == TerminationCondition.unbounded
    )
    m.impossible = pyo.Constraint(expr=m.x[0] >= 6)
    assert (
        pyo.SolverFactory("ddcc").solve(m).solver.termination_condition
        == TerminationCondition.infeasible
    )


@pytest.mark.parametrize("solver, form", NAMED)
def test_named_solvers_take_a_time_limit(solver, form):
    interface("scip_direct" if form == "scip" else "ipopt")
    m = small_model(SAMPLES, support("box"))
    assert solve(m, pyo.SolverFactory("ddcc", solver=form), timelimit=60) == pytest.approx(
        solve(m), rel=1e-3
    )


def test_a_missing_solver():
    with pytest.raises(ApplicationError, match="'no_such_solver' was not found"):
        pyo.SolverFactory("ddcc").solve(
            small_model(SAMPLES, support("box")), solver="no_such_solver"
        )
    assert not pyo.SolverFactory("ddcc", solver="no_such_solver").available(exception_flag=False)


def test_tee_and_options(capfd):
    m = small_model(SAMPLES, support("box"))
    solve(m)
    assert capfd.readouterr().out == ""
    solve(m, tee=True)
    assert "Clarabel" in capfd.readouterr().out
    results = pyo.SolverFactory("ddcc").solve(m, options={"max_iter": 1})
    assert results.solver.termination_condition == TerminationCondition.maxIterations
    with pytest.raises(DDCCError, match="no_such"):
        solve(m, options={"no_such": 1})


def test_a_named_solvers_wrong_point_is_refused():
    m = small_model(SAMPLES, support("box"))
    sloppy = {"bound_relax_factor": 0.1, "constr_viol_tol": 0.1}
    results = pyo.SolverFactory("ddcc").solve(m, solver="ipopt", options=sloppy)
    assert results.solver.termination_condition == TerminationCondition.error
    assert "violates 'safe'" in results.solver.message and m.x[0].value is None


def test_convex_quadratic_constraints_stay_with_clarabel():
    m = small_model(SAMPLES, support("box"))
    m.ball = pyo.Constraint(expr=(m.x[0] - m.x[2]) ** 2 + m.x[1] ** 2 <= 0.2 + 0.1 * m.x[0])
    assert "Clarabel" in pyo.SolverFactory("ddcc").solve(m).solver.message
    assert pyo.value(m.gain) == pytest.approx(solve(m, "ipopt", "conic"), rel=1e-6)
    m.ball.set_value(m.x[0] * m.x[1] >= -0.01)
    assert "ipopt" in pyo.SolverFactory("ddcc").solve(m).solver.message


def test_components_that_it_cannot_take_are_refused():
    m = small_model(SAMPLES, support("box"))
    m.z = pyo.Var(range(2), bounds=(0, 1))
    m.one = pyo.SOSConstraint(var=m.z, sos=1)
    with pytest.raises(DDCCError, match="'one', a SOSConstraint"):
        solve(m)


@pytest.mark.parametrize(
    "ramp, curved", [(9, 0), (0.2, 0), (0.2, 0.3), (0.1, 0), (0.1, 0.3), (0.001, 0), (-1, 0)]
)
def test_pieces_reach_the_same_answer_and_duals(ramp, curved, monkeypatch):
    """At 0.2 some pieces merge; at 0.1 so many do that the program is solved whole."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(8), range(3))
    m.a = RandomVector(SAMPLES, support("box"))
    limits = [2, 2.1, 2.2, 4, 4.1, 4, 4.2, 2]

    @m.DataDrivenChanceConstraint(range(8), alpha=0.2, method="plug_in")
    def safe(m, t):
        return sum(m.a[k] * m.x[t, k] for k in m.a) <= limits[t]

    m.ramp = pyo.Constraint(range(8), rule=lambda m, t: m.x[t, 0] - m.x[(t - 1) % 8, 0] <= ramp)
    m.cost = pyo.Objective(expr=sum(curved * x**2 - GAIN[k] * x for (_, k), x in m.x.items()))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    copy = m.clone()
    whole = pyo.SolverFactory("ddcc").solve(copy).solver
    monkeypatch.setattr(pieces, "LARGE", 0)
    monkeypatch.setattr(pieces, "_SMALLEST_PIECE", 1)
    parts = pyo.SolverFactory("ddcc").solve(m).solver
    assert parts.termination_condition == whole.termination_condition
    assert ("pieces" in parts.message) == (ramp >= 0.2)
    if ramp > 0:
        assert values(m.x) == pytest.approx(values(copy.x), abs=1e-3)
        duals = [
            [each.dual[c] for c in (*each.ramp.values(), *each.safe.values())] for each in (m, copy)
        ]
        assert duals[0] == pytest.approx(duals[1], abs=1e-3)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("seed", range(8))
def test_limits_that_the_first_piece_does_without_still_hold(seed, threads, monkeypatch):
    """Each period has costs of its own, so that other limits bind in it."""
    rng = np.random.default_rng(seed)
    turns, gains = rng.normal(size=(12, 3, 3)), rng.normal(size=(9, 3))
    m = pyo.ConcreteModel()
    m.x, m.a = pyo.Var(range(9), range(3), bounds=(-9, 9)), RandomVector(SAMPLES)
    m.limit = pyo.Param(range(12), initialize=dict(enumerate(rng.uniform(1, 9, 12))), mutable=True)

    @m.DataDrivenChanceConstraint(range(9), range(12), alpha=0.2, method="plug_in")
    def safe(m, t, i):
        return m.a @ (turns[i] @ np.array(list(m.x[t, :]), dtype=object)) <= m.limit[i]

    m.ramp = pyo.Constraint(range(1, 9, 3), rule=lambda m, t: m.x[t, 0] - m.x[t - 1, 0] <= 0.1)
    m.cost = pyo.Objective(expr=sum(gains[i] * x for i, x in m.x.items()))
    solver, chosen = pyo.SolverFactory("ddcc", options={"threads": threads}), []
    choose = Screen.chosen
    monkeypatch.setattr(Screen, "chosen", lambda s: chosen.append(choose(s)) or chosen[-1])
    monkeypatch.setattr(pieces, "_SMALLEST_PIECE", 1)
    for _ in range(2):
        monkeypatch.setattr(pieces, "LARGE", np.inf)
        expected = solve(m.clone())
        monkeypatch.setattr(pieces, "LARGE", 0)
        assert "pieces" in solver.solve(m).solver.message
        assert pyo.value(m.cost) == pytest.approx(expected, rel=1e-6)
        assert not report(m.clone())["violated"].any()
        m.limit.store_values({i: 10 - m.limit[i].value for i in m.limit})
    assert not all(columns.all() for _, columns in chosen)


def test_ipopt_from_idaes_is_found_without_path(tmp_path):
    (tmp_path / "bin").mkdir()
    shutil.copy(shutil.which("ipopt"), tmp_path / "bin")
    script = (
        "import os, pyomo_ddcc, pyomo.environ as p\n"
        "print(p.SolverFactory('ipopt').executable(), os.environ['LD_LIBRARY_PATH'])"
    )
    env = {**os.environ, "PATH": os.path.dirname(sys.executable), "IDAES_DATA": str(tmp_path)}
    env["LD_LIBRARY_PATH"] = "mine"
    run = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True)
    assert run.stdout.split() == [str(tmp_path / "bin" / "ipopt"), f"mine:{tmp_path / 'bin'}"]


def test_ipopt_may_be_put_on_path_after_the_import(tmp_path):
    ipopt = shutil.which("ipopt")
    script = (
        "import os, pyomo_ddcc, pyomo.environ as p\n"
        f"os.environ['PATH'] += os.pathsep + {os.path.dirname(ipopt)!r}\n"
        "print(p.SolverFactory('ipopt').executable())"
    )
    env = {**os.environ, "PATH": os.path.dirname(sys.executable), "IDAES_DATA": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True)
    assert run.stdout.strip() == ipopt
