"""calibrate: its price, its certificate, and that held-out samples stay held out."""

import pickle
import re

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.stats import binom, norm

from pyomo_ddcc import (
    DataDrivenChanceConstraint,
    DDCCError,
    RandomVector,
    calibrate,
    evaluate,
    min_samples,
    report,
)
from pyomo_ddcc._stats.masks import held_out_mask
from pyomo_ddcc.examples import betting, dispatch
from tests.helpers import draw, interface, printed, reformulate, small_model, solve, support, values

SAMPLES = draw(np.random.default_rng(23), 2000)


@pytest.mark.slow
def test_dispatch_at_a_fraction_of_the_cost():
    errors, added = dispatch.load_system().errors, []
    for seed in range(3):
        m = dispatch.build(errors.sample(frac=1, replace=True, random_state=seed))
        added.append(calibrate(m, progress=False).objective - 119_815.05)
        assert evaluate(m, errors)["violation"].max() <= 0.05
    assert np.mean(added) <= 1.7 * 2135


def test_betting_earns_far_more_than_the_papers_method(rng):
    scores = []
    for _ in range(10):
        calibrate(m := betting.build(betting.draw(10_000, rng)), progress=False)
        scores.append(betting.score(betting.stakes(m)))
    assert np.mean(scores, axis=0)[0] >= 2.5 * 0.0127 and np.max(scores, axis=0)[1] <= 0.2


@pytest.mark.parametrize("confidence", [None, 0.99])
def test_the_certificate(confidence, capsys):
    m = small_model(SAMPLES)  # its declared method lacks a support, and is not used
    result = calibrate(m, confidence=confidence)
    assert "calibrate" in capsys.readouterr().err
    row = result.certificate.loc["safe"]
    held_out = SAMPLES[held_out_mask(2000, 2000)]
    assert row["violations"] == (held_out @ (values(m.x) + [0, 0.3, 0]) > 2).sum() <= row["allowed"]
    assert (
        binom.cdf(row["allowed"], 1000, row["eps"])
        <= row["delta"]
        < binom.cdf(row["allowed"] + 1, 1000, row["eps"])
    )
    if confidence:
        assert (row["eps"], row["delta"]) == pytest.approx((0.2, 0.01))
    else:
        assert (1 - row["eps"]) * (1 - row["delta"]) == pytest.approx(0.8)
    tested = result.path["result"][result.path["held_out_violation"].notna()].tolist()
    assert tested == ["passed"] * (len(tested) - 2) + ["loaded", "failed"]
    assert m.a.mean[0].value == pytest.approx(SAMPLES[:, 0].mean())
    for model in (m, m.clone(), pickle.loads(pickle.dumps(m))):
        shown = report(model).loc["safe"]
        assert shown["method"] == "calibrate" and shown["slack"] == pytest.approx(0, abs=1e-6)
        assert f"{row['violations']:.0f} of 1000 held-out" in shown["guarantee"]


def test_the_certificate_lapses_when_anything_changes():
    m = small_model(SAMPLES, support("box"))
    m.limit = pyo.Param(initialize=1.0, mutable=True)
    m.other = DataDrivenChanceConstraint(expr=m.a[0] * m.x[0] <= m.limit, alpha=0.1)
    calibrate(m, progress=False)
    m.limit = 0.5
    assert report(m)["guarantee"].str.startswith("none").tolist() == [False, True]
    m.x[0].value += 0.1
    assert report(m)["method"].tolist() == ["covariance"] * 2 and report(m)["violated"].all()


@pytest.mark.parametrize("region", [None, "learn"])
def test_no_candidate_depends_on_a_held_out_sample(region):
    paths = []
    for shrink in (1, 0.5):
        samples = SAMPLES.copy()
        samples[held_out_mask(2000, 2000)] *= shrink
        m = small_model(samples, region)
        m.prices = RandomVector(samples)
        m.gain.expr += m.a.mean[0] * m.x[0] + m.prices.mean[2] * m.x[2]
        paths.append(calibrate(m, progress=False).path["objective"].tolist())
    assert len(paths[1]) > len(paths[0]) > 5 and paths[0] == paths[1][: len(paths[0])]


def test_a_joint_constraint_pays_no_union_bound(rng):
    """Ten copies of nearly one event cost what one does."""
    m = pyo.ConcreteModel()
    m.a = RandomVector(rng.normal(size=(8000, 1)) + rng.normal(0, 0.01, (8000, 10)))
    m.x = pyo.Var(range(10))
    m.all = DataDrivenChanceConstraint(expr=[m.a[k] <= m.x[k] for k in m.x], alpha=0.1)
    m.cost = pyo.Objective(expr=sum(m.x.values()) / 10)
    assert norm.isf(0.1) < calibrate(m, progress=False).objective < norm.isf(0.07)


