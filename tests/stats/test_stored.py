"""from_dict reads all that to_dict writes, and refuses data that contradict themselves."""

import json

import numpy as np
import pytest

from pyomo_ddcc import Box, DDCCError, Ellipsoid, Moments, Polytope
from pyomo_ddcc._stats.store import Policy, Store

SAMPLES = np.random.default_rng(0).normal(size=(200, 2))
BALL, TRIANGLE = Ellipsoid(0, np.eye(2), 0.5), Polytope([[0, 0], [2, 0], [0, 2]], 0.5)


def awkward_moments(seed):
    rng = np.random.default_rng(seed)
    rows, size = rng.choice([1, 2, 3, 10, 300]), rng.integers(1, 5)
    scale = 10.0 ** rng.integers(-9, 9, size)
    offset = scale * rng.choice([0, 1, 1e4, 1e9, 1e14], size)
    corners = rng.normal(size=(rng.integers(1, 7), size))
    sphere = rng.normal(size=(rows, size))
    unit = [
        rng.normal(size=(rows, size)),
        rng.choice([-1.0, 1.0], (rows, size), p=[0.1, 0.9]),
        rng.standard_cauchy((rows, 1)) * rng.choice([0, 1, -2], size),
        corners[rng.integers(min(len(corners), 2), size=rows)],
        sphere / np.linalg.norm(sphere, axis=1, keepdims=True),
        np.where(np.arange(rows)[:, None] < 3, sphere, 0.1),
    ][rng.integers(6)]
    chunks = np.array_split(offset + scale * unit, rng.integers(1, min(rows, 40) + 1))
    support = [
        None,
        Box(offset - scale, offset + scale, 0.1),
        Ellipsoid(offset, np.diag(scale**-2), 0.1),
        Polytope(offset + scale * corners, 0.1),
    ][rng.integers(4)]
    total = Moments.from_samples(iter(chunks), support)
    yield total
    for forgetting in (None, rng.choice([0.01, 0.085, 0.5, 0.999])):
        store = Store.of(chunks[0], Policy(support, forgetting=forgetting))
        for chunk in chunks[1:]:
            store = store.added(chunk)
        yield store.moments()
    yield store.moments() + store.moments()
    agents = Moments.independent(mean=offset, variance=scale**2, count=rng.integers(1, 9, size))
    yield agents + store.moments()
    yield Moments(1, total.mean, np.diag(scale))


@pytest.mark.slow
def test_all_that_is_written_is_read():
    for seed in range(600):
        for moments in awkward_moments(seed):
            stored = json.loads(json.dumps(moments.to_dict()))
            assert Moments.from_dict(stored).mean.tolist() == stored["mean"], seed


@pytest.mark.parametrize(
    "support, changes, pattern",
    [
        (None, {"low": [9, -9]}, "low is above high"),
        (None, {"mean": [0, 7]}, r"mean lies outside \[low, high\], in entry 1"),
        (None, {"covariance": [[50, 0], [0, 1]]}, "variance is too large"),
        (None, {"low": None}, "only one of low and high"),
        (None, {"low": -9}, "low has shape"),
        (None, {"mean": []}, "not a list"),
        (None, {"count": [200, 200]}, "count has shape"),
        (None, {"independent": True}, "have a covariance"),
        (None, {"independent": "no"}, "neither true nor false"),
        (None, {"labels": ["a"]}, "2 entries"),
        (None, {"labels": "ab"}, "labels are not a list"),
        (Box(-1, 1), {"support.shape": [1, -1]}, "negative width"),
        (Box(-1, 1), {"support.center": [0]}, "center has shape"),
        (Box(-1, 1), {"support.kind": "ball"}, "unknown"),
        (Box(-1, 1), {"support.shape": [9, 9]}, "counted outside a box"),
        (Box(-1, 1), {"support.shape": [0.8, 1]}, "reach beyond"),
        (Box(-1, 1), {"support.inside.count": 201}, "more samples are inside"),
        (Box(-1, 1), {"support.inside.count": 200}, "contradict"),
        (Box(-1, 1), {"support.inside.count": 199, "support.inside.mean": [0.5, 0]}, "contradict"),
        (Box(-1, 1), {"covariance": [[0.01, 0], [0, 1]]}, "contradict"),
        (Box(-9, 9), {"support.inside.mean": [0.5, 0]}, "contradict"),
        (Box(-9, 9), {"support.inside.high": [8, 8]}, "contradict"),
        (BALL, {"support.shape": [[1, 0], [1, 1]]}, "upper triangular"),
        (BALL, {"support.shape": [1, 1]}, "shape has shape"),
        (BALL, {"support.inside.covariance": [[0.6, 0], [0, 0.6]]}, "do not fit"),
        (TRIANGLE, {"support.inside.mean": [1.1, 1.1]}, "do not fit"),
        (TRIANGLE, {"support.shape": []}, "shape has shape"),
    ],
)
def test_contradictions_are_refused(support, changes, pattern):
    stored = Moments.from_samples(SAMPLES, support).to_dict()
    for path, value in changes.items():
        *parents, key = path.split(".")
        place = stored
        for parent in parents:
            place = place[parent]
        place[key] = value
    with pytest.raises(DDCCError, match=f"damaged.*{pattern}"):
        Moments.from_dict(stored)


VERSION_1 = """{"format": "pyomo_ddcc.Moments", "version": 1, "count": 3, "mean": [2.0, 0.0],
"covariance": [[6.0, 0.0], [0.0, 0.0]], "low": [-1.0, 0.0], "high": [5.0, 0.0],
"independent": false, "labels": [["north", 1], "south"],
"support": {"kind": "box", "center": [0.0, 0.0], "shape": [3.0, 3.0],
"inside": {"count": 2, "mean": [0.5, 0.0], "covariance": [[2.25, 0.0], [0.0, 0.0]],
"low": [-1.0, 0.0], "high": [2.0, 0.0], "independent": false}}}"""


def test_format_version_1_opens_whole():
    """Users have stored this format: a later one needs a migration, not a change here."""
    moments = Moments.from_dict(json.loads(VERSION_1))
    samples = {("north", 1): [-1, 2, 5], "south": [0, 0, 0]}
    assert moments.labels == (("north", 1), "south")
    assert moments.to_dict() == Moments.from_samples(samples, Box(-3, 3)).to_dict()
    independent = Moments.independent(mean={"a": 1, "b": 2}, variance=3, count={"b": 5, "a": 4})
    assert Moments.from_dict(json.loads(json.dumps(independent.to_dict()))).to_dict()["count"] == [
        4,
        5,
    ]


@pytest.mark.parametrize(
    "change, pattern",
    [
        ({"version": 2}, "Upgrade"),
        ({"format": "x"}, "not the output"),
        ({"mean": [1.0]}, "damaged"),
        ({"count": -3}, "damaged"),
    ],
)
def test_damaged_stored_moments(change, pattern):
    with pytest.raises(DDCCError, match=pattern):
        Moments.from_dict({**json.loads(VERSION_1), **change})
