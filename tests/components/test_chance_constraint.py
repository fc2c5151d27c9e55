"""The chance constraint as a citizen of Pyomo models."""

import pickle
import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from helpers import (
    ALL_ROUTES,
    GAIN,
    LOWER,
    UPPER,
    draw,
    interface,
    printed,
    reformulate,
    small_model,
    solve,
    support,
    values,
)
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunct, Disjunction
from pyomo.util.check_units import assert_units_consistent
from reference import small_optimum, worst_plausible

from benchmarks.random_models.formulas import deviation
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

SAMPLES = draw(np.random.default_rng(5))
OPTIMUM = small_optimum("covariance", SAMPLES, kind="box")[0]
TWO_ROUTES = [("ddcc", None), ("gurobi_direct", "quadratic")]
COVER = SAMPLES.mean(axis=0) + 2 * SAMPLES.std(axis=0)  # plug_in at alpha = 0.2
PLUG_IN = {"alpha": 0.2, "method": "plug_in"}


def rows(block):
    return list(block.component_data_objects(pyo.Constraint, active=True))


def cover_model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(-10, 10))
    m.a = RandomVector(SAMPLES, support("box"))
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    return m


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


def test_constant_coefficients_make_one_linear_row():
    m = cover_model()
    m.p = pyo.Param(initialize=2, mutable=True)
    m.safe = DataDrivenChanceConstraint(expr=m.p * m.a[0] - m.a[1] <= m.x[0], alpha=0.1)
    (row,) = rows(reformulate(m).safe)
    assert row.body.polynomial_degree() == 1 and not list(m.safe.component_objects(pyo.Var))


def test_a_known_sign_needs_no_absolute_value():
    free, signed = (small_model(SAMPLES, support("box"), "independent_mean") for _ in range(2))
    signed.x[0].setlb(0), signed.x[1].setub(-0.3), signed.x[2].setlb(0)
    assert (len(rows(reformulate(free).safe)), len(rows(reformulate(signed).safe))) == (7, 1)
    assert solve(signed, "appsi_highs") == pytest.approx(solve(signed))
    signed.x[0].setlb(-5)
    with pytest.raises(DDCCError, match="change its sign.*reformulate"):
        solve(signed, "appsi_highs")
    assert solve(signed, "appsi_highs", "linear") == pytest.approx(solve(signed))


@pytest.mark.parametrize("solver", ["ddcc", "ipopt"])
def test_the_papers_y(solver):
    m = small_model(SAMPLES, support("box"))
    solve(m, solver, "quadratic")
    g, phi = values(m.x) + [0, 0.3, 0], (2 + np.sqrt(2 * np.log(400))) / 20
    expected = [(SAMPLES @ g).std(), np.sqrt(2 * phi) * np.abs(g) @ (UPPER - LOWER) / 2]
    assert [m.safe.y[1].value, m.safe.y[2].value] == pytest.approx(expected, rel=1e-5)
    m.calm = pyo.Constraint(expr=m.safe.y[1] <= 0.1)
    solve(m)
    assert (SAMPLES @ (values(m.x) + [0, 0.3, 0])).std() <= 0.1 + 1e-6


def test_the_linear_form_is_safe_and_logarithmic():
    sizes = []
    for tolerance in (1e-1, 1e-2, 1e-4, 1e-8):
        m = reformulate(small_model(SAMPLES, support("box")), form="linear", tolerance=tolerance)
        assert OPTIMUM * (1 - 2 * tolerance - 1e-7) <= solve(m, "appsi_highs") <= OPTIMUM + 1e-7
        assert report(m)["slack"].item() >= -1e-9
        sizes.append(len(rows(m.safe)))
    assert sizes[0] < sizes[1] < sizes[2] < sizes[3] < 2 * sizes[2]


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


def test_targets_leave_the_rest_guarded():
    m = cover_model()
    m.cover = DataDrivenChanceConstraint(range(3), rule=lambda m, k: m.a[k] <= m.x[k], **PLUG_IN)
    reformulate(m, targets=[m.cover[0], m.cover[2]])
    with pytest.raises(ValueError, match=r"cover\[1\].*reformulate"):
        solve(m, "appsi_highs")
    copy = pyo.TransformationFactory("ddcc.reformulate").create_using(m, targets=m.cover)
    assert solve(copy, "appsi_highs") == pytest.approx(COVER.sum())
    assert m.cover[1].component("limit") is None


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


