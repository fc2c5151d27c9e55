"""A bad call of an analysis is refused by name, and leaves the model as it was."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import Moments, calibrate, compare, evaluate, report
from tests.bad_input import FRAME, SAMPLES, refused, spoilt
from tests.helpers import reformulate, small_model, solve, support


@pytest.mark.parametrize(
    "action, pattern",
    [
        (lambda m: reformulate(m, form="cubic"), "form='cubic'"),
        (lambda m: reformulate(m, tolerance=0), "tolerance=0"),
        (lambda m: reformulate(m, eps=0.1), "no option 'eps'"),
        (lambda m: reformulate(m, epsilon=-1), "epsilon=-1"),
        (lambda m: reformulate(m, targets=[m.x]), "not a block"),
        (lambda m: reformulate(m, targets=small_model(SAMPLES).safe), "another model"),
        (lambda m: evaluate(m, SAMPLES), r"'safe'.*has no value. Solve"),
        (lambda m: evaluate(m, SAMPLES.T), "'a'.*transposed"),
        (lambda m: evaluate(m, FRAME), "'a'.*labels"),
        (lambda m: m.a.update(spoilt(np.nan).to_numpy()), "'a'.*missing"),
        (lambda m: m.a.update(SAMPLES[:, :2]), "'a'.*2 entries"),
        (lambda m: m.a.update(Moments.from_samples(3 * SAMPLES)), "'a'.*outside"),
        (lambda m: calibrate(m, confidence=95), "confidence=95"),
        (lambda m: compare(m, ["robust", "best"]), "'best' is unknown"),
        (lambda m: solve(m, timelimit=-1), "timelimit"),
        (lambda m: report(pyo.ConcreteModel()), "no active"),
    ],
)
def test_bad_calls(action, pattern):
    m = small_model(SAMPLES, support("box"))
    refused(m, lambda: action(m), pattern)
