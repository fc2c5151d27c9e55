"""`Moments` describe the samples, however those are split up and added."""

import json

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import DDCCError, Moments, RandomVector, report
from tests.helpers import small_model, solve, support
from tests.models.labelled import FRAME, SAMPLES


def assert_describes(moments, samples, rtol=1e-10):
    assert moments.count == len(samples)
    np.testing.assert_allclose(moments.mean, np.mean(samples, axis=0), rtol=1e-12)
    np.testing.assert_allclose(
        moments.covariance, np.cov(samples, rowvar=False, bias=True), rtol=rtol
    )


@pytest.mark.parametrize("seed", range(10))
def test_any_chunks_add_up_to_the_whole(seed):
    rng = np.random.default_rng(seed)
    samples = (1e8 * (seed % 2) + rng.normal(size=(300, 1)) + rng.normal(size=(300, 3))) * [
        1e-5,
        1,
        1e4,
    ]
    chunks = np.split(samples, np.unique(rng.integers(1, 300, 20)))
    assert_describes(sum(map(Moments.from_samples, chunks)), samples, rtol=1e-6)
    assert_describes(Moments.from_samples(iter([samples[:0], *chunks])), samples, rtol=1e-6)


def test_a_table_of_many_blocks(rng):
    samples = rng.normal(3, 1, size=(100_003, 4)) + rng.normal(size=(100_003, 1))
    for table in (samples, np.asfortranarray(samples), pd.DataFrame(samples)):
        assert_describes(moments := Moments.from_samples(table), samples)
        assert moments.to_dict()["low"] == samples.min(axis=0).tolist()
        assert moments.to_dict()["high"] == samples.max(axis=0).tolist()


def test_moments_add_by_label():
    assert_describes(
        Moments.from_samples(FRAME[:99]) + Moments.from_samples(FRAME[99:][list("cab")]), SAMPLES
    )
    assert_describes(Moments(400, FRAME.mean(), FRAME[list("cab")].cov(ddof=0)), SAMPLES)
    with pytest.raises(DDCCError, match="missing 'c'"):
        Moments.from_samples(FRAME) + Moments.from_samples(FRAME[list("ab")])


def test_agents_with_unequal_counts():
    def summaries(*parts):
        own = [SAMPLES[part, k] for k, part in enumerate(parts)]
        return Moments.independent(
            mean=[s.mean() for s in own],
            variance=[s.var() for s in own],
            count=[len(s) for s in own],
        )

    whole = summaries(slice(100), slice(400), slice(250))
    pooled = summaries(slice(90), slice(5), slice(50)) + summaries(
        slice(90, 100), slice(5, 400), slice(50, 250)
    )
    assert pooled.count == 100
    np.testing.assert_allclose(pooled.covariance, whole.covariance)
    as_hundred = Moments(100, whole.mean, whole.covariance)
    m = small_model(pooled, support("box"), "independent_variance")
    assert solve(m) == pytest.approx(solve(small_model(as_hundred, support("box"))))
    assert report(m)["samples"].item() == 100


@pytest.mark.parametrize("kind", ["box", "polytope", "ellipsoid"])
def test_filtered_moments_through_json(kind):
    relaxed = support(kind, 0.08)
    sent = [
        json.dumps(Moments.from_samples(part, relaxed).to_dict()) for part in np.split(SAMPLES, 4)
    ]
    received = sum(Moments.from_dict(json.loads(text)) for text in sent)
    m = small_model(SAMPLES, relaxed)
    assert solve(small_model(received, relaxed)) == pytest.approx(solve(m))
    assert solve(small_model(m.a.moments, relaxed)) == pytest.approx(solve(m))
    with pytest.raises(DDCCError, match="different supports"):
        received + Moments.from_samples(SAMPLES)


@pytest.mark.slow
def test_dask_on_a_local_cluster():
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    gappy = pd.DataFrame(np.vstack([np.full((150, 3), np.nan), SAMPLES]))
    relaxed = support("box", 0.08)
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster):
        frame = dd.from_pandas(gappy, npartitions=5)
        moments = Moments.from_samples(frame, relaxed, missing="drop")
        with pytest.raises(DDCCError, match="missing"):
            Moments.from_samples(frame)
    assert_describes(moments, SAMPLES)
    assert solve(small_model(moments, relaxed)) == pytest.approx(
        solve(small_model(SAMPLES, relaxed))
    )


def test_the_callers_array_is_not_shared():
    samples = SAMPLES.copy()
    m = small_model(samples, method="cvar")
    optimum = solve(m.clone())
    samples[:] = 0
    assert solve(m) == pytest.approx(optimum)


def test_one_sample_at_a_time_in_any_shape():
    m = pyo.ConcreteModel()
    m.a = RandomVector(FRAME[:1])
    for sample in (SAMPLES[1], FRAME.iloc[2][::-1], FRAME.iloc[3].to_dict(), [SAMPLES[4].tolist()]):
        m.a.update(sample)
    assert_describes(m.a.moments, SAMPLES[:5])
