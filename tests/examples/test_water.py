"""The water example agrees with a plain linear program."""

import numpy as np
import pytest
from scipy.optimize import linprog

from pyomo_ddcc import DDCCWarning, evaluate
from pyomo_ddcc.examples import water
from tests.helpers import solve


@pytest.mark.slow
def test_water_schedule_against_a_plain_linear_program():
    forecasts, errors = water.load_days()
    day, past = forecasts.loc["2022-07-05"], errors[:"2022-06"]
    assert errors.loc[["2021-03-28", "2021-10-31"]].isna().all(axis=None)  # the clocks changed
    with pytest.warns(DDCCWarning, match="dropped 214"):
        m = water.build(day, past, water.plausible_errors(day), method="robust")
    least, start, most = water.TANK
    drawn, reach, sums = day.cumsum() - start, water.plausible_reach(day), np.tri(24)
    refill = day.sum() + past.dropna()[23].mean()
    limits = [*(most + drawn - reach), *(-least - drawn - reach), -refill]
    plain = linprog(water.TARIFF, np.vstack([sums, -sums, -sums[-1]]), limits, bounds=(0, 400))
    assert solve(m) == pytest.approx(plain.fun)
    assert evaluate(m, errors["2022-07":].dropna())["violation"].max() < 0.1
