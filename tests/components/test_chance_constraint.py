"""A chance constraint can be declared, indexed, copied and printed like any Pyomo component."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_ddcc import (
    Box,
    DataDrivenChanceConstraint,
    DDCCError,
    DDCCWarning,
    RandomVector,
    calibrate,
    evaluate,
    report,
)
from tests.helpers import (
    GAIN,
    LOWER,
    PLUG_IN,
    UPPER,
    printed,
    reformulate,
    small_model,
    solve,
    support,
    values,
)
from tests.models.cover import COVER, SAMPLES, TWO_ROUTES, cover_model
from tests.reference import worst_plausible


@pytest.mark.parametrize("solver, form", TWO_ROUTES)
@pytest.mark.parametrize("given", ["dict", "series", "param", "rule"])
def test_indexed_with_skip_and_alpha_by_index(given, solver, form):
    m, alphas = cover_model(), {0: 0.2, 2: 0.1}
    m.risk = pyo.Param([0, 2], initialize=alphas, mutable=True)
    alpha = {
        "dict": alphas,
        "series": pd.Series(alphas),
        "param": m.risk,
        "rule": lambda m, k: alphas[k],
    }[given]

    @m.DataDrivenChanceConstraint(range(3), alpha=alpha, method="plug_in")
    def cover(m, k):
        return pyo.Constraint.Skip if k == 1 else m.x[k] >= m.a[k]

    solve(m, solver, form)
    assert list(m.cover) == [0, 2] and m.cover[2].alpha == 0.1
    assert values(m.x) == pytest.approx([COVER[0], -10, COVER[2] + SAMPLES[:, 2].std()], abs=1e-6)
    with pytest.raises(KeyError):
        m.cover[1]


def test_a_skipped_scalar_constraint():
    m = cover_model()
    m.none = DataDrivenChanceConstraint(rule=lambda m: pyo.Constraint.Skip, alpha=0.1)
    assert len(m.none) == 0
    assert [solve(m, "appsi_highs", "linear"), solve(m.clone())] == pytest.approx([-30, -30])


def test_the_short_form_matches_by_label():
    frame = pd.DataFrame(SAMPLES, columns=list("abc"))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(list("cab"), bounds=(-5, 5))
    box = Box(dict(zip("abc", LOWER)), pd.Series(UPPER, list("abc"))[::-1])
    m.safe = DataDrivenChanceConstraint(x=m.x, samples=frame, support=box, rhs=2, alpha=0.2)
    m.gain = pyo.Objective(expr=sum(c * m.x[k] for c, k in zip(GAIN, "abc")), sense=pyo.maximize)
    x = cp.Variable(3)
    limit = worst_plausible("covariance", SAMPLES, x, 0.2, "box") <= 2
    assert solve(m) == pytest.approx(cp.Problem(cp.Maximize(GAIN @ x), [limit]).solve(), rel=1e-6)
    assert solve(m.clone(), "ipopt", "conic") == pytest.approx(pyo.value(m.gain), rel=1e-6)
    assert evaluate(m, frame[list("bca")])["violation"].item() == 0


def test_the_indexed_short_form_shares_one_vector():
    m = cover_model()
    m.cover = DataDrivenChanceConstraint(
        range(3), x=lambda m, k: np.eye(3)[k].tolist(), samples=SAMPLES, rhs=m.x, **PLUG_IN
    )
    assert solve(m) == pytest.approx(COVER.sum())
    assert len(evaluate(m, SAMPLES)) == 3


@pytest.mark.parametrize("solver, form", TWO_ROUTES)
@pytest.mark.parametrize("source", ["data", "rule"])
def test_abstract_model(source, solver, form):
    m = pyo.AbstractModel()
    m.keys_ = pyo.Set()
    m.risk = pyo.Param()
    m.x = pyo.Var(m.keys_)
    m.a = RandomVector(None if source == "data" else lambda m: SAMPLES[:, list(m.keys_)])
    m.cover = DataDrivenChanceConstraint(
        m.keys_, rule=lambda m, k: m.a[k] <= m.x[k], alpha=m.risk, method="plug_in"
    )
    m.first = DataDrivenChanceConstraint(rule=lambda m: m.a[0] + 1 <= m.x[0], **PLUG_IN)
    m.cost = pyo.Objective(rule=lambda m: sum(m.x[k] - m.a.mean[k] for k in m.keys_))
    for size in (3, 2):
        data = {"keys_": {None: list(range(size))}, "risk": {None: 0.2}}
        if source == "data":
            data["a"] = {None: SAMPLES[:, :size]}
        instance = m.create_instance({None: data})
        assert solve(instance, solver, form) == pytest.approx(
            1 + 2 * SAMPLES.std(axis=0)[:size].sum()
        )
    with pytest.raises(DDCCError, match="create_instance"):
        reformulate(m)


@pytest.mark.parametrize("solver, form", TWO_ROUTES)
def test_nested_and_indexed_blocks(solver, form):
    m = pyo.ConcreteModel()

    @m.Block(range(3))
    def site(b, k):
        b.x = pyo.Var()
        b.a = RandomVector(pd.Series(SAMPLES[:, k], name="demand"))
        b.inner = pyo.Block()
        b.inner.cover = DataDrivenChanceConstraint(expr=b.a["demand"] <= b.x, **PLUG_IN)

    m.cost = pyo.Objective(expr=sum(m.site[:].x))
    assert solve(m, solver, form) == pytest.approx(COVER.sum())
    table = evaluate(m, {m.site[k].a: SAMPLES[:, k] for k in range(3)})
    assert table["violation"].tolist() == pytest.approx((SAMPLES > COVER).mean(axis=0))
    assert table.equals(evaluate(m, {f"site[{k}].a": SAMPLES[:, k] for k in range(3)}))


@pytest.mark.parametrize("solver", ["ddcc", "gurobi_direct"])
@pytest.mark.parametrize("method", ["covariance", "cvar"])
@pytest.mark.parametrize("how", ["clone", "pickle", "create_using"])
def test_a_copy_solves_and_has_its_own_data(how, method, solver):
    m = small_model(SAMPLES[:50], support("box"), method)
    before = solve(m, "ddcc", None if how == "create_using" else "quadratic")
    copy = {
        "clone": m.clone,
        "pickle": lambda: pickle.loads(pickle.dumps(m)),
        "create_using": lambda: pyo.TransformationFactory("ddcc.reformulate").create_using(m),
    }[how]()
    assert solve(copy, solver) == pytest.approx(before, rel=1e-5)
    copy.a.update(SAMPLES[50:120])
    assert solve(copy, solver) == pytest.approx(
        solve(small_model(SAMPLES[:120], support("box"), method)), rel=1e-5
    )
    assert pyo.value(copy.a.mean[0]) == pytest.approx(SAMPLES[:120, 0].mean())
    assert pyo.value(m.a.mean[0]) == pytest.approx(SAMPLES[:50, 0].mean())
    assert solve(m, solver, "quadratic") == pytest.approx(before, rel=1e-5)


def test_pprint_and_display(capsys):
    m = small_model(SAMPLES, support("box"))
    assert "Samples=400" in printed(m) and "a[0]*x[0]" in printed(m)
    m.display()
    solve(m, "ddcc", "quadratic")
    assert "limit" in printed(m)
    m.display()
    assert "safe" in capsys.readouterr().out


def test_a_long_chain_of_named_expressions():
    m = cover_model()
    m.level = pyo.Expression(range(3000), rule=lambda m, t: m.level[t - 1] + 0.001 if t else m.x[0])
    m.cover = DataDrivenChanceConstraint(expr=m.a[0] <= m.level[2999], **PLUG_IN)
    assert solve(m) == pytest.approx(COVER[0] - 2.999 - 20)


def test_an_inequality_without_random_entries_still_holds():
    m = cover_model()
    with pytest.warns(DDCCWarning, match="no random entry"):
        m.plain = DataDrivenChanceConstraint(expr=m.a.mean[0] <= m.x[0], alpha=0.1)
    m.mixed = DataDrivenChanceConstraint(expr=[m.x[1] >= 1, m.a[2] <= m.x[2]], **PLUG_IN)
    optimum = SAMPLES[:, 0].mean() + 1 + COVER[2]
    assert [solve(m), solve(m, "appsi_highs", "linear")] == pytest.approx([optimum] * 2)
    assert report(m)["guarantee"]["plain"].startswith("certain")
    assert evaluate(m, SAMPLES)["violation"]["plain"] == 0
    assert calibrate(m, progress=False).objective < optimum


def test_an_infinite_limit_is_no_limit():
    m = cover_model()
    m.cap = pyo.Param(initialize=float("inf"), mutable=True)
    m.open = DataDrivenChanceConstraint(expr=(None, m.a[0] - m.x[0], 0), **PLUG_IN)
    m.capped = pyo.Constraint(expr=-m.x[1] <= m.cap)
    solver = pyo.SolverFactory("ddcc")
    assert solve(m, solver) == pytest.approx(COVER[0] - 20)
    m.cap = 3
    assert solve(m, solver) == pytest.approx(COVER[0] - 13)


@pytest.mark.parametrize("solver, form", [("ddcc", None), ("ipopt", "conic")])
def test_dae_time_sets(solver, form, caplog):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 4))
    m.level, m.pump = pyo.Var(m.t), pyo.Var(m.t, bounds=(0, 9))
    m.rise = DerivativeVar(m.level, wrt=m.t)
    m.a = RandomVector(SAMPLES)
    m.tank = pyo.Constraint(m.t, rule=lambda m, t: m.rise[t] == m.pump[t] - 1)

    @m.DataDrivenChanceConstraint(m.t, **PLUG_IN)
    def floor(m, t):
        return m.level[t] >= t * m.a[0] if t else pyo.Constraint.Skip

    m.level[0].fix(0)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=4)
    m.cost = pyo.Objective(expr=sum(m.level.values()))
    assert solve(m, solver, form) == pytest.approx(10 * COVER[0])
    assert sorted(m.floor) == [1, 2, 3, 4] and not caplog.records


def test_a_model_built_by_oemof(rng):
    from oemof import solph

    system = solph.EnergySystem(
        timeindex=pd.date_range("2026-01-01", periods=4, freq="h"), infer_last_interval=False
    )
    bus, demand = solph.Bus("grid"), [60, 80, 90]
    cheap = solph.components.Source("cheap", outputs={bus: solph.Flow(100, variable_costs=20)})
    dear = solph.components.Source("dear", outputs={bus: solph.Flow(100, variable_costs=50)})
    system.add(
        bus, cheap, dear, solph.components.Sink("load", inputs={bus: solph.Flow(1, fix=demand)})
    )
    m = solph.Model(system)
    errors = rng.normal(0, 5, (2000, 3))

    m.error = RandomVector(errors)
    m.headroom = DataDrivenChanceConstraint(
        m.TIMESTEPS,
        rule=lambda m, t: m.flow[cheap, bus, t] + m.error[t] <= 100,
        alpha=0.05,
        method="plug_in",
    )
    cost = solve(m)
    table = evaluate(m, rng.normal(0, 5, (5000, 3)))

    output = np.minimum(demand, 100 - errors.mean(axis=0) - np.sqrt(19) * errors.std(axis=0))
    assert cost == pytest.approx(20 * output.sum() + 50 * (demand - output).sum())
    assert (table["upper"] < 0.05).all()
    assert solve(m, pyo.SolverFactory("ddcc", solver="highs")) == pytest.approx(cost)
    m.solve(solver="ddcc")
    assert pyo.value(m.objective) == pytest.approx(cost)
