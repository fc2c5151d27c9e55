"""The bounds on the objective that the results give are true."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_ddcc import DataDrivenChanceConstraint, RandomVector
from tests.helpers import PLUG_IN, small_model, support
from tests.models.supply import INTEGER, SAMPLES, covering, covering_optimum, ddcc


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("named", INTEGER)
def test_a_bound_is_true_at_a_loose_gap(named, sense):
    names = {"gurobi": "MIPGap", "cplex": "mip_tolerances_mipgap", "scip": "limits/gap"}
    names |= {"cbc": "ratioGap", "glpk": "mipgap"}
    m = covering(sense, constant=-100)
    problem = ddcc(named).solve(m, options={names.get(named, "mip_rel_gap"): 0.5}).problem
    bound, reached = sense * np.array([problem.lower_bound, problem.upper_bound][::sense])
    assert (
        bound
        <= covering_optimum() - 100
        <= reached + 1e-6
        == pytest.approx(sense * m.cost() + 1e-6)
    )
    assert bound < reached - 1 and (bound > 0 or named in ("cbc", "glpk"))


@pytest.mark.parametrize("conic", [False, True])
@pytest.mark.parametrize("constant", [-400, 0, 3000])
def test_the_default_gap_is_on_the_objective_as_written(constant, conic):
    m = covering(constant=constant)
    if conic:
        m.b = RandomVector(SAMPLES)
        m.idle = DataDrivenChanceConstraint(expr=m.b[0] * m.x[0] + m.b[1] * m.x[1] <= 9, **PLUG_IN)
    problem = ddcc().solve(m).problem
    assert m.cost() == problem.upper_bound == covering_optimum() + constant
    assert 0 <= problem.upper_bound - problem.lower_bound <= 1e-4 * problem.upper_bound + 1e-6


def test_the_linear_form_of_a_cone_gives_no_bound():
    problem = ddcc("highs").solve(small_model(SAMPLES, support("box"))).problem
    assert problem.upper_bound == np.inf and problem.lower_bound > 0
