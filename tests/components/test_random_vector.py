"""A random vector takes new samples, and keeps as many as it was told to."""

import pickle

import numpy as np
import pytest

from pyomo_ddcc import DDCCError, Moments, calibrate, report
from tests.helpers import draw, reformulate, small_model, solve, support

SAMPLES = draw(np.random.default_rng(17))


@pytest.mark.parametrize("solver", ["ddcc", "ipopt"])
def test_a_sample_outside_stops_the_next_solve(solver):
    m = reformulate(small_model(SAMPLES, support("box")))
    solve(m, solver)
    m.a.update([9, 0, 1])
    with pytest.raises(DDCCError, match="1 of 401 samples lie outside"):
        solve(m, solver)


def test_a_refused_batch_changes_nothing(rng):
    m = small_model(SAMPLES, method="cvar")
    optimum, batch = solve(m), draw(rng, 100_000)
    batch[-1] = np.nan
    with pytest.raises(DDCCError):
        m.a.update(batch)
    assert solve(m) == pytest.approx(optimum)
    m.a.update(batch[:100])
    assert solve(m) == pytest.approx(
        solve(small_model(np.vstack([SAMPLES, batch[:100]]), method="cvar"))
    )


def test_memory_is_constant_without_samples(rng):
    m = small_model(SAMPLES, support("box", 0.08), keep_samples=False)
    size = len(pickle.dumps(m))
    for _ in range(50):
        m.a.update(draw(rng, 1000))
    m.a.update(Moments.from_samples(SAMPLES, support("box", 0.08)))
    assert len(pickle.dumps(m)) < size + 200 and m.a.moments.count == 50_800
    with pytest.raises(DDCCError, match="keep_samples=False"):
        calibrate(m)
    with pytest.raises(DDCCError, match="keep_samples=False"):
        solve(small_model(SAMPLES, method="scenario", keep_samples=False))


@pytest.mark.parametrize("method", ["covariance", "cvar"])
def test_a_window_holds_the_latest_samples(method):
    m = small_model(np.vstack([[9, 9, 9], SAMPLES[:30]]), support("box"), method, window=100)
    for chunk in np.array_split(SAMPLES[30:], 9):
        m.a.update(chunk)
    assert solve(m) == pytest.approx(solve(small_model(SAMPLES[-100:], support("box"), method)))
    assert ("last 100 samples" in report(m)["guarantee"].item()) == (method == "covariance")


def test_forgetting_weights_by_age():
    m = small_model(SAMPLES[:7], support("box", 0.08), forgetting=0.99)
    for chunk in np.array_split(SAMPLES[7:], 13):
        m.a.update(chunk)
    weights, box = 0.99 ** np.arange(399, -1, -1), support("box", 0.08)
    np.testing.assert_allclose(
        m.a.moments.covariance, np.cov(SAMPLES.T, aweights=weights, bias=True)
    )
    kept = ((box._lower.values <= SAMPLES) & (box._upper.values >= SAMPLES)).all(axis=1)
    rows, weights = SAMPLES[kept], weights[kept]
    count = int(weights.sum() ** 2 / (weights**2).sum())
    weighted = Moments(
        count, np.average(rows, 0, weights), np.cov(rows.T, aweights=weights, bias=True)
    )
    same = small_model(weighted, type(box)(box._lower.values, box._upper.values), alpha=0.12 / 0.92)
    assert solve(m) == pytest.approx(solve(same))
    row = report(m).iloc[0]
    assert row["guarantee"].startswith("none") and row["samples"] == count