@pytest.mark.parametrize("solver, form", TWO_ROUTES)
def test_deactivating_applying_twice_and_adding_later(solver, form):
    m = small_model(SAMPLES, support("box"))
    m.safe.deactivate()
    assert solve(m, solver, form) == pytest.approx(15)
    m.safe.activate()
    assert solve(m, solver, form) == pytest.approx(OPTIMUM, rel=1e-5)
    once = len(rows(reformulate(m)))
    assert len(rows(reformulate(m))) == once
    m.safe.deactivate()
    assert solve(m, solver) == pytest.approx(15)
    m.safe.activate()
    assert solve(m, solver) == pytest.approx(OPTIMUM, rel=1e-5)
    m.later = DataDrivenChanceConstraint(expr=m.a[0] * m.x[1] >= -0.1, **PLUG_IN)
    assert solve(m, solver, form) < 0.9 * OPTIMUM
    assert report(m)["slack"]["later"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("name", ["ddcc", "ipopt", "gurobi_direct", "appsi_highs", "highs"])
def test_coefficients_changed_between_solves(name):
    m = small_model(SAMPLES, support("box"))
    m.del_component(m.safe)
    m.x[0].setlb(0)
    m.p, m.risk = pyo.Param(initialize=1, mutable=True), pyo.Param(initialize=0.2, mutable=True)
    m.held = pyo.Var(initialize=0.3, bounds=(-1, 1))
    m.held.fix()
    m.e = pyo.Expression(expr=m.x[2])
    body = m.a[0] * m.p * m.x[0] + m.a[1] * (m.x[1] + m.held) + m.a[2] * m.e
    m.safe = DataDrivenChanceConstraint(expr=body <= 2, alpha=m.risk)
    reformulate(m, form="linear" if "highs" in name else "quadratic", tolerance=1e-6)
    solver = interface(name)
    x, held = cp.Variable(3), cp.Variable()
    for edit, g, alpha in [
        (lambda: None, [x[0], x[1] + 0.3, x[2]], 0.2),
        (lambda: m.p.set_value(-0.5), [-0.5 * x[0], x[1] + 0.3, x[2]], 0.2),
        (lambda: m.held.fix(-0.2), [-0.5 * x[0], x[1] - 0.2, x[2]], 0.2),
        (
            lambda: m.e.set_value(m.x[0] - 2 * m.x[2]),
            [-0.5 * x[0], x[1] - 0.2, x[0] - 2 * x[2]],
            0.2,
        ),
        (lambda: m.risk.set_value(0.3), [-0.5 * x[0], x[1] - 0.2, x[0] - 2 * x[2]], 0.3),
        (m.held.unfix, [-0.5 * x[0], x[1] + held, x[0] - 2 * x[2]], 0.3),
    ]:
        edit()
        limits = [
            worst_plausible("covariance", SAMPLES, cp.hstack(g), alpha, "box") <= 2,
            x[0] >= 0,
            cp.abs(held) <= 1,
        ]
        assert solve(m, solver) == pytest.approx(
            cp.Problem(cp.Maximize(GAIN @ x), limits).solve(), rel=1e-5
        )


def test_a_named_expression_with_random_entries_may_change():
    m = cover_model()
    m.demand = pyo.Expression(expr=m.a[0])
    m.cover = DataDrivenChanceConstraint(expr=m.demand <= m.x[0], **PLUG_IN)
    solver = pyo.SolverFactory("ddcc")
    assert solve(m, solver, "linear") == pytest.approx(COVER[0] - 20)
    m.demand.set_value(m.a[2])
    assert solve(m, solver) == pytest.approx(COVER[2] - 20)
    with pytest.raises(DDCCError, match="'demand' has changed.*reformulate"):
        solve(m, "appsi_highs")
    assert solve(m, "appsi_highs", "linear") == pytest.approx(COVER[2] - 20)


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


@pytest.mark.parametrize(
    "solver, form", [("ddcc", "quadratic"), ("ipopt", "conic"), ("appsi_highs", "linear")]
)
def test_units(solver, form):
    u = pyo.units
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(-5, 5), units=u.hour)
    m.spare = pyo.Var(bounds=(0, 9), units=u.MW)
    m.a = RandomVector(SAMPLES, support("box"), units=u.MW)
    energy = sum(m.a[k] * m.x[k] for k in m.x) + 0.3 * u.hour * m.a[1]
    m.safe = DataDrivenChanceConstraint(expr=energy <= 2 * u.MW * u.hour, alpha=0.2)
    m.cover = DataDrivenChanceConstraint(expr=m.a[0] - m.a.mean[0] <= m.spare, **PLUG_IN)
    m.gain = pyo.Objective(expr=sum(GAIN[k] * m.x[k] for k in m.x), sense=pyo.maximize)
    assert_units_consistent(m)
    assert solve(m, solver, form) == pytest.approx(OPTIMUM, rel=1e-5)
    assert_units_consistent(m)
    m.wrong = DataDrivenChanceConstraint(expr=m.a[0] <= m.x[0], alpha=0.2)
    with pytest.raises(DDCCError, match="'wrong'.*units are inconsistent"):
        reformulate(m)