@pytest.mark.slow
@pytest.mark.parametrize(
    "solver", ["highs", "ipopt", "gurobi", "object", "integer", "nonlinear", "reformulated"]
)
def test_any_model_and_solver(solver, rng):
    m = small_model(SAMPLES[:600], support("box"), rhs=5)
    if solver == "integer":
        m.x[0].domain = pyo.Integers
    if solver == "nonlinear":
        m.bent = DataDrivenChanceConstraint(expr=m.a[2] * pyo.exp(m.x[0]) <= 30, alpha=0.2)
    if solver == "reformulated":
        reformulate(m)
    guaranteed = solve(m)
    named = {
        "object": interface("cplex_direct"),
        "integer": "ddcc",
        "nonlinear": "ddcc",
        "reformulated": "ddcc",
    }
    assert calibrate(m, named.get(solver, solver), progress=False).objective > 1.5 * guaranteed
    assert 0.08 < evaluate(m, draw(rng, 20_000))["violation"].max() < 0.2
    assert solve(m) == pytest.approx(guaranteed, rel=1e-4)


def test_it_survives_infeasible_candidates(rng):
    m = pyo.ConcreteModel()
    m.a, m.x = RandomVector(rng.normal(size=4000)), pyo.Var(bounds=(0, 1.8))
    m.cover, m.cost = (
        DataDrivenChanceConstraint(expr=m.a[0] <= m.x, alpha=0.1),
        pyo.Objective(expr=m.x),
    )
    result = calibrate(m, progress=False)
    assert "infeasible" in result.path["result"].tolist() and norm.isf(0.1) < result.objective < 1.6


def test_it_survives_unbounded_candidates(rng):
    m = pyo.ConcreteModel()
    m.a, m.x = RandomVector(rng.normal(1.5, 1, size=4000)), pyo.Var(bounds=(0, None))
    m.safe, m.cost = (
        DataDrivenChanceConstraint(expr=m.a[0] * m.x >= -1, alpha=0.1),
        pyo.Objective(expr=-m.x),
    )
    result = calibrate(m, progress=False)
    assert "unbounded" in result.path["result"].tolist() and m.x.value > 1


def test_too_few_samples_and_how_many_would_do():
    m = small_model(SAMPLES[:60], alpha=0.05)
    before = printed(m)
    with pytest.raises(DDCCError, match="needs at least") as caught:
        calibrate(m)
    assert printed(m) == before
    needed = int(re.search(r"at least (\d+)", str(caught.value))[1])
    assert needed == min_samples(0.05, "calibrate")
    assert (
        calibrate(small_model(SAMPLES[:needed], alpha=0.05), progress=False)
        .certificate["allowed"]
        .item()
        == 0
    )
    with pytest.raises(DDCCError, match="needs at least"):
        calibrate(small_model(SAMPLES[: needed - 1], alpha=0.05))


@pytest.mark.parametrize(
    "spoilt, pattern", [(190, r"about \d+ samples would do"), (400, "No number of samples")]
)
def test_nothing_is_loaded_when_no_candidate_passes(spoilt, pattern):
    samples = SAMPLES.copy()
    samples[np.flatnonzero(held_out_mask(2000, 2000))[:spoilt]] = [99, -99, 99]
    solve(m := small_model(samples, method="plug_in"))
    before = printed(m), report(m)
    with pytest.raises(DDCCError, match=f"nothing was loaded.*{pattern}"):
        calibrate(m, progress=False)
    assert printed(m) == before[0] and report(m).equals(before[1])


def test_an_infeasible_model_names_its_cause():
    m = small_model(SAMPLES)
    m.tight = DataDrivenChanceConstraint(expr=m.a[0] + m.x[0] <= -20, alpha=0.1)
    with pytest.raises(DDCCError, match="infeasible.*tight by"):
        calibrate(m, progress=False)
    assert m.x[0].value is None


def test_an_atom_just_beyond_the_limit_is_not_taken_for_round_off():
    """On these samples the path passes within 3e-7 of an outcome of probability 0.1."""
    m = betting.build(betting.draw(100_000, np.random.default_rng(905))[:50_000])
    calibrate(m, progress=False)
    returns, chances = betting.outcomes()
    assert chances[returns @ betting.stakes(m) < -betting.LOSS].sum() <= betting.ALPHA


def test_an_atom_on_a_limit_that_a_bound_sets_is_safe(rng):
    m = pyo.ConcreteModel()
    m.a, m.y = RandomVector(rng.random(2000) < 0.3), pyo.Var(bounds=(0, 1))
    m.safe = DataDrivenChanceConstraint(expr=m.a[0] <= m.y, alpha=0.1)
    m.gain = pyo.Objective(expr=m.y, sense=pyo.maximize)
    assert calibrate(m, progress=False).certificate["violations"].item() == 0
