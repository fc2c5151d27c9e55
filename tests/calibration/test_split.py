"""No held-out sample reaches a candidate, however the vectors are grouped, windowed or indexed."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import (
    Box,
    DataDrivenChanceConstraint,
    DDCCWarning,
    RandomVector,
    calibrate,
    expectation,
    report,
)
from pyomo_ddcc._calibration.split import Split
from pyomo_ddcc._components.random_vector import store_of

COUNT = 960
RNG = np.random.default_rng(0)
# Each row's value names its occasion.
VALUES = RNG.permutation(COUNT) + 0.5
HOURS = pd.date_range("2024-01-01", periods=COUNT, freq="h")
SEASONS = RNG.integers(3, size=COUNT)
GAPPY = np.where(RNG.random(COUNT) < 0.1, np.nan, VALUES)


def series(index, values=VALUES):
    return pd.Series(values, index)


def model(first, second, group=None):
    m = pyo.ConcreteModel()
    m.a, m.b, m.x = first, second, pyo.Var()
    m.a.expect(group=group)
    m.c = DataDrivenChanceConstraint(expr=m.a[0] <= m.x, alpha=0.1)
    m.cost = pyo.Objective(expr=m.x + expectation(m.b[0]))
    return m


def halves(m):
    """The held-out values, and those that candidates see of each vector."""
    split = Split(m, [m.c])
    with split.training_alone():
        return split.held_out[0][:, 0], *(store_of(v).samples[:, 0] for v in (m.a, m.b))


PAIRS = {
    "group": lambda: model(RandomVector(VALUES, groups=SEASONS), RandomVector(VALUES), 1),
    "window": lambda: model(RandomVector(VALUES, window=333), RandomVector(VALUES, window=777)),
    "window and group": lambda: model(
        RandomVector(VALUES, window=701, groups=SEASONS), RandomVector(series(HOURS)), 2
    ),
    "gaps": lambda: model(RandomVector(GAPPY, missing="drop"), RandomVector(VALUES)),
    "times newest first": lambda: model(RandomVector(series(HOURS[::-1])), RandomVector(VALUES)),
    "periods and dates": lambda: model(
        RandomVector(series(HOURS.to_period())[77:]), RandomVector(series(HOURS))
    ),
    "a zone and none": lambda: model(
        RandomVector(series(HOURS.tz_localize("Asia/Tokyo"))[77:]), RandomVector(series(HOURS))
    ),
    "other labels": lambda: model(
        RandomVector(series([f"a{i}" for i in range(COUNT)])[:901]),
        RandomVector(series([f"b{i}" for i in range(COUNT)])),
    ),
    "far dates": lambda: model(
        RandomVector(series(np.arange("2000", "2960", dtype="M8[Y]").astype("M8[s]"))[77:]),
        RandomVector(series(np.arange("2000", "2960", dtype="M8[Y]").astype("M8[s]"))),
    ),
}


@pytest.mark.parametrize("pair", PAIRS)
def test_an_occasion_is_on_one_side_in_every_vector(pair):
    held_out, own, other = halves(PAIRS[pair]())
    assert not np.isin(held_out, [*own, *other]).any()
    assert len(held_out) == pytest.approx(len(own), rel=0.25)


@pytest.mark.parametrize("step", ["D", "W"])
def test_a_total_goes_with_the_hours_that_make_it_up(step):
    hourly = series(pd.date_range("2024-01-01", periods=COUNT, freq="6h"), VALUES**0.5)
    totals = hourly.resample(step).sum()
    held_out, _, seen = halves(model(RandomVector(hourly), RandomVector(totals)))
    has_held_out = hourly.isin(held_out).resample(step).max()
    assert len(seen) > 5 and not totals[has_held_out].isin(seen).any()


def test_under_within_both_halves_are_clipped_to_the_box_and_stay_apart():
    m = model(RandomVector(VALUES), RandomVector(VALUES))
    held_out, own, _ = halves(m)
    m.a.expect(within=Box(100, 900))
    clipped = halves(m)
    assert np.array_equal(clipped[0], held_out.clip(100, 900))
    assert np.array_equal(clipped[1], own.clip(100, 900))


def test_a_vector_that_cannot_be_split_is_named_in_advice_and_in_the_guarantee():
    m = model(RandomVector(VALUES), RandomVector(VALUES, keep_samples=False))
    with pytest.warns(DDCCWarning, match="'b' are not at hand to be split"):
        calibrate(m, progress=False)
    assert "'b', which could not be split" in report(m)["guarantee"].item()


def test_the_objective_is_that_of_the_loaded_solution():
    m = model(RandomVector(VALUES), RandomVector(VALUES))
    assert calibrate(m, progress=False).objective == pytest.approx(m.x.value + VALUES.mean())


def test_a_test_that_allows_no_violation_names_the_cheaper_one(recwarn):
    m = model(RandomVector(VALUES[:130]), RandomVector(VALUES[:130]))
    with pytest.warns(DDCCWarning, match="confidence='mean'"):
        strict = calibrate(m, progress=False)
    assert strict.certificate["allowed"].item() == 0
    assert calibrate(m, confidence="mean", progress=False).objective < strict.objective


def test_a_certificate_does_not_pass_to_another_group():
    m = model(RandomVector(VALUES, groups=SEASONS), RandomVector(VALUES), 1)
    calibrate(m, progress=False)
    for group, start in [(1, "violation at most"), (2, "none"), (None, "none")]:
        m.a.expect(group=group)
        assert report(m)["guarantee"].item().startswith(start)