def disjunctive_model():
    m = small_model(SAMPLES, support("box"))
    m.del_component(m.safe)
    body = sum(m.a[k] * m.x[k] for k in m.x) + 0.3 * m.a[1]
    m.small, m.large = Disjunct(), Disjunct()
    m.small.safe = DataDrivenChanceConstraint(expr=body <= 2, alpha=0.2)
    m.large.safe = DataDrivenChanceConstraint(expr=body <= 6, alpha=0.2)
    m.size = Disjunction(expr=[m.small, m.large])
    m.price = pyo.Param(initialize=0.1, mutable=True)
    m.gain.expr -= m.price * m.large.binary_indicator_var
    return m


@pytest.mark.parametrize(
    "relaxation, solver, form",
    [
        (None, "ddcc", None),
        (None, "ddcc", "quadratic"),
        *(
            (r, *route)
            for r in ("bigm", "hull")
            for route in ALL_ROUTES[1:]
            if "ipopt" not in route
        ),
    ],
)
def test_disjuncts(relaxation, solver, form):
    m = disjunctive_model()
    if form:
        reformulate(m, form=form, tolerance=1e-5)
    if relaxation:
        pyo.TransformationFactory(f"gdp.{relaxation}").apply_to(m)
    large = small_optimum("covariance", SAMPLES, rhs=6, kind="box")[0]
    for price, optimum, chosen in [(0.1, large - 0.1, "large.safe"), (9, OPTIMUM, "small.safe")]:
        m.price = price
        assert solve(m, solver) == pytest.approx(optimum, rel=2e-4)
        assert report(m)["violated"].to_dict() == {chosen: False}


def test_calibrate_with_disjuncts():
    m = disjunctive_model()
    assert calibrate(m, progress=False).objective > 1.5 * solve(disjunctive_model())
    assert report(m)["method"].to_dict() == {"large.safe": "calibrate"}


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


def nonlinear_model(samples, box):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0.1, 5), initialize=1)
    m.a = RandomVector(samples, box)
    m.safe = DataDrivenChanceConstraint(
        expr=m.a[0] * m.x[0] ** 2 + m.a[1] * pyo.log(m.x[1]) <= 4 - m.x[1], **PLUG_IN
    )
    m.gain = pyo.Objective(expr=3 * m.x[0] + m.x[1], sense=pyo.maximize)
    return m


@pytest.mark.parametrize(
    "solver, form", [("ddcc", None), ("ipopt", "quadratic"), ("ipopt", "conic")]
)
@pytest.mark.parametrize("signs_known", [True, False])
def test_nonlinear_coefficients(signs_known, solver, form):
    samples = SAMPLES[:, :2] + [2, -2]
    m = nonlinear_model(samples, Box([1, -4], [4, -1]) if signs_known else None)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        optimum = solve(m, solver, form)
    assert any("not convex" in str(w.message) for w in caught) != signs_known
    x, g = cp.Variable(2), cp.Variable(2)
    limit = samples.mean(axis=0) @ g + 2 * deviation(samples, g) <= 4 - x[1]
    limits = [limit, g[0] >= x[0] ** 2, g[1] <= cp.log(x[1]), x >= 0.1, x <= 5]
    assert optimum == pytest.approx(
        cp.Problem(cp.Maximize(3 * x[0] + x[1]), limits).solve(), rel=1e-5
    )
    assert not report(m)["violated"].any()


def test_nonlinear_and_integer_goes_to_scip():
    interface("scip_direct")
    m = nonlinear_model(SAMPLES[:, :2] + [2, -2], Box([1, -4], [4, -1]))
    m.x[1].domain = pyo.Integers
    optimum = solve(m)
    by_value = []
    for level in range(1, 6):
        m.x[1].fix(level)
        by_value.append(solve(m))
    assert optimum == pytest.approx(max(by_value), rel=1e-5)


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
