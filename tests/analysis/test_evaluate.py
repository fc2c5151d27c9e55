"""`evaluate` counts violations as one would by hand, in any units."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.stats import binomtest

from pyomo_ddcc import (
    DataDrivenChanceConstraint,
    DDCCError,
    RandomVector,
    calibrate,
    evaluate,
    report,
)
from tests.helpers import draw, small_model, solve
from tests.models.disc import GAUSSIAN

SAMPLES = draw(np.random.default_rng(19))


def test_evaluate_counts_the_joint_event_with_an_exact_interval():
    m = pyo.ConcreteModel()
    m.x, m.a = pyo.Var(initialize=0.5), RandomVector(SAMPLES)
    m.band = DataDrivenChanceConstraint(expr=[(-0.5, m.a[0], m.x), m.a[2] <= 2 * m.x], alpha=0.1)
    m.never = DataDrivenChanceConstraint(expr=m.a[0] >= 9 * m.x, alpha=0.1)
    m.always = DataDrivenChanceConstraint(expr=m.a[0] <= 9 * m.x, alpha=0.1)
    table = evaluate(m, dict(enumerate(SAMPLES.T)))
    for name, failures in [
        ("band", ((abs(SAMPLES[:, 0]) > 0.5) | (SAMPLES[:, 2] > 1)).sum()),
        ("never", 400),
        ("always", 0),
    ]:
        assert table.loc[name].tolist() == pytest.approx(
            [0.1, failures / 400, *binomtest(failures, 400).proportion_ci()]
        )


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_round_off_is_not_a_violation_but_little_more_is(scale):
    m = pyo.ConcreteModel()
    m.x, m.a = pyo.Var(), RandomVector(samples := scale * np.array([0, 1.0] * 20))
    m.cover = DataDrivenChanceConstraint(expr=m.a[0] <= m.x, alpha=0.1)
    for shortfall, violation in [(1e-8, 0), (1e-5, 0.5)]:
        m.x.value = scale * (1 - shortfall)
        assert evaluate(m, samples)["violation"].item() == violation


def test_evaluate_does_not_guess_between_vectors():
    m = small_model(SAMPLES, method="plug_in")
    m.b = RandomVector(SAMPLES)
    m.other = DataDrivenChanceConstraint(expr=m.b[0] <= 9 + m.x[0], alpha=0.1, method="plug_in")
    solve(m)
    with pytest.raises(DDCCError, match="several random vectors"):
        evaluate(m, SAMPLES)
    with pytest.raises(DDCCError, match="'b'.*no samples"):
        evaluate(m, {m.a: SAMPLES})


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
